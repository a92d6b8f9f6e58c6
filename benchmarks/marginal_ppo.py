"""MarginalPPO on the sets of suite-v2: `python -m benchmarks.marginal_ppo`.

Only the last policy of each run is scored, on the test set.
"""

from __future__ import annotations

from functools import partial

from benchmarks.measure import duration, header, row, timed
from marls_agents import MarginalPPO, Scripted, evaluate_policy
from marls_agents.experiments.running.suites import SUITE_OF
from marls_envs import TeamEnv

EPISODES = 8
BUDGETS = {
    "coverage-small-unseen": 20_000,
    "exploration-small-unseen": 4000,
    "placement-small-unseen": 6000,
    "placement-medium-unseen": 1000,
}


def measure(budgets: dict[str, int], seeds: int) -> None:
    header("set", "episodes", "training", "share of the bound, by seed", "scripted", "GPO")
    for name, episodes in budgets.items():
        env, test = (
            TeamEnv(SUITE_OF[name].build(name), observations="local"),
            SUITE_OF[name].build(name, "test"),
        )
        runs = [timed(partial(MarginalPPO(env, seed).learn, episodes)) for seed in range(seeds)]
        shares = [
            evaluate_policy(test, method, EPISODES).share or 0
            for method in [*(run[0] for run in runs), Scripted(env)]
        ]
        stored = SUITE_OF[name].stored[name].instances
        gpo = sum(each.gpo / each.upper_bound for each in stored) / len(stored)
        by_seed = ", ".join(f"{100 * share:.1f}" for share in shares[:-1])
        row(
            [
                name,
                f"{episodes:,}",
                duration(runs[0][1]),
                by_seed,
                f"{100 * shares[-1]:.1f}",
                f"{100 * gpo:.1f}",
            ]
        )


if __name__ == "__main__":
    measure(BUDGETS, 2)
