"""What every kind of problem has in common, whether or not it is a `TeamMDP`."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from marls_envs.model.scene import Scene


@runtime_checkable
class ProblemModel(Protocol):
    """Whatever a task builds. Its scene says where things are, and in which units."""

    @property
    def scene(self) -> Scene | None: ...
