"""Placement with the options that make it a `SitingProblem`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.limits import check_memory
from marls_envs.common.number_format import figure, percent
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted
from marls_envs.geo.lines import StraightLines
from marls_envs.model.scene import Scene
from marls_envs.model.siting import SLACK, Openings, SitingProblem
from marls_envs.options.setup import Setup
from marls_envs.rewards.items import checked_weights
from marls_envs.tasks.placement.columns import check_amounts_known
from marls_envs.tasks.placement.region import Region

_BYTES_PER_PAIR = 60.0


def is_siting(setup: Setup) -> bool:
    """Whether a team of alike facilities cannot stand for the problem."""
    objective = setup.get("objective", setup.implied.get("objective", "median"))
    agents = setup.get("agents")
    return (
        any(key in setup for key in ("capacity", "opening_cost", "close"))
        or setup.get("backup", 1) > 1
        or (agents[0] if isinstance(agents, range) else agents) == 0
        or objective == "center"
        or (objective == "median" and "radius" in setup)
    )


def siting_problem(setup: Setup, region: Region, scene: Scene) -> SitingProblem:
    objective, radius, backup = setup["objective"], setup.get("radius"), setup.get("backup", 1)
    if np.ndim(region.weights) == 2 and len(region.weights) == 1:
        region.weights = region.weights[0]
    if np.ndim(region.weights) == 2 or ("horizon" in setup and setup["horizon"] > 1):
        raise ValueError(
            f"with these options facilities cannot relocate: "
            f"give {option('horizon', 1)}, and no weights by step"
        )
    if radius is None and objective != "center" and (objective == "cover" or backup > 1):
        what = "the cover objective" if objective == "cover" else "a backup"
        raise ValueError(f"{what} needs a radius: give {option('radius')}")
    if "until" in setup and objective == "median":
        raise ValueError(f"{option('until')} is for the objectives cover and center, and not for the median")
    weights = checked_weights(region.weights, region.distance.shape[1])[0]
    if not weights.any():
        raise ValueError("every demand point has weight 0, so there is nothing to plan for")
    openings = _openings(setup, region, scene)
    capacity = region.amounts.get("capacity")
    sites = np.flatnonzero(
        openings.existing | (setup.get("agents") != 0 or "until" in setup)
    )  # else the others are of no use
    if capacity is not None:
        check_amounts_known(region, np.isin(np.arange(len(capacity)), sites), "capacity")
    what = f"choosing among {len(sites):,} sites for {len(weights):,} points with these options"
    check_memory(
        _BYTES_PER_PAIR * len(sites) * len(weights), what, f"give fewer candidates with {option('sites')}"
    )
    if len(sites) < len(openings.price):
        scene = _only(scene, sites)
        for layer in region.carried.get("layers", ()):
            layer["rows"] = layer["rows"] if layer["of_points"] else [layer["rows"][site] for site in sites]
        openings = replace(openings, existing=openings.existing[sites], price=openings.price[sites])
    problem = SitingProblem(
        scene,
        weights,
        region.amounts.get("load", weights),
        openings,
        objective,
        radius,
        setup.get("far"),
        setup.get("until"),
        backup,
        None if capacity is None else capacity[sites],
        bool(setup.get("split")),
        "opening_cost" in setup,
        region.carried,
    )
    if problem.share and (beyond := np.average(problem.beyond_reach, weights=weights)):
        if beyond == 1:
            raise ValueError(f"no choice of sites covers any of the demand: raise {option('radius')}")
        warn(f"{percent(beyond, np.ceil)} of the weight is beyond all sites: the goal leaves it out")
    return problem


def _openings(setup: Setup, region: Region, scene: Scene) -> Openings:
    existing = np.isin(np.arange(len(region.distance)), scene.existing)
    close, budget, has_costs = setup.get("close", 0), setup.get("budget"), "opening_cost" in setup
    price, n_free = np.zeros(len(existing)), int((~existing).sum())
    if has_costs:
        check_amounts_known(region, ~existing, "opening_cost")
        price = np.where(existing, 0.0, region.amounts["opening_cost"])
    count = 0 if setup.get("agents") == 0 else setup.n_agents
    if "until" in setup and setup["objective"] == "cover":
        setup.refuse_unused("agents", f"beside {option('until')}, which finds how many sites it takes")
        count = None
    elif has_costs and budget is None and setup["objective"] != "median":
        raise ValueError(
            f"with this objective, {option('opening_cost')} needs a {option('budget')} or {option('until')}"
        )
    elif count is None and not has_costs:
        count = 0 if "close" in setup else region.n_agents
        if count is None:
            raise ValueError(
                f"say how many facilities to place with {option('agents')}, "
                f"or try a range: {option('agents', '1..10')}"
            )
    if close > existing.sum():
        raise ValueError(
            f"cannot close {counted(close, 'site')}: {option('existing')} gives {existing.sum():,}"
        )
    if count == 0 and close == existing.sum():
        raise ValueError(
            f"no site would be open: give {option('existing')} sites that stay, or raise {option('agents')}"
        )
    if (count or 0) > n_free:
        raise ValueError(
            f"cannot place {count} facilities on {counted(n_free, 'free site')}: lower {option('agents')}"
        )
    needed = count if count is not None else int(close == existing.sum())
    if budget is not None and (least := np.sort(price[~existing])[:needed].sum()) > budget * (1 + SLACK):
        raise ValueError(
            f"the cheapest {counted(needed, 'site')} cost {figure(least)}: raise {option('budget')}"
        )
    return Openings(existing, price, count, close, budget)


def _only(scene: Scene, sites: np.ndarray) -> Scene:
    lines = scene.distance
    return replace(
        scene,
        place_xy=None if scene.place_xy is None else scene.place_xy[sites],
        place_ids=scene.place_ids and tuple(scene.place_ids[site] for site in sites),
        existing=tuple(range(len(sites))),
        distance=replace(lines, sites=lines.sites[sites])
        if isinstance(lines, StraightLines)
        else lines[sites],
    )
