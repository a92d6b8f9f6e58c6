"""An environment's picture of one team."""

from __future__ import annotations

import logging
import warnings
from typing import Any

import numpy as np

from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.mdp import TeamMDP

RENDERING: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 4}


class Screen:
    """Draws an episode. The drawing code is imported on first use. A copy leaves the window behind."""

    def __init__(self, mdp: TeamMDP, mode: str, first: Any) -> None:
        self._mdp, self._mode = mdp, mode
        self._viewer: Any = None
        self._history: list[tuple[np.ndarray, ...]] = [(first,)]
        self._shown = 0

    def reset(self, mdp: TeamMDP, first: Any) -> None:
        if mdp is not self._mdp:
            self.close()
        self._mdp, self._history, self._shown = mdp, [(first,)], 0
        if self._mode == "human":
            self.render()

    def step(self, shown: Any, actions: np.ndarray) -> None:
        """The simulator's new `shown`, and the `actions` (K,) that led to it."""
        self._history.append((shown, actions.copy()))
        if self._mode == "human":
            self.render()

    def render(self) -> Any:
        if self._viewer is None:
            from marls_envs.render import Viewer
            from marls_envs.render.beliefs import BeliefViewer

            kind: Any = BeliefViewer if isinstance(self._mdp, HiddenProblem) else Viewer
            self._viewer, self._shown = kind(self._mdp, self._mode), 0
        for index in range(self._shown, len(self._history)):
            (self._viewer.step if index else self._viewer.reset)(*self._history[index])
        self._shown = len(self._history)
        if self._mode != "human":
            return self._viewer.render()
        # Checkers try every mode, on servers too. Having no display is no fault of the env: log it.
        with warnings.catch_warnings(record=True, action="always") as notices:
            self._viewer.render()
        for notice in notices:
            logging.getLogger("marls").warning("%s", notice.message)
        return None

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None, "_history": list(self._history)}
