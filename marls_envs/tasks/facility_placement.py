"""Facilities that serve demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.common.limits import MAX_ITEMS, MAX_STATES, check_memory, check_problem_size, checked_count
from marls_envs.common.validation import as_floats, as_indices, check_range, checked_number
from marls_envs.model.geometry import Frame
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.rewards.facility.reward import FacilityLocation
from marls_envs.tasks.options import PerAgent, as_points, choose, one_each, per_agent, team_size
from marls_envs.tasks.worlds.generators import town


class _Preset(NamedTuple):
    n_sites: int
    n_agents: int
    horizon: int
    n_points: int


PRESETS = {
    "small": _Preset(100, 4, 20, 60),
    "medium": _Preset(400, 8, 40, 300),
    "large": _Preset(1024, 16, 64, 1000),
}


def facility_placement(
    preset: str = "small",
    *,
    n_agents: int | None = None,
    horizon: int | None = None,
    demand: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    site_ids: Sequence[str] | None = None,
    demand_ids: Sequence[str] | None = None,
    objective: str = "median",
    radius: float | None = None,
    far: float | None = None,
    existing: Sequence[int] = (),
    starts: ArrayLike | None = None,
    neighbours: int | None = None,
    slip: PerAgent | None = None,
    n_sites: int | None = None,
    n_points: int | None = None,
    frame: Frame | None = None,
    seed: int = 0,
) -> TeamMDP:
    """`FacilityPlacement-v0`: each demand point is served by its nearest facility.

    | | one shot (`horizon=1`) | relocation (`horizon` above 1) |
    |---|---|---|
    | observation | `MultiDiscrete([1, 2])` | `MultiDiscrete([sites, H + 1])`: own site, step |
    | action | `Discrete(sites)`: where to open | `Discrete(1 + neighbours)`: stay, or n-th nearest site |
    | reward | `median`: the mean of `1 - distance / far`; `cover`: the share within `radius` | the same |

    | argument | meaning |
    |---|---|
    | `preset` | S, K, H, M: `small` 100, 4, 20, 60; `medium` 400, 8, 40, 300; `large` 1024, 16, 64, 1000 |
    | `n_agents`, `horizon` | K and H. With your own data, H is 1 unless the weights change by step |
    | `demand`, `sites` | (M, 2) and (sites, 2) positions; by default the sites are the demand points |
    | `distances` | (sites, M), infinite where unreachable; by default straight lines, or geodesics |
    | `weights` | (M,) or (H, M) |
    | `site_ids`, `demand_ids` | names for results and reports |
    | `objective`, `radius` | `median`, or `cover` within `radius` |
    | `far` | where service is worth nothing; by default the longest distance, or 30 in a generated town |
    | `existing` | the indices of sites that already hold a fixed facility |
    | `starts`, `neighbours`, `slip` | for relocation: first sites, moves allowed, the chance that one fails |
    | `n_sites`, `n_points`, `seed` | the generated town, a square of side 100 |
    | `frame` | the kind of coordinates of `demand` and `sites` |
    """
    defaults = choose(PRESETS, preset, "preset")
    choose({"median": 0, "cover": 0}, objective, "objective")
    n_agents = team_size(n_agents, 0 if starts is None else int(np.size(starts)), defaults.n_agents)
    frame = frame or Frame("plane")
    generated = demand is None and distances is None
    if horizon is None:
        horizon = (
            len(np.asarray(weights))
            if np.asarray(weights).ndim == 2
            else defaults.horizon
            if generated
            else 1
        )
    check_problem_size(n_agents, horizon, 1)
    if generated:
        n_sites = checked_count(defaults.n_sites if n_sites is None else n_sites, "n_sites", MAX_STATES)
        n_points = checked_count(defaults.n_points if n_points is None else n_points, "n_points", MAX_ITEMS)
        check_problem_size(n_agents, horizon, n_sites, n_points)
        lattice, demand, by_step = town(n_sites, n_points, horizon, np.random.default_rng(seed))
        sites, weights = lattice if sites is None else sites, by_step if weights is None else weights
        far, radius = 30.0 if far is None else far, 15.0 if radius is None else radius
        neighbours, slip = 4 if neighbours is None else neighbours, 0.1 if slip is None else slip
    demand_at = None if demand is None else as_points(demand, "demand")
    sites_at = as_points(sites, "sites") if sites is not None else demand_at if distances is None else None
    distance = _checked_distances(distances, sites_at, demand_at, frame)
    n_sites, n_points = distance.shape
    demand_names, site_names = (
        _names(demand_ids, n_points, "demand_ids"),
        _names(site_ids, n_sites, "site_ids"),
    )
    fixed = tuple(sorted(set(as_indices(list(existing), "existing", n_sites).tolist())))
    if horizon == 1 and n_agents > n_sites - len(fixed):
        raise ValueError(
            f"cannot place {n_agents} facilities on {n_sites - len(fixed)} free sites: lower --agents"
        )

    reward, far = _service(distance, weights, objective, radius, far, fixed, horizon == 1, demand_names)
    place_xy, item_xy = (None if at is None else frame.to_plane(at) for at in (sites_at, demand_at))
    details: dict[str, Any] = {"objective": objective, "existing": fixed, "far": far, "distance": distance}
    scene = Scene(
        "placement", frame, place_xy=place_xy, item_xy=item_xy, place_ids=site_names, item_ids=demand_names,
        radius=np.full(n_agents, radius, float) if objective == "cover" else None,
        one_shot=horizon == 1, **details,
    )  # fmt: skip
    if horizon == 1:
        return TeamMDP(np.ones((1, n_sites, 1)), np.zeros(n_agents, int), 1, reward, scene)
    if starts is None:
        starts = [int(np.argmin(np.minimum(distance, far or 1e100) @ reward.weights_at(0)))]
    first = one_each(np.atleast_1d(as_indices(starts, "starts", n_sites)), n_agents)
    slips = per_agent(0.0 if slip is None else slip, "slip", n_agents, 1)
    return TeamMDP(_relocations(place_xy, distance, neighbours, slips), first, horizon, reward, scene)


def _names(ids: Sequence[str] | None, count: int, name: str) -> tuple[str, ...] | None:
    if ids is not None and len(ids) != count:
        raise ValueError(f"{name} has {len(ids)} entries, not {count}")
    return None if ids is None else tuple(map(str, ids))


def _checked_distances(
    given: Any, sites: np.ndarray | None, demand: np.ndarray | None, frame: Frame
) -> np.ndarray:
    if given is None:
        assert sites is not None and demand is not None
        what = f"the distances from {len(sites):,} sites to {len(demand):,} points"
        check_memory(56.0 * len(sites) * len(demand), what, "give fewer candidates with --sites")
        return frame.distances(sites, demand)
    distance = as_floats(given, "distances").copy()
    shape = [
        size if at is None else len(at) for size, at in zip(distance.shape, (sites, demand), strict=False)
    ]
    if distance.ndim != 2 or not distance.size or tuple(shape) != distance.shape:
        raise ValueError(f"distances has shape {distance.shape}; it must be (sites, demand points)")
    check_range(np.where(distance == np.inf, 0, distance), "distances", low=0)
    return distance


def _service(
    distance: np.ndarray, weights: Any, objective: str, radius: float | None, far: float | None,
    existing: tuple[int, ...], one_shot: bool, names: tuple[str, ...] | None,
) -> tuple[FacilityLocation, float | None]:  # fmt: skip
    """The reward, and `far` for the median objective."""
    each = FacilityLocation(np.zeros((1, distance.shape[1])), weights).weights
    if not each.any():
        raise ValueError("every demand point has weight 0, so there is nothing to plan for")
    if existing:
        distance = np.minimum(distance, distance[list(existing)].min(axis=0))
    whole = bool((each == np.round(each)).all())
    if objective == "cover":
        if radius is None:
            raise ValueError("the cover objective needs a radius: give --radius")
        utility, far, resolution = (distance <= checked_number(radius, "radius", 0)) * 1.0, None, 1.0 * whole
        if not (np.atleast_2d(each) @ utility.max(axis=0)).any():
            raise ValueError(
                f"no demand lies within {radius:g} of a site; the nearest is {distance.min():g} away"
            )
    else:
        far = _farthest(distance, each, names) if far is None else checked_number(far, "far", 1e-300)
        capped = np.minimum(distance, far)
        utility, resolution = 1 - capped / far, (whole and bool((capped == np.round(capped)).all())) / far
    if np.count_nonzero(utility) < utility.size / 4:
        return FacilityLocation(sparse.csr_array(utility), each, resolution), far
    return FacilityLocation(utility[None] if one_shot else utility, each, resolution), far


def _farthest(distance: np.ndarray, weights: np.ndarray, names: tuple[str, ...] | None) -> float:
    reachable = np.isfinite(distance)
    cut_off = np.flatnonzero(~reachable.any(axis=0) & np.atleast_2d(weights).any(axis=0))
    if cut_off.size:
        listed = ", ".join(repr(names[point]) if names else f"number {point + 1}" for point in cut_off[:5])
        raise ValueError(
            f"no site can reach {len(cut_off)} demand point(s) ({listed}): try --objective cover"
        )
    longest = float(distance.max(where=reachable, initial=0)) or 1.0
    if reachable.all():
        return longest
    # Leaving anyone unserved must cost more than any way of serving everyone; the cap keeps precision.
    return longest * min(float(np.ceil(weights.sum() / weights[weights > 0].min())) + 1, 1e6)


def _relocations(
    place_xy: np.ndarray | None, distance: np.ndarray, neighbours: int | None, slips: list[float]
) -> list[sparse.csr_array]:
    """For each agent, moves to the nearest sites; without coordinates, to those with like distances."""
    from scipy.spatial import KDTree  # slow to import

    n_sites = len(distance)
    if neighbours is None:
        neighbours = n_sites if n_sites <= 64 else 16
    count = min(checked_count(neighbours, "neighbours", MAX_STATES), n_sites - 1) + 1
    where = np.minimum(distance, 1e100) if place_xy is None else place_xy
    ahead = KDTree(where).query(where, np.arange(1, count + 1))[1]
    own = np.arange(n_sites)
    ahead = np.where(ahead == own[:, None], ahead[:, :1], ahead)  # two sites may share a position
    ahead[:, 0] = own
    moves, stays = (
        sparse.eye_array(n_sites, format="csr")[to] for to in (ahead.ravel(), np.repeat(own, count))
    )
    matrices = {slip: (1 - slip) * moves + slip * stays for slip in set(slips)}
    return [matrices[slip] for slip in slips]
