"""Handing the envs to other libraries' trainers."""

from __future__ import annotations

from typing import Any

from marls_envs import TeamEnv


def sb3_vec_env(env: TeamEnv, n_teams: int, by_agent: bool = True) -> Any:
    """`env.vector(n_teams)` as a Stable-Baselines3 `VecEnv`.

    by_agent: every agent of every team counts as an env, so that one network learns to play them all. Each is
        paid the team's reward. If false, each team is an env with one controller.
    """
    from marls_agents.baselines.deep.vec_env import TeamVecEnv  # torch is slow to import, and optional

    if not isinstance(env, TeamEnv):
        raise ValueError(f"sb3_vec_env needs a bare TeamEnv, as make() gives, not {env!r}")
    return TeamVecEnv(env, n_teams, bool(by_agent))
