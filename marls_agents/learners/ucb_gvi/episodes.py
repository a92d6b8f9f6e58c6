"""All that a learner takes from the outside world: the briefing, episodes, and logs of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs import Briefing
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import as_floats, as_indices
from marls_envs.model.reward import Sizes


def briefing_of(env: Any) -> Briefing:
    """The briefing of an env, also from under wrappers that do not pass attributes on."""
    if isinstance(env, Briefing):
        return env
    briefing = getattr(env, "briefing", None) or getattr(getattr(env, "unwrapped", None), "briefing", None)
    if not isinstance(briefing, Briefing):
        raise ValueError(
            f"a learner needs a PettingZoo ParallelEnv with a `briefing`, such as TeamEnv(mdp), not {env!r}"
        )
    return briefing


def unmasked(observation: Any) -> Any:
    """Action masks are ignored: they come from the true dynamics."""
    return observation.get("observation") if isinstance(observation, dict) else observation


def read_states(observations: Mapping[str, Any], names: Sequence[str], step: int, sizes: Sizes) -> list[int]:
    """Each agent's state, from observations that must be (own state, `step`)."""
    states, n_states = [], sizes.n_states
    for name in names:
        try:
            seen = observations[name]
            state, seen_step = (seen if type(seen) is np.ndarray else np.asarray(unmasked(seen))).tolist()
            usable = seen_step == step and 0 <= state < n_states and state % 1 == 0
        except (KeyError, TypeError, ValueError, OverflowError):
            usable = False
        if not usable:
            raise ValueError(
                f"{name} must observe (own state in 0..{sizes.n_states - 1}, step {step}), "
                f"as with observations='index'; not {observations.get(name)!r}"
            )
        states.append(int(state))
    return states


def play(
    env: Any, starts: list[int], table: np.ndarray, sizes: Sizes
) -> tuple[np.ndarray, np.ndarray, float]:
    """Follow `table` (K, H, S) in an env that was just reset: states (n + 1, K), actions (n, K), return.

    n is H unless a wrapper ends the episode early.
    """
    names = env.possible_agents
    states, actions, earned = [starts], [], 0.0
    for step in range(sizes.horizon):
        chosen = {}
        for agent, state in enumerate(states[-1]):
            chosen[names[agent]] = action = table.item(agent, step, state)
            actions.append(action)
        observations, rewards, ended, cut_short, _ = env.step(chosen)
        states.append(read_states(observations, names, step + 1, sizes))
        earned += rewards[names[0]]
        if any(ended.values()) or any(cut_short.values()):
            break
    return np.array(states, np.int64), np.array(actions, np.int64).reshape(-1, len(names)), float(earned)


def checked_log(
    states: ArrayLike, actions: ArrayLike, step: int, sizes: Sizes
) -> tuple[np.ndarray, np.ndarray]:
    """States (N, n + 1, K) and actions (N, n, K). An action whose outcome was not logged is dropped."""
    checked_count(step, "step", sizes.horizon - 1, least=0)
    visited = as_indices(as_floats(states, "states"), "states", sizes.n_states).astype(np.int64)
    taken = as_indices(as_floats(actions, "actions"), "actions", sizes.n_actions).astype(np.int64)
    if (
        visited.ndim not in (2, 3)
        or taken.shape[:-2] != visited.shape[:-2]
        or taken.ndim != visited.ndim
        or not visited.size
        or not visited.shape[-1] == taken.shape[-1] == sizes.n_agents
        or visited.shape[-2] - taken.shape[-2] not in (0, 1)
    ):
        raise ValueError(
            f"states has shape {visited.shape} and actions {taken.shape}; they must be (n + 1, K) and "
            f"(n, K), or (N, n + 1, K) and (N, n, K) for N runs, with K = {sizes.n_agents} agents"
        )
    if step + taken.shape[-2] > sizes.horizon:
        raise ValueError(f"{taken.shape[-2]} actions from step {step} go past the horizon, {sizes.horizon}")
    if visited.ndim == 2:
        visited, taken = visited[None], taken[None]
    return visited, taken[:, : visited.shape[1] - 1]
