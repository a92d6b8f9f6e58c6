"""What an environment draws with."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.model.mdp import TeamMDP
from marls_envs.render.layout import Layout
from marls_envs.render.mdp_layout import layout_of
from marls_envs.render.recording import Moment, Recording
from marls_envs.render.text import as_text

if TYPE_CHECKING:
    from PIL.Image import Image

    from marls_envs.render.window import Window

MODES = ("human", "rgb_array", "ansi")


class Viewer:
    """Follows one episode. `render` gives an (height, width, 3) array of bytes, or text, or shows a window.

    Without a display, `human` warns once and prints the text.
    """

    def __init__(self, mdp: TeamMDP, mode: str) -> None:
        if mode not in MODES:
            raise ValueError(f"render_mode must be one of {', '.join(MODES)}, not {mode!r}")
        self.mdp = mdp
        self.mode = mode
        self._recording = Recording(mdp, mdp.starts)
        self._layout: Layout | None = None
        self._window: Window | None = None
        self._headless = False

    def reset(self, states: ArrayLike) -> None:
        """Begin an episode in `states` (K,)."""
        self._recording = Recording(self.mdp, states)

    def step(self, states: ArrayLike, actions: ArrayLike) -> None:
        """The team took `actions` (K,), and is now in `states` (K,)."""
        self._recording.add(states, actions)

    def render(self) -> np.ndarray | str | None:
        moment = self._recording.moment()
        if self.mode == "rgb_array":
            return np.array(self._picture(moment))
        if self.mode == "ansi":
            return self._text(moment)
        window = self._opened()
        if window is None:
            print(self._text(moment))
        elif window.is_open:
            window.show(self._picture(moment))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}  # a copy opens its own

    def _laid_out(self) -> Layout:
        self._layout = self._layout or layout_of(self.mdp)
        return self._layout

    def _picture(self, moment: Moment) -> Image:
        from marls_envs.render.painter import Painter  # text needs no Pillow

        return Painter(self.mdp, self._laid_out()).paint(moment)

    def _text(self, moment: Moment) -> str:
        on_grid = self.mdp.scene is not None and self.mdp.scene.grid is not None
        return as_text(self.mdp, self._laid_out() if on_grid else None, moment)

    def _opened(self) -> Window | None:
        from marls_envs.render.window import Window

        if self._window is None and not self._headless:
            try:
                self._window = Window()
            except OSError as error:
                self._headless = True
                warnings.warn(f"cannot open a window ({error}), so frames are printed as text", stacklevel=3)
        return self._window
