"""The formats that a plan can be exported in, what each needs, and which files it writes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.outputs.exports import dji, mavlink, nav2, team_files, tracks
from marls_agents.outputs.exports.geopackage import check_geopackage, export_geopackage
from marls_agents.outputs.exports.tables import export_csv, export_curve, export_geojson
from marls_agents.results.flight import flown
from marls_agents.results.mission import Mission, VehicleRoute
from marls_agents.results.records import axes_of
from marls_agents.results.result import Result
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import capitalised
from marls_envs.geo.geometry import Frame
from marls_envs.model.scene import Scene
from marls_envs.options.types import Context, Length

_ALTITUDE = Length(may_be_zero=False)
_NOT_FLOWN = (
    "no mission from marls has been flown, on a drone or in a simulator: check each before you fly it"
)


def _why_not_on_globe(scene: Scene) -> str | None:
    if scene.frame.kind == "lonlat":
        return None
    return f"this format needs longitude and latitude, and this problem has x and y in {scene.frame.unit}"


class _MissionFormat(NamedTuple):
    """A format for vehicles.

    texts: gives the text of each file, and the notes.
    why_not: the reason why a scene cannot be exported in it, if there is one.
    mark: if each route has a file, a regular expression for how it begins.
    notes_suffix: of a file for the notes, if the format cannot hold them.
    for_drones: an autopilot flies it.  by_sortie: its names have a sortie's number, even for one.
    """

    texts: Callable[[Mission], tuple[Sequence[str | bytes], list[str]]]
    why_not: Callable[[Scene], str | None] = _why_not_on_globe
    mark: str | None = None
    notes_suffix: str | None = None
    has_altitude: bool = True
    for_drones: bool = False
    by_sortie: bool = False


_TABLES = {".csv": export_csv, ".geojson": export_geojson, ".gpkg": export_geopackage}
_DRONES = partial(_MissionFormat, for_drones=True)
_MISSIONS = {
    ".waypoints": _DRONES(mavlink.as_waypoints, mark=mavlink.HEADER, notes_suffix=".notes.txt"),
    ".plan": _DRONES(mavlink.as_plan, mark=mavlink.PLAN_MARK, notes_suffix=".plan.txt", by_sortie=True),
    ".kmz": _DRONES(dji.as_kmz, mark=dji.MARK, notes_suffix=".kmz.txt", by_sortie=True),
    ".yaml": _MissionFormat(nav2.as_nav2, nav2.why_not_nav2, nav2.HEADER, has_altitude=False),
    ".kml": _MissionFormat(tracks.as_kml),
    ".gpx": _MissionFormat(tracks.as_gpx),
}
SUFFIXES = (*_TABLES, *_MISSIONS)


class Exported(NamedTuple):
    """The files that an export wrote, and notes on what was assumed and what to beware of."""

    files: list[Path]
    notes: list[str]


def export(plan: Result, path: PathLike, altitude: float | str | None = None) -> Exported:
    """Write a plan for other programs. The ending of `path` chooses the format.

    `.csv`, `.geojson` and `.gpkg` hold the routes step by step, or the sites and whom they serve.
    If a range of numbers of sites was compared, their curve goes beside that, as `F.csv.sizes.csv` or the
    like. `.waypoints` (MAVLink) and `.yaml` (Nav2) are missions with a file for each agent, `F.0.yaml` and so
    on. `.plan` (QGroundControl) and `.kmz` (DJI) have one for each sortie, `F.AGENT.SORTIE.plan`. `.kml` and
    `.gpx` hold the team's tracks.

    altitude: in metres above home, or with a unit; by default, the one that the plan was made with.
    """
    scene, suffix = plan.scene, _suffix(path)
    height = checked_altitude(plan.altitude if altitude is None else altitude)
    check_export(path, scene)
    if suffix in _TABLES:
        records = plan.records()
        _TABLES[suffix](records, scene.frame if scene else Frame(), path)
        files = [Path(path)]
        if plan.team_sizes and "mean" in plan.team_sizes[-1]:
            files.append(_curve_file(path))
            export_curve(plan.team_sizes, files[-1])
        return Exported(files, list(records.notes))
    kind, mission = _MISSIONS[suffix], plan.mission()._replace(altitude=height)
    check_export(path, scene, max(mission.agents) + 1)
    if height is not None and mission.routes[0].heights is not None:
        raise ValueError(f"{path}: this plan has heights of its own, so plan again for another altitude")
    if kind.for_drones and mission.dense:
        raise ValueError(f"{path}: a sweep of a floor is not for drones; export a .kml, .geojson or .csv")
    if mission.routes[0].heights is None and (
        kind.for_drones or (mission.acceleration and kind.has_altitude)
    ):
        mission = flown(mission)[0]
    routes = [
        route._replace(sortie=route.sortie or (agent, 0)) if kind.by_sortie else route
        for agent, route in zip(mission.agents, mission.routes, strict=True)
        if not (kind.by_sortie and route.grounded)
    ]
    if not routes:
        raise ValueError(f"{path}: no drone takes off, so there is no mission to write")
    texts, notes = kind.texts(mission := mission._replace(routes=routes))
    files = [Path(path)]
    if kind.mark:
        numbers = (route.sortie or [agent] for agent, route in zip(mission.agents, routes, strict=True))
        files = [team_files.agent_file(path, *each) for each in numbers]
    contents = dict(zip(files, texts, strict=True))
    if kind.notes_suffix:
        notes = list(dict.fromkeys([*notes, *_timetable(files, routes), _NOT_FLOWN]))
        title = f"Notes on {', '.join(file.name for file in files)}\n"
        lines = "".join(f"- {capitalised(note)}.\n" for note in notes)
        contents[Path(path).with_suffix(kind.notes_suffix)] = title + lines
    team_files.write_together(contents)
    for file in team_files.existing_files(path).values():
        if kind.mark and file not in contents and team_files.is_mission(file, kind.mark):
            notes.append(f"{file} is from an earlier plan, and is now {team_files.set_aside(file)}")
    return Exported(files, notes)


def _timetable(files: list[Path], routes: list[VehicleRoute]) -> list[str]:
    """A mission cannot wait on the ground, so the pilot has to."""
    launches = sorted((round(route.launch), file.name) for file, route in zip(files, routes, strict=True))
    times = ", ".join(f"{name} at {timedelta(seconds=seconds)}" for seconds, name in launches)
    return [f"start each mission on time, counted from the first: {times}"] if launches[-1][0] else []


def check_export(path: PathLike, scene: Scene | None, n_agents: int = 0) -> None:
    """Raise a `ValueError` if a result on `scene` cannot be exported, or its agents' files be written."""
    suffix = _suffix(path)
    if suffix not in SUFFIXES:
        raise ValueError(f"{path}: an export's name must end in {' or '.join(SUFFIXES)}")
    name = {".geojson": "GeoJSON", ".gpkg": "a GeoPackage"}.get(suffix)
    if name and not axes_of(scene):
        raise ValueError(f"{path}: this problem has no coordinates, which {name} needs; export a .csv")
    if suffix == ".gpkg":
        check_geopackage(path)
    if suffix in _TABLES:
        return
    kind = _MISSIONS[suffix]
    if scene is None or scene.place_xy is None:
        raise ValueError(f"{path}: this problem has no coordinates, which a mission needs; export a .csv")
    if scene.one_shot:
        raise ValueError(f"{path}: sites that do not move have no routes; export a .csv, .geojson or .gpkg")
    if why := kind.why_not(scene):
        others = [other for other, each in _MISSIONS.items() if not each.why_not(scene)]
        raise ValueError(f"{path}: {why}. It can be exported as {', '.join([*others, *_TABLES])}")
    # The user never typed these names, so only another mission may be written over.
    for (agent, *_), file in team_files.existing_files(path).items():
        if kind.mark and agent < n_agents and not team_files.is_mission(file, kind.mark):
            raise ValueError(f"{path} would overwrite {file}, which is not a mission: choose another name")


def files_at_stake(path: PathLike) -> list[PathLike]:
    """Every file that exporting to this name could replace or rename, whatever the team's size.

    The name itself is among them, unless it may be that of the saved plan, which `F.0.0.plan` leaves alone.
    """
    kind = _MISSIONS.get(_suffix(path))
    if kind is None or kind.mark is None:
        return [path, *([] if kind else [_curve_file(path)])]
    first = (0, 0) if kind.by_sortie else (0,)
    files = {first: team_files.agent_file(path, *first)} | team_files.existing_files(path)
    notes = [Path(path).with_suffix(kind.notes_suffix)] if kind.notes_suffix else []
    return [*([] if _suffix(path) == ".plan" else [path]), *files.values(), *notes]


def _curve_file(path: PathLike) -> Path:
    """Beside an export of sites, if several numbers of them were compared."""
    return Path(f"{path}.sizes.csv")


def checked_altitude(altitude: Any) -> float | None:
    return None if altitude is None else float(_ALTITUDE.convert(altitude, option("altitude"), Context()))


def has_altitude(path: PathLike) -> bool:
    return _suffix(path) in _MISSIONS and _MISSIONS[_suffix(path)].has_altitude


def is_for_drones(path: PathLike) -> bool:
    return _suffix(path) in _MISSIONS and _MISSIONS[_suffix(path)].for_drones


def _suffix(path: PathLike) -> str:
    return Path(path).suffix.lower()
