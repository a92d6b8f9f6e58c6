"""The formats that a plan can be exported in, what each needs, and which files it writes."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.outputs.exports import mavlink, nav2, team_files, tracks
from marls_agents.outputs.exports.geopackage import check_geopackage, export_geopackage
from marls_agents.outputs.exports.tables import export_csv, export_geojson
from marls_agents.results.mission import Mission
from marls_agents.results.records import axes_of
from marls_agents.results.result import Result
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import capitalised
from marls_envs.geo.geometry import Frame
from marls_envs.model.scene import Scene
from marls_envs.options.types import Context, Length

_ALTITUDE = Length(may_be_zero=False)


def _why_not_on_globe(scene: Scene) -> str | None:
    if scene.frame.kind == "lonlat":
        return None
    return f"this format needs longitude and latitude, and this problem has x and y in {scene.frame.unit}"


class _MissionFormat(NamedTuple):
    """A format for vehicles.

    texts: gives the text of each file, and the notes.
    why_not: the reason why a scene cannot be exported in it, if there is one.
    header: how each agent's file begins, if each has one.
    holds_notes: or else they go in a file of their own.
    """

    texts: Callable[[Mission], tuple[list[str], list[str]]]
    why_not: Callable[[Scene], str | None] = _why_not_on_globe
    header: str | None = None
    holds_notes: bool = True
    has_altitude: bool = True


_TABLES = {".csv": export_csv, ".geojson": export_geojson, ".gpkg": export_geopackage}
_MISSIONS = {
    ".waypoints": _MissionFormat(mavlink.as_waypoints, header=mavlink.HEADER, holds_notes=False),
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
    `.waypoints` (MAVLink) and `.yaml` (Nav2) are missions with a file for each agent, `F.0.yaml` and so on.
    `.kml` and `.gpx` hold the team's tracks.

    altitude: in metres above home, or with a unit; by default, the one that the plan was made with.
    """
    scene, suffix = plan.scene, _suffix(path)
    height = checked_altitude(plan.altitude if altitude is None else altitude)
    check_export(path, scene)
    if suffix in _TABLES:
        records = plan.records()
        _TABLES[suffix](records, scene.frame if scene else Frame(), path)
        return Exported([Path(path)], list(records.notes))
    kind, mission = _MISSIONS[suffix], plan.mission()._replace(altitude=height)
    check_export(path, scene, mission.agents[-1] + 1)
    texts, notes = kind.texts(mission)
    files = [Path(path)]
    if kind.header:
        files = [team_files.agent_file(path, agent) for agent in mission.agents]
    contents = dict(zip(files, texts, strict=True))
    if not kind.holds_notes:
        title = f"Notes on {', '.join(file.name for file in files)}\n"
        contents[_notes_file(path)] = title + "".join(f"- {capitalised(note)}.\n" for note in notes)
    team_files.write_together(contents)
    for file in team_files.existing_files(path).values():
        if kind.header and file not in contents and team_files.begins_with(file, kind.header):
            notes.append(f"{file} is from an earlier plan, and is now {team_files.set_aside(file)}")
    return Exported(files, notes)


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
    for agent, file in team_files.existing_files(path).items():
        if kind.header and agent < n_agents and not team_files.begins_with(file, kind.header):
            raise ValueError(f"{path} would overwrite {file}, which is not a mission: choose another name")


def files_at_stake(path: PathLike) -> list[PathLike]:
    """The name, and every file that exporting to it could replace or rename, whatever the team's size."""
    kind = _MISSIONS.get(_suffix(path))
    if kind is None or kind.header is None:
        return [path]
    by_agent = {0: team_files.agent_file(path, 0)} | team_files.existing_files(path)
    notes = [] if kind.holds_notes else [_notes_file(path)]
    return [path, *by_agent.values(), *notes]


def checked_altitude(altitude: Any) -> float | None:
    return None if altitude is None else float(_ALTITUDE.convert(altitude, option("altitude"), Context()))


def has_altitude(path: PathLike) -> bool:
    return _suffix(path) in _MISSIONS and _MISSIONS[_suffix(path)].has_altitude


def _suffix(path: PathLike) -> str:
    return Path(path).suffix.lower()


def _notes_file(path: PathLike) -> Path:
    return Path(path).with_suffix(".notes.txt")
