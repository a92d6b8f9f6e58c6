"""The figures of a `HiddenResult` that come from its problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.reach import weights_in_sight

AS_MODELLED = "All this holds only if the targets start and move as the options say."


def hidden_figures(problem: HiddenProblem, so_far: np.ndarray, summary: dict[str, Any]) -> dict[str, Any]:
    """Its `details["hidden"]`, from the return `so_far` at each step and other fields of its `summary`."""
    targets, words, scale = problem.targets, problem.mdp.wording, float(problem.scale)
    once = targets is None or targets.cumulative
    if targets is None:
        total, weights = problem.mdp.objective.total, weights_in_sight(problem.mdp)
        assert weights is not None
        by_step = so_far * scale / (weights[0].sum() or 1)
    else:
        total, by_step = (scale, so_far) if once else (scale * problem.horizon, np.diff(so_far, prepend=0))
        summary = summary | dict.fromkeys(("out_of_sight", "weight_out_of_sight"))
        summary |= {"items": targets.count, "total_weight": scale, "total_in_sight": total}
    return {
        "objective": {
            "name": words.value_once if once else words.value,
            "slope": scale,
            "total": total,
            "once": once,
        },
        "summary": summary | {"scale": scale, "cumulative": once},
        "by_step": by_step.tolist(),
    }
