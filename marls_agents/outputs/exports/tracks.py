"""The team's tracks with their times, as KML and GPX.

The mission starts at midnight UTC on 2000-01-01. GPX has a track for each agent and a waypoint for each home.
KML has the folders `Routes`, `Tracks`, `Homes`, `Area`, `No-fly` and `Fence`. Heights are above home, or with
terrain above the sea.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from marls_agents.outputs.exports.team_files import decimal, xml_text
from marls_agents.results.mission import Mission
from marls_envs.common.wording import capitalised
from marls_envs.render.palette import AREA, ZONE, Colour, agent_colours

_START = datetime(2000, 1, 1)
_CLOCK_NOTE = "the mission starts at midnight UTC on 2000-01-01, since a time needs a date"


class _Track(NamedTuple):
    """An agent's positions (T, 3), and their times in ISO 8601."""

    name: str
    agent: int
    points: np.ndarray
    times: list[str]


def as_gpx(mission: Mission) -> tuple[list[str], list[str]]:
    """The file's text, and the notes."""
    notes, airborne = list(mission.notes), _in_the_air(mission)
    above_home = airborne and mission.routes[0].elevation is None
    root = Element("gpx", version="1.1", creator="marls", xmlns="http://www.topografix.com/GPX/1/1")
    heights = ["elevations are above home, and not above the sea"] if above_home else []
    _add(SubElement(root, "metadata"), name="marls mission", desc=_prose([*notes, _CLOCK_NOTE, *heights]))
    for name, (lon, lat) in _homes(mission):
        _add(SubElement(root, "wpt", lat=decimal(lat, 8), lon=decimal(lon, 8)), name=name)
    for track in _tracks(mission):
        segment = SubElement(_add(SubElement(root, "trk"), name=track.name), "trkseg")
        for (lon, lat, height), time in zip(track.points, track.times, strict=True):
            point = SubElement(segment, "trkpt", lat=decimal(lat, 8), lon=decimal(lon, 8))
            _add(point, **({"ele": decimal(height, 3)} if airborne else {}), time=time)
    return [xml_text(root)], notes


def as_kml(mission: Mission) -> tuple[list[str], list[str]]:
    """The file's text, and the notes. A route is a plain line too, since not every reader knows tracks."""
    notes, scene = list(mission.notes), mission.scene
    mode = "relativeToGround" if _in_the_air(mission) else "clampToGround"
    if mission.routes[0].elevation is not None:
        mode = "absolute"
    spaces = {"xmlns": "http://www.opengis.net/kml/2.2", "xmlns:gx": "http://www.google.com/kml/ext/2.2"}
    root = Element("kml", spaces)
    document = _add(
        SubElement(root, "Document"), name="marls mission", description=_prose([*notes, _CLOCK_NOTE])
    )
    lines, timed, homes = (_folder(document, name) for name in ("Routes", "Tracks", "Homes"))
    colours = agent_colours(max([*mission.agents, *mission.lost]) + 1)
    for track in _tracks(mission):
        colour = colours[track.agent]
        # A line needs two points, even if the agent never moves.
        points = track.points if len(track.points) > 1 else track.points.repeat(2, axis=0)
        line = SubElement(_placemark(lines, track.name, colour), "LineString")
        _add(line, altitudeMode=mode, coordinates=_coordinates(points))
        moving = _add(SubElement(_placemark(timed, track.name, colour), "gx:Track"), altitudeMode=mode)
        for time in track.times:
            _add(moving, when=time)
        for point in _coordinates(track.points).split():
            SubElement(moving, "gx:coord").text = point.replace(",", " ")
    for name, lonlat in _homes(mission):
        _add(SubElement(_placemark(homes, name), "Point"), coordinates=_coordinates(lonlat[None]))
    shapes = ("Area", scene.area, AREA), ("No-fly", scene.zones, ZONE), ("Fence", mission.fence, AREA)
    for title, polygons, colour in shapes:
        folder = _folder(document, title) if polygons else document
        for rings in polygons:
            polygon = SubElement(_placemark(folder, title, colour), "Polygon")
            for index, ring in enumerate(rings):
                closed = ring if np.array_equal(ring[0], ring[-1]) else np.vstack([ring, ring[:1]])
                boundary = SubElement(polygon, "innerBoundaryIs" if index else "outerBoundaryIs")
                coordinates = _coordinates(scene.frame.to_input(closed))
                _add(SubElement(boundary, "LinearRing"), coordinates=coordinates)
    return [xml_text(root)], notes


def _in_the_air(mission: Mission) -> bool:
    return mission.altitude is not None or mission.routes[0].heights is not None


def _tracks(mission: Mission) -> Iterator[_Track]:
    """A wait is two points at one place. A drone's track begins and ends on the ground."""
    for agent, route in zip(mission.agents, mission.routes, strict=True):
        kept = np.column_stack([np.full(len(route.xy), True), route.waits > 0]).ravel()
        points = mission.positions(route).repeat(2, axis=0)[kept]
        seconds = np.column_stack([route.arrive, route.leave]).ravel()[kept]
        if route.landed and route.from_home:
            points, seconds = np.vstack([points[0] * [1, 1, 0], points]), np.append(route.launch, seconds)
        if route.landed and route.returns:
            points, seconds = np.vstack([points, points[-1] * [1, 1, 0]]), np.append(seconds, route.landed)
        points[:, 2] += route.elevation or 0
        times = [f"{(_START + timedelta(seconds=each)).isoformat()}Z" for each in seconds.tolist()]
        yield _Track(
            f"Agent {agent}" + (f", sortie {route.sortie[1]}" if route.sortie else ""), agent, points, times
        )


def _homes(mission: Mission) -> Iterator[tuple[str, np.ndarray]]:
    sharing: dict[tuple[float, ...], list[str]] = {}
    for agent, route in zip(mission.agents, mission.routes, strict=True):
        sharing.setdefault(tuple(route.home), []).append(str(agent))
    for home, agents in sharing.items():
        whose = "" if len(sharing) == 1 else f" of {', '.join(dict.fromkeys(agents))}"
        yield f"Home{whose}", mission.scene.frame.to_input(home)


def _add(parent: Element, **children: str) -> Element:
    for tag, text in children.items():
        SubElement(parent, tag).text = text
    return parent


def _folder(document: Element, name: str) -> Element:
    return _add(SubElement(document, "Folder"), name=name)


def _placemark(folder: Element, name: str, colour: Colour | None = None) -> Element:
    placemark = _add(SubElement(folder, "Placemark"), name=name)
    if colour is not None:
        style = SubElement(placemark, "Style")
        backwards = bytes(colour[::-1]).hex()  # KML's order is aabbggrr
        _add(SubElement(style, "LineStyle"), color=f"ff{backwards}", width="2")
        _add(SubElement(style, "PolyStyle"), color=f"40{backwards}")
    return placemark


def _coordinates(points: np.ndarray) -> str:
    """Of points (N, 3), or (N, 2) on the ground."""
    rows = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return " ".join(f"{decimal(lon, 8)},{decimal(lat, 8)},{decimal(height, 3)}" for lon, lat, height in rows)


def _prose(notes: list[str]) -> str:
    return " ".join(f"{capitalised(note)}." for note in notes)
