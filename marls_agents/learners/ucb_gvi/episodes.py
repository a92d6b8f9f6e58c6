"""All that a learner takes from the outside world: the briefing, the sensors, episodes, and logs of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_envs import Briefing
from marls_envs.api.sensing import Sensing
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import as_floats, as_indices, check_range
from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.reward import Sizes

MOST_REWARD = 1e100  # its square must be a number too


def _attribute(env: Any, name: str) -> Any:
    """An env's attribute or None, also from under wrappers that do not pass attributes on."""
    found = getattr(env, name, None)
    return getattr(getattr(env, "unwrapped", None), name, None) if found is None else found


def briefing_of(env: Any) -> Briefing:
    """What a learner is told in advance of an env with one fixed problem."""
    if isinstance(env, Briefing):
        return env
    if _attribute(env, "instances") is not None:
        raise ValueError(
            "UCB-GVI learns the moves of one fixed problem, and this env draws a new one at each reset: "
            "leave out instances, or give it one of them, as in TeamEnv(env.instances[0])"
        )
    briefing = _attribute(env, "briefing")
    if isinstance(briefing, HiddenBriefing):
        raise ValueError("UCB-GVI learns tables by state, which cannot act on a belief about a hidden state")
    if not isinstance(briefing, Briefing):
        raise ValueError(
            f"a learner needs a PettingZoo ParallelEnv with a `briefing`, such as TeamEnv(mdp), not {env!r}"
        )
    return briefing


def sensing_of(env: Any) -> Sensing:
    """The env's own `sensing`, or else that of its reward and, if it has a model, of that model's scene."""
    briefing, sensing = briefing_of(env), _attribute(env, "sensing")
    if sensing is None:
        scene = getattr(_attribute(env, "mdp"), "scene", None)
        return Sensing.of(briefing.reward.fitted(briefing.sizes), scene)
    if not isinstance(sensing, Sensing) or sensing.sizes != briefing.sizes:
        raise ValueError(f"the env's `sensing` must be a Sensing with the briefing's {briefing.sizes}")
    return sensing


def unmasked(observation: Any) -> Any:
    """An observation without its action mask, which comes from the true dynamics."""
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
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Follow `table` (K, H, S) in an env that was just reset.

    It gives states (n + 1, K), actions (n, K), rewards (n,) before any penalty, and the return after it.
    n is H unless a wrapper ends the episode early.
    """
    names = env.possible_agents
    actions: list[int] = []
    states, paid, earned = [starts], [], 0.0
    for step in range(sizes.horizon):
        chosen = {}
        for agent, state in enumerate(states[-1]):
            chosen[names[agent]] = table.item(agent, step, state)
        actions += chosen.values()
        observations, rewards, ended, cut_short, infos = env.step(chosen)
        states.append(read_states(observations, names, step + 1, sizes))
        earned += rewards[names[0]]
        paid.append(infos.get(names[0], {}).get("team_reward", rewards[names[0]]))
        if any(ended.values()) or any(cut_short.values()):
            break
    taken = np.array(actions, np.int64).reshape(-1, len(names))
    return np.array(states, np.int64), taken, np.array(paid, float), float(earned)


def checked_log(
    states: ArrayLike, actions: ArrayLike, step: int, sizes: Sizes
) -> tuple[np.ndarray, np.ndarray]:
    """States (N, n + 1, K) and actions (N, n, K). The last state is missing if it was not logged."""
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
    return visited, taken


def checked_rewards(rewards: ArrayLike, actions: np.ndarray) -> np.ndarray:
    """The team's rewards (N, n), for actions (N, n, K)."""
    paid, (n_runs, n_steps, _) = as_floats(rewards, "rewards"), actions.shape
    if paid.shape != (n_runs, n_steps) and not (n_runs == 1 and paid.shape == (n_steps,)):
        wanted = (n_steps,) if n_runs == 1 else (n_runs, n_steps)
        advice = f"it must be {wanted}: the team's, once for each step"
        raise ValueError(f"rewards has shape {paid.shape}; {advice}")
    check_range(paid, "rewards", -MOST_REWARD, MOST_REWARD)
    return paid.reshape(n_runs, n_steps).copy()
