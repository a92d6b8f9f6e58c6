"""The problem that shows the greedy guarantee of one half to be tight."""

from __future__ import annotations

import numpy as np

from marls_envs.common.limits import MAX_HORIZON, checked_count
from marls_envs.common.validation import checked_number
from marls_envs.model.mdp import TeamMDP
from marls_envs.rewards.coverage.reward import Coverage

_JUNCTION, _DEAD_END, _NEAR_POST, _FAR_POST = range(4)


def greedy_trap(horizon: int = 5, margin: float = 0.02) -> TeamMDP:
    """Two agents and two posts, of weights 1 + `margin` (near) and 1 (far). Nobody leaves a post.

    Agent 0 can go to either, and agent 1 only to the near one. Planned first, agent 0 takes the
    heavier near post and leaves nothing for agent 1. The optimum holds both and earns H - 1; greedy
    earns the share (1 + margin) / (2 + margin) of that.
    """
    checked_count(horizon, "the horizon", MAX_HORIZON, least=2)
    if checked_number(margin, "margin", 0, 1) == 0:
        raise ValueError("margin must be above 0: without it, greedy has no reason to prefer the near post")
    ahead = np.empty((4, 2), int)
    ahead[_JUNCTION] = _NEAR_POST, _FAR_POST
    ahead[_DEAD_END] = ahead[_NEAR_POST] = _NEAR_POST
    ahead[_FAR_POST] = _FAR_POST
    reward = Coverage(np.eye(4)[:, [_NEAR_POST, _FAR_POST]], [1 + margin, 1])
    return TeamMDP(np.eye(4)[ahead], [_JUNCTION, _DEAD_END], horizon, reward)
