"""The coordinate systems of a job: that of the inputs that name none, of the results, and of a map."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.geo.systems import in_degrees, is_wgs84, text_of
from marls_envs.inputs.gis.crs import system_of
from marls_envs.inputs.positions import look_like_degrees
from marls_envs.options.setup import Setup

_SCALE_TOLERANCE = 0.005
_LONGEST_CODE = 20


def system_given(setup: Setup) -> Any:
    """The pyproj system of the inputs that name none, or None."""
    return system_of(setup["crs"]) if "crs" in setup else None


def record_system(setup: Setup, system: Any) -> None:
    """Keep the system of the first input that is read, for the results. None stands for WGS 84."""
    if setup.input_crs is None:
        setup.input_crs = "" if system is None or is_wgs84(system) else text_of(system)


def with_system(setup: Setup, frame: Frame) -> Frame:
    """The frame, with the system that results go back to."""
    return replace(frame, crs=setup.input_crs) if setup.input_crs and frame.kind == "lonlat" else frame


def system_advice(setup: Setup) -> str:
    """What to say of an input in plain x and y beside others that have a place on the Earth."""
    advice, code = f"name its system with {option('crs')}", setup.input_crs or "EPSG:4326"
    return f"{advice}, as in {option('crs', code)}" if len(code) < _LONGEST_CODE else advice


def refuse_unnamed_degrees(setup: Setup, name: str, points: np.ndarray) -> None:
    """Raise if the points (N, 2) of an input that names no system may or may not be degrees."""
    if "frame" not in setup and look_like_degrees(points):
        raise ValueError(
            f"{name} names no system, and looks like degrees: say which it is in, with "
            f"{option('crs', 'EPSG:4326')} or {option('frame', 'metres')}"
        )


def placed_map(setup: Setup, grid: GridMap) -> GridMap:
    """A map whose own coordinates are in the system given, which must then be in true metres."""
    if (system := system_given(setup)) is None:
        return grid
    if grid.frame.kind != "metres":
        raise ValueError(f"{option('crs')} can place a map in metres, such as a ROS map, and this is not one")
    steps = in_degrees(grid.centres([0, 0]) + np.array([(0, 0), (1, 0), (0, 1)]), system)
    scales = Frame("lonlat").distances(steps[:1], steps[1:])
    if not abs(scales - 1).max() < _SCALE_TOLERANCE:
        raise ValueError(
            f"the map is in metres, but where it lies a unit of {quoted(system.name)} is not one: "
            f"give {option('crs')} a local system in metres, such as a UTM zone"
        )
    return replace(grid, frame=replace(grid.frame, crs=text_of(system)))


def is_on_placed_map(setup: Setup) -> bool:
    return "map" in setup and "crs" in setup


def onto_map(setup: Setup, lonlat: np.ndarray) -> np.ndarray:
    """Degrees (N, 2) in a placed map's coordinates, without the noise of a conversion there and back."""
    return np.round(in_degrees(lonlat, system_given(setup), inverse=True), 6)
