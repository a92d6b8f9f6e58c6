"""Converting between a coordinate reference system and degrees on WGS 84, from PROJ's own data alone."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

# Web Mercator's usual definition has the empty grid, `+nadgrids=@null`.
_FILE = re.compile(
    r"""PARAMETERFILE|PROJ4_GRIDS|GEOIDMODEL|\b(init|file|model|\w*grids)\s*=(?!@null[\s"'])""", re.IGNORECASE
)


def names_a_file(definition: str) -> bool:
    """Whether a system's definition could make PROJ open a file or a URL."""
    return bool(_FILE.search(definition))


def text_of(system: Any) -> str:
    """A pyproj system as a code such as `EPSG:25833`, or else as well-known text."""
    authority = system.to_authority(min_confidence=90)
    return ":".join(authority) if authority else str(system.to_wkt())


@lru_cache(maxsize=16)
def system_from(text: str) -> Any:
    """The inverse of `text_of`. The text may come from a stored plan."""
    import pyproj  # slow to import, and most problems never need it

    try:
        if re.fullmatch(r"\w+:\w+", text):
            return pyproj.CRS.from_authority(*text.split(":"))
        if not names_a_file(text):
            return pyproj.CRS.from_wkt(text)
    except pyproj.exceptions.ProjError:
        pass
    raise ValueError("the problem's coordinate system is unknown, or refers to another file")


def is_wgs84(system: Any) -> bool:
    return bool(system.to_2d().equals("EPSG:4326", ignore_axis_order=True))


def in_degrees(points: np.ndarray, system: Any, inverse: bool = False) -> np.ndarray:
    """Points (..., 2) in a pyproj system as longitude and latitude, or with `inverse` the other way."""
    with _offline():
        x, y = points.reshape(-1, 2).T.tolist()
        moved = _transformer(system).transform(x, y, direction="INVERSE" if inverse else "FORWARD")
    return np.column_stack(moved).reshape(points.shape)


@lru_cache(maxsize=16)
def _transformer(system: Any) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(system, "EPSG:4326", always_xy=True)


@contextmanager
def _offline() -> Iterator[None]:
    """Some installations let PROJ download the grid of whatever datum a file names."""
    from pyproj import network

    was_online = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_online)
