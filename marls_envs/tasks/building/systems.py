"""The coordinate systems of a job: that of the inputs that name none, of the results, and of a map."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.geo.systems import in_degrees, text_of
from marls_envs.inputs.gis.crs import system_of
from marls_envs.options.setup import Setup

_TRUE_SCALE = 0.005


def system_given(setup: Setup) -> Any:
    """The pyproj system of the inputs that name none, or None."""
    return system_of(setup["crs"]) if "crs" in setup else None


def meet_system(setup: Setup, system: Any) -> None:
    """Results go back to the system of the first input that is read. None stands for WGS 84."""
    if "crs" not in setup.implied:
        setup.implied["crs"] = "" if system is None else text_of(system)


def with_system(setup: Setup, frame: Frame) -> Frame:
    text = setup.implied.get("crs", "")
    return replace(frame, crs=text) if text and frame.kind == "lonlat" else frame


def system_advice(setup: Setup) -> str:
    """For an input in plain x and y beside others that have a place on the Earth."""
    code = setup.implied.get("crs") or "EPSG:4326"
    return f"name its system with {option('crs')}" + f", as in {option('crs', code)}" * (len(code) < 20)


def placed_map(setup: Setup, grid: GridMap) -> GridMap:
    """A map whose own coordinates are in the system given, which must then be in true metres."""
    if (system := system_given(setup)) is None:
        return grid
    if grid.frame.kind != "metres":
        raise ValueError(f"{option('crs')} can place a map in metres, such as a ROS map, and this is not one")
    steps = in_degrees(grid.centres([0, 0]) + np.array([(0, 0), (1, 0), (0, 1)]), system)
    scales = Frame("lonlat").distances(steps[:1], steps[1:])
    if not abs(scales - 1).max() < _TRUE_SCALE:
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
