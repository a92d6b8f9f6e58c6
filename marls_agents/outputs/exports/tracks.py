"""The team's tracks with their times, as KML and GPX."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from marls_agents.outputs.exports.team_files import decimal
from marls_agents.results.mission import Mission
from marls_envs.common.wording import capitalised
from marls_envs.render.palette import AREA, ZONE, Colour, agent_colours

_START = datetime(2000, 1, 1)
_CLOCK_NOTE = "the mission starts at midnight UTC on 2000-01-01, since a time needs a date"


class _Track(NamedTuple):
    """An agent's positions (T, 2), and their times in ISO 8601."""

    name: str
    lonlat: np.ndarray
    times: list[str]


def as_gpx(mission: Mission) -> tuple[list[str], list[str]]:
    """The file's text, and the notes."""
    notes, altitude = list(mission.notes), mission.altitude
    root = Element("gpx", version="1.1", creator="marls", xmlns="http://www.topografix.com/GPX/1/1")
    heights = [] if altitude is None else ["elevations are above home, and not above the sea"]
    _add(SubElement(root, "metadata"), name="marls mission", desc=_prose([*notes, _CLOCK_NOTE, *heights]))
    for name, (lon, lat) in _homes(mission):
        _add(SubElement(root, "wpt", lat=decimal(lat, 8), lon=decimal(lon, 8)), name=name)
    for track in _tracks(mission):
        segment = SubElement(_add(SubElement(root, "trk"), name=track.name), "trkseg")
        for (lon, lat), time in zip(track.lonlat, track.times, strict=True):
            point = SubElement(segment, "trkpt", lat=decimal(lat, 8), lon=decimal(lon, 8))
            _add(point, **({} if altitude is None else {"ele": decimal(altitude, 3)}), time=time)
    return [_text(root)], notes


def as_kml(mission: Mission) -> tuple[list[str], list[str]]:
    """The file's text, and the notes. A route is a plain line too, since not every reader knows tracks."""
    notes, scene, height = list(mission.notes), mission.scene, mission.altitude or 0.0
    mode = "relativeToGround" if height else "clampToGround"
    spaces = {"xmlns": "http://www.opengis.net/kml/2.2", "xmlns:gx": "http://www.google.com/kml/ext/2.2"}
    root = Element("kml", spaces)
    document = _add(
        SubElement(root, "Document"), name="marls mission", description=_prose([*notes, _CLOCK_NOTE])
    )
    lines, timed, homes = (_folder(document, name) for name in ("Routes", "Tracks", "Homes"))
    for track, colour in zip(_tracks(mission), agent_colours(len(mission.routes), mission.lost), strict=True):
        # A line needs two points, even if the agent never moves.
        points = track.lonlat if len(track.lonlat) > 1 else track.lonlat.repeat(2, axis=0)
        line = SubElement(_placemark(lines, track.name, colour), "LineString")
        _add(line, altitudeMode=mode, coordinates=_coordinates(points, height))
        moving = _add(SubElement(_placemark(timed, track.name, colour), "gx:Track"), altitudeMode=mode)
        for time in track.times:
            _add(moving, when=time)
        for point in _coordinates(track.lonlat, height).split():
            SubElement(moving, "gx:coord").text = point.replace(",", " ")
    for name, lonlat in _homes(mission):
        _add(SubElement(_placemark(homes, name), "Point"), coordinates=_coordinates(lonlat[None], 0))
    for title, polygons, colour in ("Area", scene.area, AREA), ("No-fly", scene.zones, ZONE):
        folder = _folder(document, title) if polygons else document
        for rings in polygons:
            polygon = SubElement(_placemark(folder, title, colour), "Polygon")
            for index, ring in enumerate(rings):
                closed = ring if np.array_equal(ring[0], ring[-1]) else np.vstack([ring, ring[:1]])
                boundary = SubElement(polygon, "innerBoundaryIs" if index else "outerBoundaryIs")
                coordinates = _coordinates(scene.frame.to_input(closed), 0)
                _add(SubElement(boundary, "LinearRing"), coordinates=coordinates)
    return [_text(root)], notes


def _tracks(mission: Mission) -> Iterator[_Track]:
    for agent, route in zip(mission.agents, mission.routes, strict=True):
        xy, seconds = route.track()
        times = [f"{(_START + timedelta(seconds=each)).isoformat()}Z" for each in seconds.tolist()]
        yield _Track(f"Agent {agent}", mission.scene.frame.to_input(xy), times)


def _homes(mission: Mission) -> Iterator[tuple[str, np.ndarray]]:
    sharing: dict[tuple[float, ...], list[str]] = {}
    for agent, route in zip(mission.agents, mission.routes, strict=True):
        sharing.setdefault(tuple(route.home), []).append(str(agent))
    for home, agents in sharing.items():
        whose = "" if len(sharing) == 1 else f" of {', '.join(agents)}"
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


def _coordinates(lonlat: np.ndarray, height: float) -> str:
    return " ".join(f"{decimal(lon, 8)},{decimal(lat, 8)},{decimal(height, 3)}" for lon, lat in lonlat)


def _prose(notes: list[str]) -> str:
    return " ".join(f"{capitalised(note)}." for note in notes)


def _text(root: Element) -> str:
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
