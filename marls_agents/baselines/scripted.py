"""Policies that act on the prospects in a local view, and the simplest of them: a fixed rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from marls_agents.baselines.prospects import (
    BLOCKS,
    CELLS,
    DISCOUNTS,
    DWELL,
    MASS,
    NEARER,
    SWEEP,
    UNSENSED,
    Lookout,
    Outlook,
)
from marls_agents.constraints.rules import has_ends
from marls_envs import TeamEnv
from marls_envs.api.local_views import ViewSizes
from marls_envs.api.observations import known_model
from marls_envs.common.validation import as_floats, check_range
from marls_envs.model.hidden.problem import HiddenProblem

WINDOW = 21
_HALVINGS = 5  # enough to tell 32 agents apart
_REACH_WITHOUT_SENSOR = 2.0
# The sum, the way of sharing and the discount that did best on validation instances of each kind of task.
_WATCHING, _FOLLOWING = (DWELL, UNSENSED, 0.7), (DWELL, NEARER, 0.85)
_SEARCHING, _SERVING = (SWEEP, NEARER, 0.95), (MASS, NEARER, 0.95)
_FAR_SHARE = 1e-3  # the blocks decide only where the cells show nothing


class ProspectPolicy(ABC):
    """The best actions (N, K) for local views (N, K, D), or for a dict of those and their `action_mask`.

    It takes any team, map and window. `window` is the one that it asks for.
    """

    observations, masks = "local", True

    def __init__(self, lookout: Lookout, window: int, needs_masks: bool) -> None:
        self.window, self._lookout, self._needs_masks = window, lookout, needs_masks

    def __call__(self, observations: Any) -> np.ndarray:
        prospects, teams = self.look(observations)
        scores = np.where(prospects.is_open, self._scores(prospects), -np.inf)
        actions = scores.argmax(axis=1)
        # Agents in one cell see alike, and would never part. So the later half of the team takes the second
        # best action, then the later half of each half, and so on, step by step.
        time_left, place = prospects.numbers[:, 0], prospects.numbers[:, 1]
        halvings = 1 + np.rint((1 - time_left) * self._lookout.horizon) % _HALVINGS
        gives_way = (
            prospects.is_crowded
            & (place * 0.999 * 2**halvings % 2 >= 1)
            & (prospects.is_open.sum(axis=1) > 1)
        )
        scores[np.arange(len(scores)), actions] = -np.inf
        return np.where(gives_way, scores.argmax(axis=1), actions).reshape(teams)

    def look(self, observations: Any) -> tuple[Outlook, tuple[int, ...]]:
        """The prospects of all N*K agents, and (N, K)."""
        is_masked = isinstance(observations, Mapping)
        if self._needs_masks and not is_masked:
            raise ValueError("only the masks say how to be home in time: make the env with masks=True")
        views = np.asarray(observations["observation"] if is_masked else observations)
        if views.ndim != 3:
            raise ValueError(f"this acts on observations='local', of shape (N, K, D); not {views.shape}")
        if views.dtype != np.float32 or not np.isfinite(views.sum()):
            check_range(as_floats(views, "observations"), "observations")
        prospects = self._lookout(views.astype(np.float32, copy=False).reshape(-1, views.shape[2]))
        if is_masked:
            masks = np.reshape(observations["action_mask"], prospects.is_open.shape)
            prospects = prospects._replace(is_open=masks.astype(bool))
        return prospects, views.shape[:2]

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The same for one team, with observations and actions by agent."""
        if not isinstance(observations, Mapping) or not observations:
            raise ValueError("observations must be a dict with an entry for each agent, as env.step gives")
        each = list(observations.values())
        if isinstance(each[0], Mapping):
            team: Any = {key: np.array([[own[key] for own in each]]) for key in each[0]}
        else:
            team = np.array([each])
        return dict(zip(observations, self(team)[0].tolist(), strict=True))

    @abstractmethod
    def _scores(self, prospects: Outlook) -> np.ndarray:
        """(B, A)."""


def lookout_in(env: TeamEnv) -> Lookout:
    """For the agents of `env`. It holds nothing of the map."""
    mdp = known_model(env.mdp)
    sizes, is_tracking = (
        ViewSizes(mdp, None),
        isinstance(env.mdp, HiddenProblem) and env.mdp.targets is not None,
    )
    reach = _REACH_WITHOUT_SENSOR if sizes.reach is None else sizes.reach
    return Lookout(mdp.n_actions, mdp.horizon, reach, sizes.on_grid, is_tracking)


def window_in(env: TeamEnv, lookout: Lookout) -> int:
    """The env's own window, if it was given one."""
    return env.window or max(WINDOW, 2 * int(min(lookout.reach, 20)) + 9)


class Scripted(ProspectPolicy):
    """Each agent takes the move with the best prospect in its local view. It sees what `MarginalPPO` sees."""

    given = "view"
    learns = False
    episodes = 0

    def __init__(self, env: TeamEnv, seed: int | None = 0) -> None:
        if not isinstance(env, TeamEnv):
            raise ValueError(f"Scripted needs a TeamEnv, as make() gives, not {env!r}")
        lookout = lookout_in(env)
        super().__init__(lookout, window_in(env, lookout), has_ends(env.briefing))
        mdp = env.mdp
        targets = mdp.targets if isinstance(mdp, HiddenProblem) else None
        if mdp.scene is None or mdp.scene.radius is None:
            self._rule = _SERVING
        elif targets.cumulative if targets else known_model(mdp).reward.is_cumulative:
            self._rule = _SEARCHING
        else:
            self._rule = _FOLLOWING if targets else _WATCHING

    def learn(self, episodes: int, callback: Callable[[Self], Any] | None = None) -> Self:
        return self

    def _scores(self, prospects: Outlook) -> np.ndarray:
        kind, way, discount = self._rule
        near, far = (
            prospects.sums[:, :, CELLS, kind, way, DISCOUNTS.index(discount)],
            prospects.sums[:, :, BLOCKS],
        )
        return near + _FAR_SHARE * far[:, :, DWELL, NEARER, DISCOUNTS.index(0.85)]
