"""A plan's result in the user's units, as plain data for `--json` and reports."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from marls_agents.results.runs import likeliest_run
from marls_envs.common.wording import counted, listed, quoted

if TYPE_CHECKING:
    from marls_agents import Plan
    from marls_envs import Scene, TeamMDP

Summary = dict[str, Any]

_SIZE_KEYS = ("agents", "value", "upper_bound", "certified", "objective", "objective_bound", "sites")


def summarise(plan: Plan) -> Summary:
    """`value`, `upper_bound` and `contributions` are the plan's own; times `scale`, they are weight."""
    summary: Summary = {
        "method": plan.method,
        "value": float(plan.value),
        "stderr": float(plan.stderr),
        "upper_bound": float(plan.upper_bound),
        "certified": float(plan.certified),
        "contributions": [float(added) for added in plan.contributions],
        **dict(zip(("agents", "horizon", "states"), map(int, plan.policy.shape), strict=True)),
    }
    mdp = plan.mdp
    scale = 1.0 if mdp is None else float(mdp.reward.scale)
    summary |= {"scale": scale, "team": [{"adds": added * scale} for added in summary["contributions"]]}
    if mdp is not None:
        summary |= {"items": mdp.reward.n_items and int(mdp.reward.n_items), "total_weight": scale}
        summary["cumulative"] = bool(getattr(mdp.reward, "cumulative", False))
    if mdp is not None and (scene := mdp.scene) is not None:
        summary |= {"task": scene.task, "unit": scene.frame.unit}
        if not scene.one_shot:
            for member, start in zip(summary["team"], mdp.starts, strict=True):
                member["start"] = _place(scene, int(start))
        if scene.task == "placement" and scene.distance is not None:
            summary |= _placement(plan, mdp, scene, summary["team"])
    return summary | {
        key: plan.details[key] for key in ("stopped", "team_sizes", "notes") if key in plan.details
    }


def team_size_row(plan: Plan) -> Summary:
    """What is kept of each plan when team sizes are compared."""
    summary = summarise(plan)
    return {key: summary[key] for key in _SIZE_KEYS if key in summary}


def check_feasible(plan: Plan) -> None:
    """A median placement that leaves demand with no facility in reach is not an answer."""
    summary = summarise(plan)
    if stranded := summary.get("unserved"):
        verdict = "no plan can" if summary["objective_bound"] is None else "found no plan that can"
        raise ValueError(
            f"{verdict} serve all the demand with {counted(summary['agents'], 'agent')}: the best leaves "
            f"{listed([quoted(name) for name in stranded], 5)} with no route to a facility. "
            "Raise --agents, or use --objective cover"
        )


def _place(scene: Scene, place: int) -> Any:
    """A place's id, or else its position in the input's coordinates, or else its number from 1."""
    if scene.place_ids is not None:
        return scene.place_ids[place]
    if scene.task == "placement" or scene.place_xy is None:
        return str(place + 1)
    return np.round(scene.position_of(place), 7).tolist()


def _placement(plan: Plan, mdp: TeamMDP, scene: Scene, team: list[Summary]) -> Summary:
    """Adds to each member of `team`, and returns the keys that only placement has."""
    assert scene.distance is not None
    weights = np.array([mdp.reward.weights_at(step) for step in range(mdp.horizon)])  # type: ignore[attr-defined]
    demand, scale = weights.sum(axis=0), mdp.reward.scale
    nearest = scene.distance[list(scene.existing)].min(axis=0, initial=np.inf)
    sites = likeliest_run(plan).places[-1].tolist()
    summary: Summary = {
        "sites": [_place(scene, site) for site in sites],
        "existing": [_place(scene, site) for site in scene.existing],
        "objective_name": scene.objective,
        "total_demand": float(demand.sum()),
    }

    def score(distances: np.ndarray) -> float:
        if scene.far is None:
            assert scene.radius is not None
            return float(demand @ (distances <= scene.radius[0]))
        return float(demand @ np.minimum(distances, scene.far))

    def from_value(value: float) -> float:
        return value * scale if scene.far is None else scene.far * (summary["total_demand"] - value * scale)

    # The objective as each agent joins. Fixed sites give it exactly, free of the rounding in utilities.
    objectives = [score(nearest)]
    for site, value in zip(sites, np.cumsum(plan.contributions), strict=True):
        nearest = np.minimum(nearest, scene.distance[site])
        objectives.append(score(nearest) if scene.one_shot else float(from_value(value)))
    for member, name, before, after in zip(team, summary["sites"], objectives, objectives[1:], strict=False):
        member |= {"site": name, "adds": abs(after - before), "objective": after}
    objective = objectives[-1]
    gap = float(abs(from_value(plan.upper_bound) - from_value(plan.value)))
    gap = 0.0 if gap <= 1e-9 * objective or plan.upper_bound <= plan.value else gap
    if scene.far is None:
        return summary | {"objective": objective, "objective_bound": objective + gap, "gap": gap}

    if not scene.existing:
        team[0]["adds"] = None  # before the first facility there is no distance to shorten
    gap = min(gap, objective)
    summary |= {"objective": objective, "objective_bound": objective - gap, "gap": gap}
    summary["certified"] = 1 - gap / objective if gap else 1.0
    if len(stranded := np.flatnonzero(np.isinf(nearest) & (demand > 0))) and scene.one_shot:
        summary["unserved"] = [scene.item_ids[item] if scene.item_ids else str(item + 1) for item in stranded]
        longest = scene.distance.max(where=np.isfinite(scene.distance), initial=0)
        proved = objective - gap > longest * summary["total_demand"]
        summary |= {"objective": None, "gap": None} | ({"objective_bound": None} if proved else {})
    return summary
