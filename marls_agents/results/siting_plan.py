"""What the planner of a `SitingProblem` returns, and its file format.

The format is `marls sites`, version 1. `problem` has every field of a `SitingProblem`. `allocations` are the
plan's and today's, which may be null: the open sites, and the `points`, `sites`, `shares` and `trips` of who
is served. `bound` and `details` are as in `SitingPlan`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from marls_agents.results.records import Records, Row, name_of
from marls_agents.results.result import ItemLayer, ItemOutcome, MapView, Result
from marls_agents.results.sites import SiteView
from marls_agents.results.summary import AgentSummary, Summary
from marls_agents.results.text import summary_text
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent
from marls_envs.model.facility.service import Service
from marls_envs.model.objective import Objective, Score
from marls_envs.model.scene import Scene
from marls_envs.model.siting import Allocation, SitingProblem
from marls_envs.model.wording import wording_for
from marls_envs.render.layout import scene_layout
from marls_envs.scenarios.stored_problem import record_from_data, record_to_data

FORMAT, VERSION = "marls sites", 1
_SAID = "stopped", "team_sizes", "notes", "warnings", "caveats"


@dataclass(eq=False, repr=False)
class SitingPlan(Result):
    """Open sites and whom they serve, with a bound on the objective. It has no policy, and no reward.

    allocation, before: the plan's, and that of the existing sites alone, if there are any.
    bound: no plan that keeps the rules does better, in the user's units.
    """

    problem: SitingProblem
    allocation: Allocation
    before: Allocation | None
    bound: float
    details: dict[str, Any] = field(default_factory=dict)

    drawable = True

    @property
    def scene(self) -> Scene:
        return self.problem.scene

    @property
    def score(self) -> Score:
        """The objective and its bound."""
        return self.problem.score(self.allocation, self.bound)

    @property
    def certified(self) -> float:
        """The lesser of the two over the greater."""
        return self.score.certified

    @property
    def optimal(self) -> bool:
        return self.score.optimal

    @property
    def sites(self) -> list[Row]:
        """A row for each new site."""
        return [row for row in self.records().rows if row["kind"] == "site"]

    @property
    def assignments(self) -> list[Row]:
        """A row for each demand point, or part of one, with the site that serves it or None."""
        return [{"site": None} | row for row in self.records().rows if row["kind"] == "demand"]

    def site_view(self) -> SiteView:
        problem, new = self.problem, np.flatnonzero(self.allocation.is_open & ~self.problem.openings.existing)
        new = new[np.argsort(-self.allocation.by_site(problem.weights)[new], kind="stable")]
        radius = problem.radius if problem.objective == "cover" else None
        price = problem.openings.price if problem.has_costs else None
        return SiteView(
            self.scene,
            problem.weights,
            new,
            self.allocation,
            self.before,
            self.details,
            radius,
            None if problem.capacity is None else problem.load,
            problem.capacity,
            price,
        )

    def summary(self) -> Summary:
        """What `print` and `--json` show. `value` is the share that is covered, or else `certified`."""
        problem, view, score, scene = self.problem, self.site_view(), self.score, self.scene
        total, is_cover = float(problem.weights.sum()), problem.objective == "cover"
        names = {
            kind: [view.site_name(site) for own, site in view.kinds if own == kind]
            for kind in ("site", "existing", "closed")
        }
        unit, slope = ("", 1.0) if is_cover else (scene.distance_suffix.strip(), -1.0)
        before = (
            math.inf
            if self.before is None
            else replace(problem, share=None if is_cover else problem.share).amount(self.before)
        )
        said: dict[str, Any] = {key: self.details.get(key) or None for key in _SAID}
        return Summary(
            score=score,
            units=Objective(
                "weight covered" if is_cover else "weighted distance",
                unit,
                slope,
                0.0,
                total,
                False,
                problem.weights,
                scene,
            ),
            wording=wording_for(scene.task),
            total_in_sight=total,
            method="plan",
            value=score.certified if score.minimise else score.value / total,
            upper_bound=1.0 if score.minimise else score.bound / total,
            certified=score.certified,
            optimal=score.optimal,
            contributions=[],
            agents=len(view.new),
            horizon=1,
            states=1,
            team=[AgentSummary(site=name, agent=agent) for agent, name in enumerate(names["site"])],
            items=len(problem.weights),
            total_weight=total,
            task=scene.task,
            unit=scene.frame.unit,
            minimised="agents" if problem.name == "new sites" else None,
            sites=[*names["site"]],
            existing=[*names["existing"]],
            closed=names["closed"] or None,
            objective_name=problem.objective,
            measure=problem.name,
            total_demand=total,
            objective=score.value,
            objective_bound=score.bound,
            gap=score.gap,
            before=before if math.isfinite(before) else None,
            opening_cost=float(problem.openings.price[view.new].sum()) if problem.has_costs else None,
            **view.figures() | self._loading(view) | said,
        )

    def _loading(self, view: SiteView) -> dict[str, Any]:
        if view.capacity is None:
            return {}
        now, ids, shares = self.allocation, self.scene.item_ids, dict[str, dict[str, float]]()
        for point, site, share in zip(now.points, now.sites, now.shares, strict=True):
            if share < 1 - 1e-7:
                shares.setdefault(name_of(ids, point), {})[view.site_name(site)] = float(share)
        return {
            "assignments": {
                name_of(ids, at): view.site_name(site)
                for at, site in enumerate(view.main_sites(now))
                if site >= 0
            },
            "shares": shares or None,
            "capacities": {view.site_name(site): float(view.capacity[site]) for _, site in view.kinds},
        }

    def records(self) -> Records:
        return self.site_view().records()

    def mission(self) -> Any:
        raise ValueError("sites that do not move have no routes")

    def map_view(self) -> MapView:
        view, now, weights = self.site_view(), self.allocation, self.problem.weights
        opened = np.array([site for kind, site in view.kinds if kind != "closed"], int)
        radius = None if view.radius is None or not len(view.new) else np.full(len(view.new), view.radius)
        scene = replace(self.scene, existing=tuple(opened[len(view.new) :].tolist()), radius=radius)
        layout, ranks = (
            scene_layout(scene, len(weights), True, view.new, None),
            np.full(len(now.is_open) + 1, -1),
        )
        assert layout is not None
        ranks[opened] = np.arange(len(opened))
        owners = ranks[view.main_sites(now)]
        levels = now.served if view.radius is not None else np.where(np.isfinite(now.nearest), now.nearest, 0)
        return MapView(
            scene,
            layout,
            view.new[None],
            np.zeros(len(view.new), int),
            items=ItemLayer(weights[None], lambda steps: [owners]),
            outcome=ItemOutcome(weights, levels, np.zeros(1)),
            service=Service(opened, owners, now.nearest),
            sites=view,
        )

    def rivals(self) -> None:
        return None

    def draw(self, path: PathLike, size: int = 640, step: int | None = None, seed: int | None = None) -> None:
        """Write a `.png` of the sites and whom they serve."""
        from marls_envs.render.sites import write_sites  # only pictures need matplotlib

        if Path(path).suffix.lower() != ".png" or step:
            raise ValueError(f"{path}: sites that do not move are drawn as a .png, with no step")
        view = self.map_view()
        assert view.service is not None
        write_sites(path, view.layout, view.service, view.places.size, self.problem.weights, size)

    def save(self, path: PathLike) -> None:
        """Write it with its problem, atomically."""
        problem = record_to_data(replace(self.problem, origin={}))
        allocations = [each and each._asdict() for each in (self.allocation, self.before)]
        write_archive(
            path,
            FORMAT,
            VERSION,
            {"problem": problem, "allocations": allocations, "bound": self.bound, "details": self.details},
        )

    def __str__(self) -> str:
        return summary_text(self.summary())

    def __repr__(self) -> str:
        figures = f"objective={self.score.value:.6g}, bound={self.score.bound:.6g}"
        return f"SitingPlan({figures}, certified={percent(self.certified, math.floor, 1)})"


def load_sites(path: PathLike) -> SitingPlan:
    """Read what `SitingPlan.save` wrote."""

    def build(content: dict[str, Any], version: int) -> SitingPlan:
        now, before = (each and Allocation(**each) for each in content["allocations"])
        problem = record_from_data(SitingProblem, content["problem"])
        result = SitingPlan(problem, now, before, float(content["bound"]), dict(content["details"]))
        result.summary()  # so that damage shows now
        return result

    return read_archive(path, FORMAT, VERSION, build)
