"""Whether mapping and tracking need a belief or a memory, and team-mates: `python -m benchmarks.ablation`.

Each learner is trained and scored without one of them. Scores are shares of RecedingGPO's, on validation
instances.
"""

from __future__ import annotations

from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.measure import chosen_parts, header, row
from marls_agents import MAPPO, MarginalPPO, RecedingGPO, evaluate_policy
from marls_envs import Instances, make
from marls_envs.api.hidden.views import LocalBeliefView

TASKS, SEEDS, VALIDATION = ("UnknownMapping-v0", "TargetTracking-v0"), range(2), range(1000, 1030)
_FILL = LocalBeliefView._fill


def _present_only(view: Any, seen: np.ndarray, states: np.ndarray, steps: np.ndarray) -> None:
    """A local view in which all that is out of the agent's range is as it was before the first step."""
    _FILL(view, seen, states, steps)
    side, is_mapping = view._sizes.window, view._simulator.briefing.targets is None
    is_far = np.hypot(*np.indices((side, side)) - side // 2).ravel() > view._sizes.reach + 1e-9
    walls, weight, _, far_walls, far_weight, _ = (
        seen[..., at * side**2 :][..., : side**2] for at in range(6)
    )
    if is_mapping:
        walls[..., is_far], weight[..., is_far], far_walls[:] = 0, 1, 0
    else:
        weight *= (weight > 0.9) & ~is_far  # only a target that is detected now is that likely
    far_weight[:] = 0


def value(task: str, preset: str, method: Any, episodes: int, believes: bool = True, **options: Any) -> float:
    """The mean over the seeds."""
    env = make(task, preset=preset, instances="train", **options)
    with nullcontext() if believes else mock.patch.object(LocalBeliefView, "_fill", _present_only):
        learners = (method(env, seed).learn(episodes) for seed in SEEDS)
        scores = (evaluate_policy(env.instances.of(VALIDATION), each, 4, bounds=False) for each in learners)
        return float(np.mean([each.value for each in scores]))


def measure(preset: str, variants: dict[str, Any], data: object) -> None:
    header(f"{preset} preset", *variants)
    for task in TASKS:
        controller = RecedingGPO(make(task, preset=preset))
        whole = evaluate_policy(Instances(task, VALIDATION, preset=preset), controller, 4, bounds=False).value
        row([task, *(f"{variant(task, preset) / whole:.0%}" for variant in variants.values())])


if __name__ == "__main__":
    marginal, mappo = (
        partial(value, method=MarginalPPO, episodes=500),
        partial(value, method=MAPPO, episodes=5000),
    )
    without = {
        "MarginalPPO": marginal,
        "no belief": partial(marginal, believes=False),
        "no team-mates": partial(marginal, communication="none"),
    }
    remembering = {
        "MAPPO": mappo,
        "no belief": partial(mappo, believes=False),
        "no belief, a memory": partial(mappo, believes=False, method=partial(MAPPO, recurrent=True)),
    }
    every = {"belief": partial(measure, "medium", without), "memory": partial(measure, "small", remembering)}
    parts, folder = chosen_parts(__doc__, every)
    for part in parts:
        part(folder)
