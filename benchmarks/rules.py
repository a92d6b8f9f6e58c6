"""What the rules cost, how tight their certificates stay, and how soon a mission is planned again."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.instances import open_grid
from benchmarks.measure import chosen_parts, duration, header, present, row, timed
from marls_agents import likeliest_run, plan, replan, solve
from marls_envs import Coverage, TeamMDP, make_mdp


def home(data: Path) -> None:
    header("coverage, 8 agents, 60 steps, 10 s", "slip", "value kept", "least chance", "certified", "by seed")
    for depot, seeds in ("middle", (0, 2, 4)), ("corner", (1, 3, 5)):
        for slip in 0, 0.1:
            results = []
            for seed in seeds:
                free = plan(open_grid(32, 8, 60, 500, seed, slip=slip))
                back = plan(open_grid(32, 8, 60, 500, seed, slip=slip, return_home=True), 10).summary()
                results.append([back.value / free.value, min(back.home_chance), back.certified])
            kept, chances, shares = np.array(results).T
            each = ", ".join(f"{100 * share:.1f}" for share in shares)
            row([depot, slip, f"{kept.mean():.0%}", f"{chances.min():.2%}", f"{shares.mean():.1%}", each])


def patrol(seed: int, **options: Any) -> TeamMDP:
    return open_grid(32, 8, 60, 500, 2 * seed, **options)


def short_search(seed: int, **options: Any) -> TeamMDP:
    return open_grid(32, 4, 50, 500, 2 * seed, cumulative=True, radius=1.5, detection=1, **options)


def long_sweep(seed: int, **options: Any) -> TeamMDP:
    """Every cell of open ground has a weight of its own."""
    mdp = make_mdp("exploration", map=np.ones((64, 64), bool), agents=6, horizon=200, radius=1, **options)
    weights = np.random.default_rng(seed).random(mdp.n_states)
    return mdp.replace(reward=Coverage(**mdp.reward.arguments() | {"weights": weights}))


def apart(data: Path) -> None:
    header("open ground, one depot, 5 s", "slip", "separation", "meetings without", "with", "cost", "by seed")
    for problem in patrol, short_search, long_sweep:
        for slip, separations in (0, (0, 2)), (0.1, (0, 2)):
            free = [plan(problem(seed, slip=slip), 5) for seed in range(3)]
            for separation in separations:
                results = []
                for seed, before in enumerate(free):
                    after = plan(problem(seed, slip=slip, separation=separation), 5)
                    before.mdp = after.mdp  # to count its meetings at this distance
                    results.append(
                        [before.summary().meetings, after.summary().meetings, 1 - after.value / before.value]
                    )
                without, kept, costs = np.array(results).T
                each = ", ".join(f"{100 * cost:.1f}" for cost in costs)
                meetings = f"{without.mean():.3g}", f"{kept.mean():.3g}"
                row([problem.__name__, slip, separation, *meetings, f"{costs.mean():.1%}", each])


def replanning(data: Path) -> None:
    if not present(depot := data / "ros/nav2_depot/depot.yaml"):
        return
    header("the depot, 3 robots", "share of the plan flown", "cells by carrying on", "by replanning", "time")
    for radius in 1, 0.3:
        rules = {"robot_radius": 0.25, "separation": 0.6, "return_home": True, "enter_unknown": True}
        cells = {"map": depot, "line_of_sight": True, "cumulative": True, "detection": 1}
        old = solve("coverage", **cells, agents=3, radius=radius, until=1, time_limit=10, **rules)
        states, table = likeliest_run(old).states, old.mdp.reward.table()
        replan(old, 1, lost=0)  # so that compiling is not measured
        for share in 0.1, 0.5, 0.9:
            step = int(share * old.mdp.horizon)
            new, seconds = timed(lambda old=old, step=step: replan(old, step, lost=1))
            carried = new.mdp.reward.weights[np.unique(table[states[step:, [0, 2]].ravel()].indices)].sum()
            row(
                [
                    f"range {radius} m, one lost",
                    share,
                    f"{carried:.0f}",
                    f"{new.score.value:.0f}",
                    duration(seconds),
                ]
            )


if __name__ == "__main__":
    parts, folder = chosen_parts(__doc__, {part.__name__: part for part in (home, apart, replanning)})
    for part in parts:
        part(folder)
