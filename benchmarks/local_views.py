"""Team steps a second with local views and changing instances: `python -m benchmarks.local_views`.

The peer is the same env, one copy at a time, in Gymnasium's own vector loop. Resets are part of the time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from benchmarks.measure import chosen_parts, duration, header, row, side_by_side, timed
from marls_envs.tasks import TASKS

OPTIONS = {"instances": "train", "observations": "local"}
FEWER = OPTIONS | {"instances": range(100)}
HIDDEN = "UnknownMapping-v0", "TargetTracking-v0"
MANY_TARGETS = {"size": 32, "agents": 4, "n_targets": 8, "inertia": 0.7, "horizon": 60}


def episodes(envs: Any, horizon: int, count: int) -> Callable[[], int]:
    """A function that plays `count` episodes in every copy, and returns the team steps that it took."""
    envs.action_space.seed(0)
    moves = [envs.action_space.sample() for _ in range(horizon)]

    def play() -> int:
        for _ in range(count):
            envs.reset()
            for actions in moves:
                envs.step(actions)
        return count * horizon * envs.num_envs

    return play


def measure(
    name: str, tasks: Iterable[str], copies: tuple[int, ...], options: dict[str, Any], data: object
) -> None:
    titles = [f"{count:,} copies" for count in copies]
    header(name, "building the set", *titles, "Gymnasium's loop", "best ratio")
    for task in tasks:
        vector = partial(gymnasium.make_vec, f"marls_envs:marls/{task}", **options)
        largest, building = timed(partial(vector, copies[-1]))
        ours = [*(vector(count) for count in copies[:-1]), largest]
        horizon = largest.mdp.horizon
        sides = [episodes(envs, horizon, max(1, 2048 // envs.num_envs)) for envs in ours]
        sides.append(episodes(vector(4, vectorization_mode="sync"), horizon, 5))
        rates = np.array([side.answer / side.seconds for side in side_by_side(*sides, repeats=7)])
        cells = [f"{rate:,.0f}" for rate in rates]
        row([task, duration(building), *cells, f"{rates[:-1].max() / rates[-1]:.0f}x"])


def under_rules(data: object) -> None:
    """The peer is the same env without rules."""
    header("256 copies, with masks", "no rules", "home", "ratio", "home and apart", "ratio")
    for task in TASKS:
        vector = partial(
            gymnasium.make_vec, f"marls_envs:marls/{task}", 256, masks=True, preset="small", **FEWER
        )
        ours = vector(), vector(return_home=True), vector(return_home=True, separation=1)
        sides = side_by_side(*(episodes(envs, envs.mdp.horizon, 2) for envs in ours), repeats=7)
        free, *ruled = (side.answer / side.seconds for side in sides)
        row(
            [
                task,
                f"{free:,.0f}",
                *(cell for rate in ruled for cell in (f"{rate:,.0f}", f"{rate / free:.2f}")),
            ]
        )


if __name__ == "__main__":
    every = {
        "small": partial(measure, "small preset", TASKS, (64, 256, 1024), OPTIONS),
        "medium": partial(measure, "medium preset", TASKS, (256,), FEWER | {"preset": "medium"}),
        "hidden": partial(measure, "32x32, 4 agents", HIDDEN, (64, 256), FEWER | {"size": 32, "agents": 4}),
        "targets": partial(measure, "8 targets with inertia", HIDDEN[1:], (64, 256), FEWER | MANY_TARGETS),
        "rules": under_rules,
    }
    parts, folder = chosen_parts(__doc__, every)
    for part in parts:
        part(folder)
