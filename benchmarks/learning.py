"""How fast UCB-GVI learns: `python -m benchmarks.learning [PART ...]`.

All but the times are repeatable. `cost` times two things in one run, and wants a quiet machine.
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from marls_agents import UCBGVI, Policy, RandomLogs, evaluate, gpo
from marls_agents.experiments.running.methods import BUILT_IN
from marls_envs import Coverage, TeamEnv, TeamMDP, make
from marls_envs.tasks.corridor import corridor

TASKS = "DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"

# What to call it, the env's options, and the episodes at which to score.
PROBLEMS: list[tuple[str, dict[str, Any], tuple[int, ...]]] = [
    ("10x10", {}, (20, 100, 300)),
    ("32x32", {"preset": "medium"}, (100, 300)),
    ("10x10, a slip for each agent", {"slip": [0.0, 0.1, 0.2, 0.3]}, (100, 1000)),
    ("10x10, nothing declared shared", {"declare_shared": False}, (100,)),
]
CONTROLLED = "ucb-gvi", "random-logs", "ucb-gvi-unknown", "random-logs-unknown"
_COVERAGE, _EXPLORATION, _PLACEMENT = "DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"
_DATA = Path(__file__).parents[1] / "examples" / "data"
_OFFICE = {"map": _DATA / "office.txt", "targets": _DATA / "exhibits.csv", "starts": [1, 7], "radius": 2}
UNKNOWN: dict[str, tuple[str, dict[str, Any]]] = {
    "coverage, still targets": (_COVERAGE, {"moving": False}),
    "coverage, 16x16, 5 targets, 2 agents": (_COVERAGE, {"size": 16, "n_targets": 5, "n_agents": 2}),
    "coverage, the example office, 2 agents": (_COVERAGE, _OFFICE | {"n_agents": 2, "horizon": 30}),
    "placement, 49 sites, cover objective": (_PLACEMENT, {"n_sites": 49, "objective": "cover"}),
    "placement, one step": (_PLACEMENT, {"horizon": 1}),
    "coverage, medium": (_COVERAGE, {"preset": "medium"}),
    "exploration, medium": (_EXPLORATION, {"preset": "medium"}),
    "placement, medium": (_PLACEMENT, {"preset": "medium"}),
}
LOCKS: dict[str, dict[str, Any]] = {
    "16 cells, 4 actions": {"length": 16, "n_actions": 4},
    "16 cells, 4 actions, 3 agents": {"length": 16, "n_actions": 4, "n_agents": 3},
    "16 cells, 4 actions, 10% failure": {"length": 16, "n_actions": 4, "failure": 0.1},
    "16 cells, 40 actions": {"length": 16, "n_actions": 40},
    "160 cells, 4 actions": {"length": 160, "n_actions": 4},
}


def _print_headings(*headings: Any) -> None:
    _print_row(*headings)
    print("|---" * len(headings) + "|")


def _print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _share_of_gpo(mdp: TeamMDP, policy: Policy) -> float:
    return evaluate(mdp, policy).value / gpo(mdp).value


def shares(seeds: range) -> None:
    """The exact value of the deployed policy, and of the last one played, as shares of GPO's."""
    _print_headings("problem", "episode", *TASKS)
    for title, options, marks in PROBLEMS:
        table = np.array(
            [[_shares(make(task, seed=seed, **options), seed, marks) for seed in seeds] for task in TASKS]
        )
        for mark, by_task in zip(marks, np.moveaxis(table, 2, 0), strict=True):
            cells = [
                f"{deployed.mean():.1%} ({deployed.min():.1%}; {played.mean():.0%})"
                for deployed, played in by_task.mT
            ]
            _print_row(title, f"{mark:,}", *cells)
    print("Each cell: the deployed policy's mean (its worst seed; the played policy's mean).")


def _shares(env: TeamEnv, seed: int, marks: tuple[int, ...]) -> list[list[float]]:
    learner, greedy = UCBGVI(env, seed), gpo(env.mdp).value
    stages = (learner.learn(mark - learner.episodes) for mark in marks)
    return [[evaluate(env.mdp, policy).value / greedy for policy in (at.policy, at.played)] for at in stages]


def _deployed(learner: Any, marks: tuple[int, ...]) -> list[float]:
    mdp = learner.env.mdp
    greedy = gpo(mdp).value
    return [evaluate(mdp, learner.learn(mark - learner.episodes).policy).value / greedy for mark in marks]


def _cells(by_seed: list[list[float]]) -> str:
    return " | ".join(f"{each.mean():.1%} ({each.min():.1%})" for each in np.array(by_seed).T)


def controls(seeds: range, marks: tuple[int, ...] = (10, 30, 100, 300)) -> None:
    """UCB-GVI beside planning from random episodes, with the oracle and without, on the small presets."""
    _print_headings("task", "method", *marks)
    for task in TASKS:
        for name in CONTROLLED:
            learners = (BUILT_IN[name].build(make(task, seed=seed), seed=seed) for seed in seeds)
            _print_row(task, f"`{name}`", _cells([_deployed(each, marks) for each in learners]))
    print("Each cell: the deployed policy's mean (its worst seed).")


def unknown_reward(seeds: range, marks: tuple[int, ...] = (100, 300)) -> None:
    """UCB-GVI beside planning from random episodes, without the oracle, on other problems."""
    import resource  # Windows lacks it, and the tests import this file

    titles = [*(f"UCB-GVI, {mark}" for mark in marks), f"random logs, {marks[-1]}", "UCB-GVI's CPU seconds"]
    _print_headings("problem", *titles)
    for title, (task, options) in UNKNOWN.items():
        rows, seconds = [], []
        for seed in seeds:
            env, began = make(task, seed=seed, **options), time.process_time()
            own = _deployed(UCBGVI(env, seed, reward="unknown"), marks)
            seconds.append(time.process_time() - began)
            rows.append(own + _deployed(RandomLogs(env, seed, reward="unknown"), marks[-1:]))
        _print_row(title, _cells(rows), f"{statistics.median(seconds):.1f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"Peak memory: {peak:.2f} GB (as Linux counts it).")


def epsilon_greedy(env: TeamEnv, epsilon: float, episodes: int, seed: int) -> Policy:
    """UCB-GVI's own model and planner, run every 10 episodes, with random actions in place of optimism."""
    n_agents, horizon, _, n_actions = env.briefing.sizes
    planner, rng, names = UCBGVI(env.briefing, seed), np.random.default_rng(seed), env.possible_agents
    for episode in range(episodes):
        if episode % 10 == 0:
            table = planner.policy.actions
        seen, _ = env.reset(seed=int(rng.integers(2**32)))
        states, actions = [[seen[name][0] for name in names]], []
        for step in range(horizon):
            greedy = table[np.arange(n_agents), step, states[-1]]
            any_action = rng.integers(n_actions, size=n_agents)
            actions.append(np.where(rng.random(n_agents) < epsilon, any_action, greedy))
            seen, *_ = env.step(dict(zip(names, actions[-1], strict=True)))
            states.append([seen[name][0] for name in names])
        planner.observe(states, actions)
    return planner.policy


def hard_exploration(seeds: range, episodes: int = 300) -> None:
    learners: dict[str, Callable[[TeamEnv, int], Policy]] = {
        "UCB-GVI, 30 episodes": lambda env, seed: UCBGVI(env, seed).learn(30).policy,
        f"UCB-GVI, {episodes}": lambda env, seed: UCBGVI(env, seed).learn(episodes).policy,
        f"epsilon 0.1, {episodes}": lambda env, seed: epsilon_greedy(env, 0.1, episodes, seed),
        f"epsilon 0.5, {episodes}": lambda env, seed: epsilon_greedy(env, 0.5, episodes, seed),
    }
    _print_headings("cells", *learners)
    for length in 12, 24:
        envs = {seed: TeamEnv(corridor(length, seed=seed)) for seed in seeds}
        means = [
            np.mean([_share_of_gpo(env.mdp, learn(env, seed)) for seed, env in envs.items()])
            for learn in learners.values()
        ]
        _print_row(length, *(f"{mean:.1%}" for mean in means))


def combination_lock(
    length: int,
    n_actions: int,
    seed: int = 0,
    n_agents: int = 1,
    failure: float = 0,
    cumulative: bool = False,
) -> TeamMDP:
    """In each cell one action leads on, unless it fails. All else ends in a pit, which pays a little."""
    cells, (goal_cell, pit) = np.arange(length), (length, length + 1)
    moves = np.zeros((length + 2, n_actions, length + 2))
    moves[:, :, pit] = 1
    moves[goal_cell, :, goal_cell:] = 1, 0
    right = np.random.default_rng(seed).integers(n_actions, size=length)
    moves[cells, right, cells + 1], moves[cells, right, pit] = 1 - failure, failure
    reward = Coverage(np.eye(length + 2)[:, goal_cell:], [1, 0.02 / length], cumulative)
    return TeamMDP(moves, [0] * n_agents, length + 2, reward)


def locks(seeds: range) -> None:
    """The median and the most episodes until the deployed policy has 95% of GPO's value."""
    _print_headings("lock", "per step", "cumulative")
    for title, options in LOCKS.items():
        cells = []
        for cumulative in False, True:
            needed = [
                _episodes_to_open(combination_lock(**options, seed=seed, cumulative=cumulative), seed)
                for seed in seeds
            ]
            cells.append(f"{np.median(needed):,.0f} ({max(needed):,.0f})")
        _print_row(title, *cells)


def _episodes_to_open(mdp: TeamMDP, seed: int, most: int = 10_000) -> float:
    learner, goal = UCBGVI(TeamEnv(mdp), seed), 0.95 * gpo(mdp).value
    while evaluate(mdp, learner.learn(max(5, learner.episodes // 10)).policy).value < goal:
        if learner.episodes > most:
            return np.inf
    return learner.episodes


def cost(seeds: range, episodes: int = 300) -> None:
    """An episode on the 32x32 problems, its planning included, beside one GPO solve."""
    titles = f"mean of {episodes} episodes, ms", "ratio", "slowest 30 in a row, ms", "ratio"
    _print_headings("task", "GPO, ms", *titles)
    for task in TASKS:
        rows = []
        for seed in seeds[:3]:
            env = make(task, preset="medium", seed=seed)
            UCBGVI(env).learn(2)
            solve = statistics.median(_seconds(gpo, env.mdp) for _ in range(5))
            learner = UCBGVI(env, seed)
            each = np.array([_seconds(learner.learn, 1) for _ in range(episodes)])
            rows.append([solve, each.mean(), np.convolve(each, np.full(30, 1 / 30), "valid").max()])
        solve, mean, worst = 1000 * np.median(rows, axis=0)
        _print_row(task, f"{solve:.1f}", *(f"{ms:.1f} | {ms / solve:.2f}" for ms in (mean, worst)))


def _seconds(work: Callable[[Any], Any], argument: Any) -> float:
    began = time.perf_counter()
    work(argument)
    return time.perf_counter() - began


PARTS: dict[str, Callable[[range], None]] = {
    "shares": shares,
    "controls": controls,
    "unknown": unknown_reward,
    "corridor": hard_exploration,
    "locks": locks,
    "cost": cost,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: shares corridor"
    )
    parser.add_argument("--seeds", type=int, default=5, help="each draws a problem, and a run on it")
    options = parser.parse_args()
    for part in options.parts:
        if part not in PARTS:
            parser.error(f"there is no part {part!r}; the parts are {', '.join(PARTS)}")
    for part in options.parts or ["shares", "corridor"]:
        PARTS[part](range(options.seeds))
        print()


if __name__ == "__main__":
    main()
