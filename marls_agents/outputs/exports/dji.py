"""DJI's WPML: a `.kmz` that holds a route twice, as `template.kml` to edit and as `waylines.wpml` to fly.

The file is WPML 1.0.2, and names a Mavic 3E. The drone stops at every waypoint, lands at the last, and
carries on if it loses the remote control. Heights are above the take-off point, speeds are capped at 15 m/s,
and there is no fence.
"""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from marls_agents.outputs.exports.team_files import decimal, xml_text
from marls_agents.results.mission import Mission, VehicleRoute

MARK = "PK.{28}wpmz/"
"""A zip file's first member is named from its 31st byte."""
MOST_SPEED, _MOST_WAYPOINTS = 15.0, 65_535
_SPACES = {"xmlns": "http://www.opengis.net/kml/2.2", "xmlns:wpml": "http://www.dji.com/wpmz/1.0.2"}
_MAVIC_3E, _ITS_CAMERA = 77, 66
_HEADING = {"waypointHeadingMode": "followWayline", "waypointHeadingPathMode": "followBadArc"}
_STOP = "toPointAndStopWithDiscontinuityCurvature"
_MOUNT = {"payloadPositionIndex": 0}
_LOOK_DOWN = {
    "gimbalHeadingYawBase": "north",
    "gimbalRotateMode": "absoluteAngle",
    **{"gimbalPitchRotateEnable": 1, "gimbalPitchRotateAngle": -90},
    **{f"gimbal{axis}Rotate{part}": 0 for axis in ("Roll", "Yaw") for part in ("Enable", "Angle")},
    **{"gimbalRotateTimeEnable": 0, "gimbalRotateTime": 0, **_MOUNT},
}


def as_kmz(mission: Mission) -> tuple[list[bytes], list[str]]:
    """The content of each route's file, and the notes."""
    notes = [*mission.notes, "the .kmz files name a Mavic 3E, for DJI Pilot 2; DJI Fly cannot import them"]
    if mission.scene.zones or mission.fence:
        notes.append("a .kmz file holds no fence, and a return to home flies straight through any zone")
    if (speed := max(route.speeds.max(initial=0) for route in mission.routes)) > MOST_SPEED + 1e-6:
        notes.append(f"a Mavic 3E flies at most {MOST_SPEED:g} m/s, so at {speed:g} m/s it will be late")
    if (most := max(len(route.xy) for route in mission.routes)) > _MOST_WAYPOINTS:
        raise ValueError(f"a mission would have {most:,} waypoints, and DJI allows {_MOST_WAYPOINTS:,}")
    contents = []
    for route in mission.routes:
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            for name, editable in ("template.kml", True), ("waylines.wpml", False):
                text = xml_text(_document(mission, route, editable))
                archive.writestr(zipfile.ZipInfo(f"wpmz/{name}"), text, zipfile.ZIP_DEFLATED)
        contents.append(stream.getvalue())
    return contents, notes


def _document(mission: Mission, route: VehicleRoute, editable: bool) -> Element:
    places = mission.positions(route).tolist()
    speeds = route.speeds.clip(max=MOST_SPEED).tolist() or [1.0]
    speeds.append(speeds[-1])  # a waypoint's speed is that of the leg that leaves it
    places += places * (len(speeds) - len(places))  # a route needs two waypoints, even if it only hovers
    top = max(height for *_, height in places)
    root = Element("kml", _SPACES)
    document = SubElement(root, "Document")
    config = {
        "flyToWaylineMode": "safely",
        "finishAction": "autoLand" if route.returns else "noAction",
        "exitOnRCLost": "goContinue",  # the route keeps out of the zones, and going home would not
        "executeRCLostAction": "goBack",
        "takeOffSecurityHeight": min(max(places[0][2], 2.0), 1500.0),
        "globalTransitionalSpeed": speeds[0],
        "globalRTHHeight": top,
        "droneInfo": {"droneEnumValue": _MAVIC_3E, "droneSubEnumValue": 0},
        "payloadInfo": {"payloadEnumValue": _ITS_CAMERA, **_MOUNT},
    }
    _fill(document, missionConfig=config)
    folder = _fill(SubElement(document, "Folder"), templateId=0, autoFlightSpeed=max(speeds))
    if editable:
        system = {"coordinateMode": "WGS84", "heightMode": "relativeToStartPoint"}
        _fill(folder, templateType="waypoint", waylineCoordinateSysParam=system, globalHeight=top)
        _fill(folder, gimbalPitchMode="manual", globalWaypointHeadingParam=_HEADING)
        _fill(folder, globalWaypointTurnMode=_STOP, globalUseStraightLine=1)
    else:
        _fill(folder, waylineId=0, executeHeightMode="relativeToStartPoint")
    marks = [SubElement(folder, "Placemark") for _ in places]
    for index, (mark, (lon, lat, height), speed) in enumerate(zip(marks, places, speeds, strict=True)):
        SubElement(SubElement(mark, "Point"), "coordinates").text = f"{decimal(lon, 8)},{decimal(lat, 8)}"
        _fill(mark, index=index, waypointSpeed=speed, useStraightLine=1)
        if editable:
            _fill(mark, height=height, ellipsoidHeight=height, useGlobalHeight=0, useGlobalSpeed=0)
            _fill(mark, useGlobalHeadingParam=1, useGlobalTurnParam=1)
        else:
            turn = {"waypointTurnMode": _STOP, "waypointTurnDampingDist": 0}
            _fill(mark, executeHeight=height, waypointHeadingParam=_HEADING, waypointTurnParam=turn)
    for number, (first, last, trigger, action, settings) in enumerate(_actions(route)):
        group = SubElement(marks[first], "wpml:actionGroup")
        _fill(group, actionGroupId=number, actionGroupStartIndex=first, actionGroupEndIndex=last)
        _fill(group, actionGroupMode="sequence", actionTrigger=trigger)
        _fill(
            group, action={"actionId": 0, "actionActuatorFunc": action, "actionActuatorFuncParam": settings}
        )
    return root


def _actions(route: VehicleRoute) -> Iterator[tuple[int, int, dict[str, Any], str, dict[str, Any]]]:
    """Each action's first and last waypoint, its trigger, its name and its settings."""
    on_arrival, spacings = {"actionTriggerType": "reachPoint"}, [*route.photo_spacings.tolist(), 0]
    if any(spacings):
        yield 0, 0, on_arrival, "gimbalRotate", _LOOK_DOWN
    for index, (wait, spacing) in enumerate(zip(route.waits.tolist(), spacings, strict=True)):
        if wait:
            yield index, index, on_arrival, "hover", {"hoverTime": wait}
        if spacing and spacing != spacings[index - 1]:
            last = next(stop for stop in range(index, len(spacings)) if spacings[stop] != spacing)
            trigger = {"actionTriggerType": "multipleDistance", "actionTriggerParam": spacing}
            yield index, last, trigger, "takePhoto", {**_MOUNT, "useGlobalPayloadLensIndex": 1}


def _fill(parent: Element, **children: Any) -> Element:
    for tag, value in children.items():
        child = SubElement(parent, f"wpml:{tag}")
        if isinstance(value, dict):
            _fill(child, **value)
        else:
            child.text = decimal(value, 3) if isinstance(value, float) else str(value)
    return parent
