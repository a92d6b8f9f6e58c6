"""Surveys of published areas, against the published planners and a lawnmower.

Routes are scored from their exported files, by code that shares nothing with the planner.
"""

from __future__ import annotations

import argparse
import csv
import itertools
import math
import resource
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from scipy.sparse.csgraph import shortest_path
from shapely import affinity

from benchmarks.floor_scorer import score
from benchmarks.measure import DATA
from marls_agents import solve
from marls_agents.search.clock import Clock


class ProcessorTime:
    """Lets a time limit mean the same on a machine that is busy."""

    now = staticmethod(time.process_time)

    def charge(self, seconds: float) -> None:
        pass


class Site(NamedTuple):
    """An area on a plane in metres, and the options that give it to the planner."""

    name: str
    ground: shapely.Geometry
    obstacles: shapely.Geometry
    start: np.ndarray
    options: dict
    published: dict
    projection: pyproj.Proj | None = None

    def seconds(self, lengths: np.ndarray) -> np.ndarray:
        speed, rate = self.options["speed"], self.options["acceleration"]
        return np.where(
            lengths > speed**2 / rate, lengths / speed + speed / rate, 2 * np.sqrt(lengths / rate)
        )


class Scored(NamedTuple):
    """Of the level legs, from rest to rest. trespass: the metres that are flown inside obstacles."""

    seconds: float
    length: float
    covered: float
    trespass: float

    def __str__(self) -> str:
        return f"covered {self.covered:.3%}, trespass {self.trespass:.2f} m"


def published(kind: str) -> list[Site]:
    sites = []
    for row in csv.DictReader((DATA / "areas" / kind / "published.csv").read_text().splitlines()):
        path = DATA / "areas" / kind / f"{row['name']}.geojson"
        ground, projection = shapely.from_geojson(path.read_text()), None
        if kind == "ac300":
            start = place = float(row["depot_x"]), float(row["depot_y"])
            options = {"frame": "metres", "spacing": 3, "speed": 3, "acceleration": 1}
        else:
            start, place = (float(row["start_lon"]), float(row["start_lat"])), (0, 0)
            projection = pyproj.Proj(proj="tmerc", lon_0=start[0], lat_0=start[1], ellps="WGS84")
            ground = shapely.transform(ground.segmentize(0.002), projection, interleaved=False)
            options = {"spacing": 40, "speed": 10, "acceleration": 2.5}
        obstacles = shapely.union_all([shapely.Polygon(), *map(shapely.Polygon, ground.interiors)])
        options |= {"area": path, "starts": [start]}
        sites.append(Site(row["name"], ground, obstacles, np.array(place), options, row, projection))
    return sites


def generated(name: str, area: shapely.Geometry, zones: shapely.Geometry | None = None, **options) -> Site:
    ground = area.buffer(options["corridor"] / 2, cap_style="flat") if "corridor" in options else area
    start = shapely.get_coordinates(area)[0]
    usual = {"frame": "metres", "spacing": 40, "speed": 10, "acceleration": 2.5}
    options = usual | {"area": area, "no_fly": zones, "starts": [tuple(start)]} | options
    zones = zones or shapely.Polygon()
    return Site(name, ground - zones, zones, start, options, {})


def scored(site: Site, legs: np.ndarray, covering: np.ndarray | None = None) -> Scored:
    """legs: (N, 2, 2). covering: (N,), those that count as cover; by default all."""
    lines = shapely.linestrings(legs)
    lengths = shapely.length(lines)
    counted = lines[(lengths > 0) & (True if covering is None else covering)]
    swept = shapely.union_all(shapely.buffer(counted, site.options["spacing"] / 2, cap_style="square"))
    trespass = shapely.length(shapely.intersection(lines, site.obstacles.buffer(-1e-3))).sum()
    return Scored(
        site.seconds(lengths).sum(), lengths.sum(), (swept & site.ground).area / site.ground.area, trespass
    )


def planned(site: Site, limit: float, **options) -> tuple[Scored, dict, np.ndarray]:
    """The score, the summary, and when each drone that flies has last landed, from the exported waypoints."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        summary = solve("survey", **site.options | options, time_limit=limit, export=path).summary().to_dict()
        rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    if site.projection:
        xy = np.array([site.projection(float(row["lon"]), float(row["lat"])) for row in rows])
    else:
        xy = np.array([(float(row["x"]), float(row["y"])) for row in rows])
    joined = np.array([one["agent"] == other["agent"] for one, other in itertools.pairwise(rows)])
    covering = np.array([row["surveying"].lower() == "true" for row in rows[:-1]])
    landings = {row["agent"]: float(row["seconds"]) for row in rows}
    legs = np.stack([xy[:-1], xy[1:]], axis=1)
    return scored(site, legs[joined], covering[joined]), summary, np.array(list(landings.values()))


def lawnmower(site: Site) -> Scored:
    """Parallel lanes at the best of every 10 degrees and the longest edges, each followed by the nearest."""
    sides = np.diff(shapely.get_coordinates(site.ground.convex_hull), axis=0)
    angles = [
        *np.arctan2(*sides[np.argsort(-np.hypot(*sides.T))[:6]].T[::-1]),
        *np.radians(range(0, 180, 10)),
    ]
    return scored(
        site,
        min(
            (_mown(site, angle) for angle in angles),
            key=lambda legs: site.seconds(shapely.length(shapely.linestrings(legs))).sum(),
        ),
    )


def _mown(site: Site, angle: float) -> np.ndarray:
    width = site.options["spacing"]
    ground, obstacles = (
        affinity.rotate(each, -angle, (0, 0), True) for each in (site.ground, site.obstacles)
    )
    left, bottom, right, top = ground.bounds
    lanes = []
    for y in np.arange(bottom + width / 2, top + width / 2 - 1e-6, width):
        spans = []
        for piece in shapely.get_parts(ground & shapely.box(left, y - width / 2, right, y + width / 2)):
            if piece.area:
                first, _, last, _ = piece.bounds
                half = max(last - first - width, width / 100) / 2
                spans.append(shapely.LineString([((first + last) / 2 + x, y) for x in (-half, half)]))
        for span in shapely.get_parts(shapely.line_merge(shapely.union_all(spans)) - obstacles):
            lanes += [
                affinity.rotate(span, angle, (0, 0), True).coords[end] for end in (0, -1) if span.length
            ]
    corners = shapely.get_coordinates(
        site.obstacles.simplify(width / 50).buffer(width / 40, join_style="mitre")
    )
    points = np.vstack([lanes, site.start, corners])
    lines = shapely.linestrings(np.stack(np.broadcast_arrays(points[:, None], points), axis=2))
    shapely.prepare(inside := site.obstacles.buffer(-1e-3))
    costs = np.where(shapely.intersects(inside, lines), 0, site.seconds(shapely.length(lines)) + 1e-6)
    seconds, before = shortest_path(costs, return_predecessors=True)
    path, waiting = [len(lanes)], set(range(len(lanes)))
    while True:
        target = min(waiting, key=seconds[path[-1]].__getitem__, default=len(lanes))
        while path[-1] != target:
            path.append(before[target, path[-1]])
        if not waiting:
            return np.stack([points[path[:-1]], points[path[1:]]], axis=1)
        path.append(target ^ 1)
        waiting -= {target, target ^ 1}


def alone(sites: list[Site], limit: float, key: str | None, field: str) -> None:
    """One drone, against the published figure under `key`, or else against the lawnmower."""
    rows = []
    for site in (each for each in sites if not key or each.published[key]):
        (ours, summary, _), mown = planned(site, limit), lawnmower(site)
        amounts = np.array([getattr(each, field) for each in (ours, mown)])
        theirs = float(site.published[key]) if key else amounts[1]
        rows.append((*amounts, theirs, ours.covered, mown.covered, summary["certified"]))
        print(f"  {site.name}: {amounts[0] / theirs:.3f}, {ours}", flush=True)
    ours, mown, theirs, covered, mown_covered, certified = np.array(rows).T
    print(
        f"{field}: {ours.sum() / theirs.sum():.3f} of theirs in all, at most {max(ours / theirs):.3f}; "
        f"at least {covered.min():.3%} covered; {certified.mean():.0%} certified. "
        f"Lawnmower: {mown.sum() / theirs.sum():.3f}, {mown_covered.mean():.2%} covered"
    )


def partial(sites: list[Site], limit: float) -> None:
    """The share that DARP's route covers with the same lanes, against that route's time."""
    ratios = []
    for site in sites:
        share = float(site.published["darp_route_covered_40m_pct"]) / 100
        ours = planned(site, limit, until=share)[0]
        ratios.append(ours.seconds / float(site.published["darp_route_time_s"]))
        print(f"  {site.name}: {ratios[-1]:.3f}, covered {ours.covered:.2%} for {share:.2%}", flush=True)
    print(f"seconds: {np.mean(ratios):.3f} of DARP's on average, at most {max(ratios):.3f}")


def teams(sites: list[Site], limit: float, with_batteries: bool) -> None:
    """Four drones. A battery lasts for about a seventh of the ground, beside the way there and back."""
    spreads, risky = [], 0
    for site in sites:
        speed, far = site.options["speed"], shapely.hausdorff_distance(site.ground, shapely.Point(site.start))
        work = site.ground.area / site.options["spacing"] / speed
        battery = (work / 7 + 2.5 * far / speed + 180) / 0.8 if with_batteries else None
        ours, summary, landings = planned(site, limit, agents=4, battery=battery)
        spreads.append(landings.max() / landings.mean() - 1)
        risky += bool(summary["risks"])
        print(f"  {site.name}: {_team_text(summary, landings)}, {ours}", flush=True)
    within = f"{np.count_nonzero(np.less_equal(spreads, 0.05))} of {len(sites)} within 5%"
    print(f"{np.mean(spreads):.1%} after the mean, at most {max(spreads):.1%}, {within}; {risky} with a risk")


def _team_text(summary: dict, landings: np.ndarray) -> str:
    return (
        f"{landings.max():.0f} s, {landings.max() / landings.mean() - 1:.1%} after the mean, "
        f"{len(summary['sorties'])} sorties, {len(summary['risks'])} risks, "
        f"{summary['certified']:.0%} certified"
    )


def large(limit: float) -> None:
    rng, side = np.random.default_rng(0), math.sqrt(50e6)
    centres = shapely.points(rng.uniform(200, side - 200, (200, 2)))
    zones = shapely.union_all(shapely.buffer(centres, rng.uniform(30, 120, 200)))
    site, began = generated("large", shapely.box(0, 0, side, side), zones), time.process_time()
    ours, summary, landings = planned(site, limit, agents=8, battery="40min", starts=[(side / 2, -100)])
    seconds, megabytes = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{seconds:.0f} s with scoring, {megabytes:.0f} MB; {_team_text(summary, landings)}, {ours}")


def floors(limit: float) -> None:
    """ROS maps, against a sweep on the grid, which is timed from rest to rest too."""
    robot = Site("", None, None, np.zeros(2), {"speed": 0.3, "acceleration": 0.5}, {})
    for path in sorted(set(DATA.glob("ros/*/*.yaml")) - set(DATA.glob("ros/nav2_negate/*"))):
        with tempfile.TemporaryDirectory() as folder:
            options = {"map": path, "robot_radius": 0.2, "time_limit": limit, "export": Path(folder, "a.csv")}
            lanes = solve("survey", **options, **robot.options)
            ours = score(path, options["export"], 0.2, 0.2)
            options |= {"agents": 1, "starts": lanes.problem.pads, "until": lanes.covered, "workers": 1}
            grid = solve("exploration", **options, radius=0.2, return_home=True)
            theirs = score(path, options["export"], 0.2, 0.2)
        seconds = robot.seconds(np.hypot(*np.diff(grid.mission().routes[0].xy, axis=0).T)).sum()
        print(
            f"  {path.parent.name}: {lanes.seconds / seconds:.2f} of the time; said {lanes.covered:.2%}, "
            f"swept {ours.swept / ours.reachable:.2%} (grid {theirs.swept / theirs.reachable:.2%}); "
            f"clearance {ours.clearance:.4f} m, {lanes.certified:.0%} certified",
            flush=True,
        )


def others() -> list[Site]:
    rng, angles = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 14, endpoint=False)
    pipeline = shapely.LineString([(0, 0), (600, 150), (1000, 650), (1700, 800)])
    star = rng.uniform(250, 800, (14, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    fields = [
        affinity.rotate(shapely.box(x, y, x + 500, y + 170), turn)
        for x, y, turn in [(0, 0, 10), (700, 200, 75), (100, 600, 140)]
    ]
    masts = shapely.MultiPoint(rng.uniform(-400, 400, (12, 2))).buffer(35)
    return [
        generated("pipeline", pipeline, corridor=80),
        generated("pipeline as a polygon", pipeline.buffer(40, cap_style="flat")),
        generated("three fields", shapely.union_all(fields)),
        generated("an L", shapely.box(0, 0, 1500, 230) | shapely.box(0, 0, 190, 1200)),
        generated("a star", shapely.Polygon(star)),
        generated("a disc with masts", shapely.Point(0, 0).buffer(600), masts),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", help="of ac300, darp, until, teams, batteries, floors, others, large"
    )
    parser.add_argument("--seconds", type=float, default=10, help="of processor time for each plan")
    parser.add_argument("--every", type=int, default=1, help="take every n-th published area")
    given = parser.parse_args()
    Clock.default_source, limit = ProcessorTime(), given.seconds
    warnings.simplefilter("ignore")
    ac300, darp = (published(kind)[:: given.every] for kind in ("ac300", "darp"))
    rows = {
        "large": lambda: large(4 * limit),
        "ac300": lambda: alone(ac300, limit, "agarwal_time_s", "seconds"),
        "darp": lambda: alone(darp, limit, "eth_length_length_m", "length"),
        "until": lambda: partial(darp, limit),
        "teams": lambda: teams(ac300 + darp, limit, with_batteries=False),
        "batteries": lambda: teams(ac300 + darp, limit, with_batteries=True),
        "floors": lambda: floors(limit / 2),
        "others": lambda: alone(others(), limit, None, "seconds"),
    }
    for name in given.rows or rows:
        print(name)
        rows[name]()


if __name__ == "__main__":
    main()
