"""Placement: facilities that are placed once, or that relocate as demand shifts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from marls_envs.common.spelling import option
from marls_envs.common.wording import counted
from marls_envs.geo.lines import StraightLines
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.model.siting import SitingProblem
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import is_array, numbered
from marls_envs.tasks.building.team import horizon_of, per_agent, starts_by_id, team_size
from marls_envs.tasks.placement import TASK
from marls_envs.tasks.placement.region import Region
from marls_envs.tasks.placement.service import service_reward
from marls_envs.tasks.placement.siting import is_siting, siting_problem
from marls_envs.tasks.placement.sources import is_generated, read_region
from marls_envs.tasks.placement.straight_lines import all_pairs
from marls_envs.worlds.graph import failing_moves

_IN_TOWNS = {"far": 30.0, "radius": 15.0, "neighbours": 4, "slip": 0.1}


def build(setup: Setup) -> TeamMDP | SitingProblem:
    if setup.versioned and setup.get("objective", "median") == "median":
        setup.refuse_unused("radius", f"on the median objective: add {option('objective', 'cover')}")
    team = setup.get("team", ())
    if any(member.radius is not None or member.detection is not None for member in team):
        raise ValueError("facilities are alike: a member may differ only in start and slip")
    region, usual = read_region(setup), _IN_TOWNS if is_generated(setup) else {}
    distance, frame = region.distance, region.frame
    assert frame is not None
    ids, existing = region.site_ids or numbered(len(distance)), tuple(sorted(set(region.existing or ())))
    place_xy, item_xy = (None if at is None else frame.to_plane(at) for at in (region.sites, region.demand))
    scene = Scene(
        TASK.name,
        frame,
        place_xy=place_xy,
        item_xy=item_xy,
        place_ids=region.site_ids,
        item_ids=region.demand_ids,
        existing=existing,
        streets=region.streets,
        distance_unit=region.distance_unit,
    )
    if is_siting(setup):
        _check_one_shot(setup, 0, 0)
        return siting_problem(setup, region, replace(scene, one_shot=True, distance=distance))
    starts = starts_by_id(setup, ids, region.starts)
    n_agents = 1 if "until" in setup else _count(setup, region, starts)
    horizon = horizon_of(setup, len(region.weights) if np.ndim(region.weights) == 2 else 1)
    if horizon == 1:
        _check_one_shot(setup, n_agents, len(distance) - len(existing))
    if isinstance(distance, StraightLines) and (horizon > 1 or "until" in setup):
        distance = region.distance = all_pairs(frame, distance.sites, distance.points)

    objective = setup["objective"]
    radius = setup.get("radius", usual.get("radius")) if objective == "cover" else None
    if objective == "cover" and radius is None:
        raise ValueError(f"the cover objective needs a radius: give {option('radius')}")
    reward, far = service_reward(region, radius, setup.get("far", usual.get("far")), horizon == 1)
    radii = np.full(n_agents, radius, float) if objective == "cover" else None
    scene = replace(
        scene, radius=radii, objective=objective, one_shot=horizon == 1, far=far, distance=distance
    )
    if horizon == 1:
        mdp = TeamMDP(np.ones((1, len(distance), 1)), np.zeros(n_agents, int), 1, reward, scene)
        mdp.origin = region.carried
        return mdp
    assert isinstance(distance, np.ndarray)
    if far and distance.max() > far:
        setup.note(f"demand with no facility within {far:g} counts as that far away")
    if starts is None:
        starts = [int(np.argmin(np.minimum(distance, far or 1e100) @ np.atleast_2d(reward.weights)[0]))]
        setup.assume("starts", f"site {ids[starts[0]]!r}")
    slips = per_agent(setup, "slip", n_agents, usual.get("slip", 0.0))
    by_table = "distances" in setup and not is_array(setup, "distances", any_width=True)
    ahead = _nearest_sites(
        None if by_table else place_xy, distance, setup.get("neighbours", usual.get("neighbours"))
    )
    if setup.is_instance and place_xy is not None:
        ahead = _by_bearing(ahead, place_xy)
    return TeamMDP(failing_moves(ahead, slips), np.resize(starts, n_agents), horizon, reward, scene)


def _count(setup: Setup, region: Region, starts: list[int] | None) -> int:
    if setup.n_agents is None and region.n_agents and (starts is None or len(starts) in (1, region.n_agents)):
        return region.n_agents
    if not (setup.n_agents or starts or is_generated(setup) or setup.versioned or "preset" in setup):
        raise ValueError(
            f"say how many facilities to place with {option('agents')}, "
            f"or try a range: {option('agents', '1..10')}"
        )
    return team_size(setup, starts)


def _check_one_shot(setup: Setup, n_agents: int, n_free: int) -> None:
    setup.assume("horizon", None)
    why = f"on facilities that do not relocate: give a {option('horizon')} above 1"
    for key in "starts", "slip", "neighbours", "return_home", "separation":
        if key == "starts" or np.any(setup.get(key)):
            setup.refuse_unused(key, why)
    if any(member.start is not None or member.slip for member in setup.get("team", ())):
        setup.refuse_unused("team", why)
    if n_agents > n_free:
        free = counted(n_free, "free site")
        raise ValueError(f"cannot place {n_agents} facilities on {free}: lower {option('agents')}")


def _nearest_sites(place_xy: np.ndarray | None, distance: np.ndarray, neighbours: int | None) -> np.ndarray:
    """(S, A): each site, then the nearest ones; without coordinates, those with like distances."""
    from scipy.spatial import KDTree  # slow to import

    n_sites = len(distance)
    if neighbours is None:
        neighbours = n_sites if n_sites <= 64 else 16
    count = min(neighbours, n_sites - 1) + 1
    where = np.minimum(distance, 1e100) if place_xy is None else place_xy
    ahead = KDTree(where).query(where, np.arange(1, count + 1))[1]
    own = np.arange(n_sites)
    ahead = np.where(ahead == own[:, None], ahead[:, :1], ahead)  # two sites may share a position
    ahead[:, 0] = own
    return ahead


def _by_bearing(ahead: np.ndarray, place_xy: np.ndarray) -> np.ndarray:
    """The same moves, anticlockwise from the east, so that an action means much the same in every town."""
    count = ahead.shape[1] - 1
    if count < 2:
        return ahead
    offsets = place_xy[ahead[:, 1:]] - place_xy[:, None]
    bearings = np.arctan2(offsets[..., 1], offsets[..., 0])
    order = bearings.argsort(axis=1, kind="stable")
    # Of the ways to turn that order, the one that lies nearest to evenly spaced bearings.
    spokes = np.exp(1j * np.take_along_axis(bearings, order, axis=1))
    turns = (np.arange(count)[:, None] + np.arange(count)) % count
    fit = (spokes * np.exp(-2j * np.pi * np.arange(count) / count)).sum(axis=1, keepdims=True)
    best = (fit * np.exp(2j * np.pi * np.arange(count) / count)).real.round(9).argmax(axis=1)
    order = np.take_along_axis(order, turns[best], axis=1)
    return np.column_stack([ahead[:, 0], np.take_along_axis(ahead[:, 1:], order, axis=1)])
