"""A plain check of exported missions against their input files. It shares no code with marls.

Each check returns its breaches in words, and an empty list if there are none. Lengths are metres.
"""

import json
from datetime import datetime
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import shapely
import yaml
from PIL import Image
from pyproj import Proj

CLOSE = 0.005
"""Files round their coordinates, to a millimetre or so."""
TICK = 0.05


class Track(NamedTuple):
    """A vehicle goes steadily from each of `points` (N, 2) to the next, and then stays at the last."""

    times: np.ndarray
    points: np.ndarray

    def at(self, time):
        return np.stack([np.interp(time, self.times, axis) for axis in self.points.T], axis=-1)

    def line(self):
        return shapely.LineString([*self.points, self.points[-1]])


def track(timed_points):
    times, points = zip(*timed_points, strict=True)
    return Track(np.array(times, float), np.array(points, float))


# Reading


def plane_at(lon, lat):
    """From (longitude, latitude) to metres east and north of a point."""
    projection = Proj(proj="tmerc", lon_0=lon, lat_0=lat, ellps="WGS84")
    return lambda lonlat: np.stack(projection(*np.asarray(lonlat, float).T), axis=-1)


def team_files(name):
    files, name = [], Path(name)
    while (file := name.with_name(f"{name.stem}.{len(files)}{name.suffix}")).exists():
        files.append(file)
    assert files, f"there are no files for {name}"
    return files


def read_waypoints(file, plane):
    """The path of a MAVLink mission, at a steady speed. For its true times, see `fly`."""
    header, *lines = Path(file).read_text().splitlines()
    assert header == "QGC WPL 110"
    home, *items = ([float(field) for field in line.split("\t")] for line in lines)
    takes_off = not items or any(item[3] == 22 for item in items)
    first = home if takes_off else items[0]
    now, here, speed = 0.0, plane([first[9], first[8]]), np.nan
    passed = [(now, here)]
    for _, _, _, command, seconds, new_speed, _, _, lat, lon, _, _ in items:
        if command == 178:  # change speed
            speed = new_speed
        elif command == 93:  # delay
            now += seconds
        else:
            assert command in (16, 17, 21, 22), f"{file}: command {command:g} could go anywhere"
            length = np.linalg.norm(plane([lon, lat]) - here)
            now, here = now + (length and length / speed), plane([lon, lat])
        passed.append((now, here))
    assert np.isfinite(now), f"{file}: a leg has no speed"
    return track(passed)


class Flight(NamedTuple):
    """A drone's `points` (T, 3) at every `TICK`, from the start of its mission to its end."""

    points: np.ndarray

    @property
    def seconds(self):
        return (len(self.points) - 1) * TICK


def fly(file, plane, acceleration=2.5):
    """Simulate a MAVLink mission from rest to rest, with ArduPilot's vertical speeds."""
    home, *items = (
        [float(field) for field in line.split("\t")] for line in Path(file).read_text().splitlines()[1:]
    )
    first = items[0] if items and items[0][3] != 22 else home
    times, points, speed = [0.0], [np.append(plane([first[9], first[8]]), first[10])], np.nan

    def reach(point, seconds):
        times.append(times[-1] + seconds)
        points.append(point)

    for _, _, _, command, seconds, new_speed, _, _, lat, lon, height, _ in items:
        here = points[-1]
        if command == 178:
            speed = new_speed
        elif command == 93:
            assert here[2] > 0, "it waits on the ground, and its motors disarm"
            reach(here, seconds)
        elif command == 22:
            reach(np.append(here[:2], height), height / 2.5)
        elif command == 21:
            assert np.linalg.norm(plane([lon, lat]) - here[:2]) < CLOSE
            reach(np.append(here[:2], min(here[2], 10)), max(here[2] - 10, 0) / 1.5)
            reach(np.append(here[:2], 0), points[-1][2] / 0.5)
        elif length := np.linalg.norm((there := np.append(plane([lon, lat]), height)) - here):
            # The speed at each point of a leg is the most that it can have reached, and can still brake from.
            done = length * (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
            speeds = np.minimum(speed, np.sqrt(2 * acceleration * np.minimum(done, length - done).clip(0)))
            for share, piece in zip(
                done[1:] / length, 2 * np.diff(done) / (speeds[1:] + speeds[:-1]), strict=True
            ):
                reach(here + share * (there - here), piece)
    return Flight(Track(np.array(times), np.array(points)).at(np.arange(0, times[-1] + TICK, TICK)))


def least_gaps(flights, depot=None, radius=0.0):
    """The least distance between two drones in space, and on the plane unless either is near the depot."""
    ticks, in_space, on_plane = max(len(each.points) for each in flights), np.inf, np.inf
    padded = [np.pad(each.points, ((0, ticks - len(each.points)), (0, 0)), "edge") for each in flights]
    for one, other in combinations(padded, 2):
        gaps = np.linalg.norm(one[:, :2] - other[:, :2], axis=1)
        if depot is not None:
            away = np.minimum(*(np.linalg.norm(each[:, :2] - depot, axis=1) for each in (one, other)))
            gaps = gaps[away > radius + CLOSE]
        in_space = min(in_space, np.linalg.norm(one - other, axis=1).min())
        on_plane = min(on_plane, gaps.min(initial=np.inf))
    return in_space, on_plane


def read_nav2(file):
    """In seconds if the file has them, or else in steps."""
    passed = []
    for stop in yaml.safe_load(Path(file).read_text())["waypoints"].values():
        timed = "time" in stop
        times = (stop["time"], stop["time"] + stop["wait"]) if timed else (stop["step"], stop["leave_step"])
        passed += [(time, stop["pose"][:2]) for time in times]
    return track(passed)


def read_gpx(file, plane):
    tracks = []
    for segment in ElementTree.parse(file).iterfind(".//{*}trkseg"):
        times = [datetime.fromisoformat(point.findtext("{*}time")).timestamp() for point in segment]
        points = plane([(point.get("lon"), point.get("lat")) for point in segment])
        tracks.append(Track(np.array(times), points))
    start = min(each.times[0] for each in tracks)
    return [each._replace(times=each.times - start) for each in tracks]


def read_zones(file, plane):
    """The shapes of a GeoJSON file as one, each widened by its `radius`."""
    zones = []
    for feature in json.loads(Path(file).read_text(encoding="utf-8"))["features"]:
        shape = shapely.transform(shapely.geometry.shape(feature["geometry"]), plane)
        zones.append(shape.buffer(feature["properties"].get("radius", 0), quad_segs=64))
    return shapely.union_all(zones)


def read_area(file):
    """The polygons of a KML file as one shape, and the plane that it is on."""
    polygons = []
    for polygon in ElementTree.parse(file).iterfind(".//{*}Polygon"):
        (outline,), holes = (
            [
                [[float(number) for number in point.split(",")[:2]] for point in ring.text.split()]
                for ring in polygon.iterfind(f"{{*}}{side}BoundaryIs//{{*}}coordinates")
            ]
            for side in ("outer", "inner")
        )
        polygons.append(shapely.Polygon(outline, holes))
    degrees = shapely.union_all(polygons)
    plane = plane_at(degrees.centroid.x, degrees.centroid.y)
    return shapely.transform(degrees, plane), plane


def read_walls(file):
    """The squares of a ROS map's image that are not free, and the image's own outline."""
    keys = yaml.safe_load(Path(file).read_text())
    grey = np.asarray(Image.open(Path(file).parent / keys["image"]).convert("L"))[::-1] / 255
    rows, columns = np.nonzero((grey if keys.get("negate") else 1 - grey) >= keys["free_thresh"])
    size, (left, bottom, _) = keys["resolution"], keys["origin"]
    x, y = left + size * columns, bottom + size * rows
    outline = shapely.box(left, bottom, left + size * grey.shape[1], bottom + size * grey.shape[0])
    return shapely.box(x, y, x + size, y + size), outline


# Checking


def not_home(tracks, homes=None):
    homes = [each.points[0] for each in tracks] if homes is None else homes
    gaps = [np.linalg.norm(each.points[-1] - home) for each, home in zip(tracks, homes, strict=True)]
    return [f"agent {agent} ends {gap:.2f} from home" for agent, gap in enumerate(gaps) if gap > CLOSE]


def late(tracks, durations):
    """One duration for all, or one for each."""
    return [
        f"agent {agent} takes {each.times[-1]:.2f}, and has {allowed:g}"
        for agent, (each, allowed) in enumerate(
            zip(tracks, np.broadcast_to(durations, len(tracks)), strict=True)
        )
        if each.times[-1] > allowed * (1 + 1e-4) + 0.01
    ]


def too_near(tracks, separation, move, depots=None):
    """At all times, and not only at waypoints. Even with no separation, nobody may pass through another.

    A pair that shares a depot is excused while either is on it, or on the one `move` to or from it.
    """
    depots = [each.points[0] for each in tracks] if depots is None else depots
    tracks, breaches = [_in_moves(each, move) for each in tracks], []
    for pair in combinations(range(len(tracks)), 2):
        one, other = (tracks[agent] for agent in pair)
        times = np.union1d(one.times, other.times)
        # Times that differ only by rounding are one; and after the last, both stay where they are.
        times = np.append(times[np.diff(times, append=np.inf) > 1e-5 * times[-1]], times[-1] + 1)
        offsets = one.at(times) - other.at(times)
        paths = shapely.linestrings(np.stack([offsets[:-1], offsets[1:]], axis=1))
        gaps = shapely.distance(paths, shapely.Point(0, 0))
        if np.linalg.norm(depots[pair[0]] - depots[pair[1]]) < CLOSE:
            middles = (times[:-1] + times[1:]) / 2
            gaps[_at_depot(one, middles, depots[pair[0]]) | _at_depot(other, middles, depots[pair[0]])] = (
                np.inf
            )
        breaches += [
            f"agents {pair[0]} and {pair[1]} are {gaps[at]:.3f} apart "
            f"between {times[at]:.2f} and {times[at + 1]:.2f}"
            for at in np.flatnonzero(gaps < max(separation * (1 - 1e-3) - CLOSE, CLOSE))
        ]
    return breaches


def _in_moves(whole, move):
    """The same track, with each straight run cut into single moves."""
    times = [whole.times[:1]]
    for (start, end), length in zip(
        pairwise(whole.times), np.linalg.norm(np.diff(whole.points, axis=0), axis=1), strict=True
    ):
        times.append(np.linspace(start, end, max(round(length / move), 1) + 1)[1:])
    times = np.unique(np.concatenate(times))
    return Track(times, whole.at(times))


def _at_depot(moves, times, depot):
    """Whether the move or wait that is under way at each time begins or ends on the depot."""
    docked = np.linalg.norm(moves.points - depot, axis=1) < 4 * CLOSE
    ahead = np.searchsorted(moves.times, times)
    return docked[ahead - 1] | docked[np.minimum(ahead, len(docked) - 1)]


def near_walls(tracks, map_file, radius):
    squares, outline = read_walls(map_file)
    walls, breaches = shapely.STRtree(squares), []
    for agent, each in enumerate(tracks):
        if not outline.covers(each.line()):
            breaches.append(f"agent {agent} leaves the map")
        for leg in pairwise([*each.points, each.points[-1]]):
            gap = walls.query_nearest(shapely.LineString(leg), return_distance=True)[1].min(initial=np.inf)
            if gap < max(radius - 1e-5, 1e-9):
                breaches.append(f"agent {agent} is {gap:.3f} from a wall between {leg[0]} and {leg[1]}")
    return breaches


def in_zones(tracks, zones):
    inside = [each.line().intersection(zones.buffer(-CLOSE)) for each in tracks]
    return [
        f"agent {agent} flies {part.length:.2f} in a zone"
        for agent, part in enumerate(inside)
        if not part.is_empty
    ]


def swept_share(tracks, area, radius):
    swept = shapely.union_all([each.line().buffer(radius, quad_segs=32) for each in tracks])
    return swept.intersection(area).area / area.area


def misreported(tracks, area, radius, reported):
    share = swept_share(tracks, area, radius)
    return [f"the legs sweep {share:.1%}, and not {reported:.1%}"] * (abs(share - reported) > 0.02)
