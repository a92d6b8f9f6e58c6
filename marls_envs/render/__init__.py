"""Pictures and text of a problem and of where its agents are."""

from marls_envs.render.viewer import MODES, Viewer

__all__ = ["MODES", "Viewer"]
