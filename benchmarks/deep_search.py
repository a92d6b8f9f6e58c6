"""Tune MAPPO, VDN and QMIX on equal budgets, by successive halving: `python -m benchmarks.deep_search`.

Each method gets the same number of candidates and of episodes, on the small preset of all three tasks. A
candidate's score is its mean share of GPO's value. Own-cell observations are tuned on fixed problems with
other seeds than the suite's, and local views on the training instances, scored on a validation set.

The ranges come from earlier trials of settings on the same problems. The first candidate takes the first
value of every setting, which was the best guess from those trials, and the others are drawn at random.
"""

from __future__ import annotations

import argparse
import sys
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from marls_agents import MAPPO, QMIX, VDN, evaluate, gpo
from marls_envs import TeamEnv, make

TASKS = "DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"
METHODS = {"mappo": MAPPO, "vdn": VDN, "qmix": QMIX}
VALIDATION, SCORED_EACH = range(1000, 1050), 6

Space = dict[str, list[Any]]


class Rung(NamedTuple):
    """The best `kept` learn each task, with its own entry of `seeds`, until they have played `episodes`."""

    kept: int
    episodes: int
    seeds: tuple[int, int, int]


class Search(NamedTuple):
    rungs: list[Rung]
    ppo: Space
    q_learning: Space


SEARCHES = {
    "own-cell": Search(
        [Rung(6, 3_000, (1, 2, 3)), Rung(2, 3_000, (2, 3, 1))],
        ppo={
            "rollout": [30],
            "epochs": [6, 4],
            "minibatches": [2],
            "learning_rate": [0.005, 0.008],
            "gamma": [0.9, 0.85, 0.95],
            "gae_lambda": [0.7, 0.5],
            "clip_range": [0.3],
            "entropy": [0.15, 0.2],
            "entropy_half_life": [2000, 3000],
            "width": [64],
            "agent_id": ["gain"],
            "averaging": [100],
        },
        q_learning={
            "rollout": [30],
            "replay": [300, 150],
            "batches": [6],
            "minibatches": [3, 2],
            "learning_rate": [0.002, 0.004],
            "gamma": [0.85, 0.9],
            "td_lambda": [0.7, 0.5],
            "temperature": [0.08, 0.05],
            "epsilon": [0.05, 0.0],
            "exploration_half_life": [1500, 3000],
            "width": [64],
            "agent_id": ["weights"],
            "averaging": [200],
        },
    ),
    "local": Search(
        [Rung(5, 3_000, (1, 2, 3)), Rung(2, 10_000, (1, 2, 3))],
        ppo={
            "rollout": [50],
            "epochs": [2],
            "minibatches": [8],
            "learning_rate": [0.002, 0.001],
            "gamma": [0.8, 0.7, 0.9],
            "gae_lambda": [0.5, 0.2],
            "clip_range": [0.3],
            "entropy": [0.08, 0.04],
            "entropy_half_life": [10000],
            "width": [96, 64],
            "agent_id": ["bias"],
            "averaging": [1000],
        },
        q_learning={
            "rollout": [50],
            "replay": [500],
            "batches": [2],
            "minibatches": [5],
            "learning_rate": [0.002, 0.001],
            "gamma": [0.8, 0.7, 0.9],
            "td_lambda": [0.6, 0.3],
            "temperature": [0.05, 0.1],
            "epsilon": [0.0],
            "exploration_half_life": [10000],
            "width": [96, 64],
            "agent_id": ["bias"],
            "averaging": [1000],
        },
    ),
}


class Candidate:
    """One setting of a method, with its learners and their scores."""

    def __init__(self, method: Any, settings: dict[str, Any], local: bool) -> None:
        self.method, self.settings, self.local = method, settings, local
        self.learners: dict[tuple[str, int], Any] = {}
        self.shares: dict[tuple[str, int], float] = {}
        self.episodes, self.cpu_seconds = 0, 0.0

    def run_rung(self, rung: Rung) -> None:
        """A learner that an earlier rung began goes on, and its new score replaces the old."""
        for run in zip(TASKS, rung.seeds, strict=True):
            task, seed = run
            if run not in self.learners:
                env = _training_set(task) if self.local else make(task, seed=seed)
                self.learners[run] = self.method(env, seed, **self.settings)
            learner, start = self.learners[run], time.process_time()
            self.episodes += rung.episodes - learner.episodes
            policy = learner.learn(rung.episodes - learner.episodes).policy
            self.cpu_seconds += time.process_time() - start
            mdp = learner.env.mdp
            self.shares[run] = (
                _validated(task, policy) if self.local else evaluate(mdp, policy).value / gpo(mdp).value
            )

    def rank(self) -> tuple[int, float]:
        return -self.episodes, -float(np.mean(list(self.shares.values())))

    def row(self) -> str:
        by_task = [np.mean([share for run, share in self.shares.items() if run[0] == task]) for task in TASKS]
        shares = [f"{share:.1%}" for share in (*by_task, np.mean(by_task))]
        cost = f"{1000 * self.cpu_seconds / self.episodes:.1f}"
        return _row([*self.settings.values(), f"{self.episodes:,}", *shares, cost])


@cache
def _training_set(task: str) -> TeamEnv:
    return make(task, instances="train", observations="local")


@cache
def _validation_set(task: str) -> tuple[TeamEnv, np.ndarray]:
    """The validation env, and GPO's value on each of its instances."""
    env = make(task, instances=VALIDATION, observations="local")
    return env, np.array([gpo(mdp).value for mdp in env.instances])


def _validated(task: str, policy: Any) -> float:
    env, planned = _validation_set(task)
    envs, returns = env.vector(len(VALIDATION) * SCORED_EACH), 0.0
    seen, _ = envs.reset(seed=0, options={"instance": np.repeat(VALIDATION, SCORED_EACH)})
    for _ in range(env.mdp.horizon):
        seen, rewards, *_ = envs.step(policy(envs.agent_views(seen)))
        returns += rewards
    return float(np.mean(returns / np.repeat(planned, SCORED_EACH)))


def draw_settings(space: Space, count: int, rng: np.random.Generator) -> list[dict[str, Any]]:
    drawn = [{name: values[0] for name, values in space.items()}]
    while len(drawn) < count:
        settings = {name: values[rng.integers(len(values))] for name, values in space.items()}
        if settings not in drawn:
            drawn.append(settings)
    return drawn


def race(candidates: list[Candidate], rungs: list[Rung]) -> list[Candidate]:
    """The candidates, best first."""
    for rung in rungs:
        for candidate in candidates[rung.kept :]:
            candidate.learners.clear()
        for candidate in candidates[: rung.kept]:
            candidate.run_rung(rung)
            print(candidate.row(), file=sys.stderr, flush=True)
        candidates = sorted(candidates, key=Candidate.rank)
    return candidates


def _row(cells: list[Any]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--searches", nargs="+", choices=SEARCHES, default=list(SEARCHES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", type=int, default=0, help="draws the candidates")
    chosen = parser.parse_args()
    for kind in chosen.searches:
        search = SEARCHES[kind]
        for name in chosen.methods:
            space = search.ppo if name == "mappo" else search.q_learning
            drawn = draw_settings(space, search.rungs[0].kept, np.random.default_rng(chosen.seed))
            ranked = race([Candidate(METHODS[name], each, kind == "local") for each in drawn], search.rungs)
            header = [*space, "episodes", "coverage", "exploration", "placement", "mean", "CPU ms an episode"]
            print(f"\n{name}, {kind}: share of GPO, best first\n")
            print(_row(header), _row(["---"] * len(header)), *(each.row() for each in ranked), sep="\n")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
