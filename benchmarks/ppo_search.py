"""Search PPO's hyperparameters by successive halving: `python -m benchmarks.ppo_search`.

Every candidate learns the 10x10 coverage task on other maps than the default one, which is kept for
reporting. Its score is the exact value of its table as a share of GPO's, averaged over the maps and
the rungs. Random candidates race first, and then small changes to their winner.
"""

from __future__ import annotations

import argparse
import sys
import time
from typing import Any

import numpy as np

from marls_agents import evaluate, gpo
from marls_agents.baselines.deep.ppo import IPPO
from marls_envs import make

TASK_SEEDS = 1, 2, 3
RUNGS = 1_500, 6_000  # episodes
DRAWN, DRAWN_FINALISTS, CHANGED_FINALISTS = 16, 5, 2
SPACE: dict[str, list[Any]] = {
    "encoding": ["features", "features", "one_hot"],
    "activation": ["tanh", "relu"],
    "width": [32, 64],
    "rollout": [25, 50, 100],
    "epochs": [2, 4, 6],
    "minibatches": [1, 2],
    "learning_rate": [2e-3, 5e-3, 1e-2],
    "gamma": [0.9, 0.95, 1.0],
    "gae_lambda": [0.5, 0.7, 0.9],
    "clip_range": [0.2, 0.4],
    "entropy": [0.05, 0.1, 0.2],
    "entropy_half_life": [3_000, 10_000],
}
MOST_STEPS_PER_EPISODE = 0.17  # gradient steps take nearly all of the time


class Candidate:
    """One setting of IPPO, with a learner for each map and their scores at each rung."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings = settings
        self.learners = [IPPO(make("DroneCoverage-v0", seed=seed), seed, **settings) for seed in TASK_SEEDS]
        self.shares: list[list[float]] = []
        self.cpu_seconds = 0.0

    def learn_until(self, episodes: int) -> None:
        start = time.process_time()
        for learner in self.learners:
            learner.learn(episodes - learner.episodes)
        self.cpu_seconds += time.process_time() - start
        self.shares.append(
            [evaluate(each.env.mdp, each.policy).value / gpo(each.env.mdp).value for each in self.learners]
        )

    def rank(self) -> tuple[int, float]:
        return -len(self.shares), -float(np.mean(self.shares))

    def row(self) -> str:
        scores = [f"{np.mean(shares):.1%} ({min(shares):.0%})" for shares in self.shares]
        scores += [""] * (len(RUNGS) - len(scores))
        cost = 1000 * self.cpu_seconds / sum(learner.episodes for learner in self.learners)
        return _row([*self.settings.values(), *scores, f"{cost:.1f}"])


def draw_settings(count: int, rng: np.random.Generator) -> list[dict[str, Any]]:
    drawn: list[dict[str, Any]] = []
    while len(drawn) < count:
        settings = {name: values[rng.integers(len(values))] for name, values in SPACE.items()}
        if settings["epochs"] * settings["minibatches"] <= MOST_STEPS_PER_EPISODE * settings["rollout"]:
            drawn.append(settings)
    return drawn


def changes_to(best: dict[str, Any]) -> list[dict[str, Any]]:
    """One change at a time, some of them past the edges of `SPACE`."""
    changes = [
        {"learning_rate": 2 * best["learning_rate"]},
        {"entropy": best["entropy"] / 2},
        {"gamma": 0.95 * best["gamma"]},
        {"gae_lambda": (1 + best["gae_lambda"]) / 2},
        {"rollout": best["rollout"] // 2, "minibatches": max(1, best["minibatches"] // 2)},
        {"epochs": 2 * best["epochs"]},
        {"width": 2 * best["width"]},
    ]
    return [best | change for change in changes]


def race(settings: list[dict[str, Any]], finalists: int) -> list[Candidate]:
    """The candidates, best first."""
    candidates = [Candidate(each) for each in settings]
    for episodes, kept in zip(RUNGS, (len(candidates), finalists), strict=True):
        for candidate in candidates[:kept]:
            candidate.learn_until(episodes)
            print(candidate.row(), file=sys.stderr, flush=True)
        candidates.sort(key=Candidate.rank)
    return candidates


def _row(cells: list[Any]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws the candidates")
    candidates = race(draw_settings(DRAWN, np.random.default_rng(parser.parse_args().seed)), DRAWN_FINALISTS)
    candidates += race(changes_to(candidates[0].settings), CHANGED_FINALISTS)
    candidates.sort(key=Candidate.rank)
    header = [*SPACE, *(f"{episodes:,}" for episodes in RUNGS), "CPU ms an episode"]
    print("Share of GPO: the mean (and the worst) over the maps\n")
    print(_row(header), _row(["---"] * len(header)), *(each.row() for each in candidates), sep="\n")


if __name__ == "__main__":
    main()
