"""The result of a simulation or of a search, on a problem with a hidden state."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from marls_agents.results.caveats import caveats_of
from marls_agents.results.plan import VERSION, Plan, plan_of
from marls_agents.results.result import ItemOutcome, MapView, RivalScores
from marls_agents.results.summary import Summary
from marls_envs.common.archive import read_archive
from marls_envs.common.files import PathLike
from marls_envs.model.objective import TOLERANCE, Objective


class HiddenResult(Plan):
    """A controller's mean return, with the routes of its first episode; or the walks of a search.

    It has no `mdp`. Its `outline` is the map with what the routes meet: the floor, the targets' true paths,
    or in a search the chances that are left. `details["hidden"]` holds the figures that no outline gives:

    objective: the arguments of an `Objective`. summary: fields of the `Summary`.
    by_step: the share that is earned at each step, or by then if things pay once.

    animate, find_rivals: what `draw` and `rivals` call, until it is saved.
    """

    _format = "marls hidden", 1
    animate: Callable[[PathLike, int, int | None, int | None], None] | None = None
    find_rivals: Callable[[], RivalScores | None] | None = None

    @property
    def objective(self) -> Objective:
        return Objective(**self.details["hidden"]["objective"])

    @property
    def optimal(self) -> bool:
        """A mean over episodes proves no optimum."""
        return super().optimal and not self.details["hidden"]["summary"].get("simulated")

    def summary(self) -> Summary:
        """The figures that `print` and `--json` show."""
        summary = dataclasses.replace(super().summary(), **self.details["hidden"]["summary"])
        if summary.simulated:
            certified = (
                self.score.certified if summary.fewest is None else summary.fewest[2] / summary.horizon
            )
            summary = dataclasses.replace(summary, certified=min(certified, 1 - 2 * TOLERANCE))
        return dataclasses.replace(summary, caveats=list(caveats_of(self, summary)) or None)

    def map_view(self) -> MapView:
        """What the report's maps show. Only its curve is a mean over the episodes."""
        view, by_step = super().map_view(), np.array(self.details["hidden"]["by_step"], float)
        # Only floor is an item of the outline. Its other items are the cells that targets are in.
        floor = view.outcome if view.outcome and view.outcome.found is not None else None
        outcome = (floor or ItemOutcome(np.zeros(0), np.zeros(0), by_step))._replace(by_step=by_step)
        return dataclasses.replace(view, outcome=outcome, deterministic=False)

    def rivals(self) -> RivalScores | None:
        """What the other methods get on the same episodes. None once it has been saved and loaded."""
        return self.find_rivals() if self.find_rivals else None

    def draw(self, path: PathLike, size: int = 640, step: int | None = None, seed: int | None = None) -> None:
        """Write a `.gif` or a `.png`. A fresh simulation shows episode `seed`, with the belief beside it."""
        if self.animate and Path(path).suffix.lower() in (".gif", ".png"):
            return self.animate(path, size, step, seed)
        super().draw(path, size, step, seed)


def load_hidden(path: PathLike) -> HiddenResult:
    def build(content: dict[str, Any], version: int) -> HiddenResult:
        plan = plan_of(content, VERSION)
        plan.mdp, plan.outline = None, plan.problem
        result = HiddenResult(**vars(plan))
        result.summary()  # so that damage shows now
        return result

    return read_archive(path, *HiddenResult._format, build)
