"""Coordinate reference systems: reading their names, and converting to longitude and latitude.

A file's own system always holds, and `--crs` gives that of the files which name none. Without either, a file
is in plain x and y, and cannot be mixed with files that have a place on the Earth.

- GeoJSON without a `crs` is in degrees, unless its numbers do not fit them. `"crs": null` means plain x and
  y.
- Typed starts are in degrees if they fit, and otherwise in the system of `--crs`, the area or the targets.
- With `--crs`, a ROS map's own coordinates are in that system, which must be in true metres.
- Shapely geometries and corners are in plain x and y, unless `crs="EPSG:4326"` is given.

Changes of datum use only the data that is installed with PROJ, so an old one such as NAD27 may be some metres
off.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted
from marls_envs.geo.systems import in_degrees, names_a_file
from marls_envs.inputs.gis.files import companion
from marls_envs.inputs.positions import look_like_degrees
from marls_envs.inputs.text import as_text, read_bytes

# EPSG:25833 in a URN, a URL or a GML link. A compound system names its horizontal part first.
_CODE = re.compile(r"\b(EPSG|ESRI)(?:\.XML#|[:/](?:[\d.]*[:/])?)([0-9]{1,9})(?![\d.])")


def named_crs(name: str, path: PathLike) -> Any:
    """The pyproj system of this name, or None for WGS 84 in degrees, which needs no pyproj."""
    text = name.strip().upper()
    code = _CODE.search(text[:200]) if "[" not in text and "+PROJ" not in text else None
    if re.fullmatch(r"|(.*[:/])?(CRS:?84H?|4326)|WGS ?84", text) or (code and code[2] == "4326"):
        return None
    import pyproj

    # By code only: a free-form definition can name files for PROJ to open.
    if ogc := re.fullmatch(r".*[:/](CRS83|CRS27)", text):
        return pyproj.CRS(f"OGC:{ogc[1]}")
    if code:
        with suppress(pyproj.exceptions.ProjError):
            return pyproj.CRS(f"{code[1]}:{code[2]}")
    raise InputError.at(path, None, f"the crs {quoted(name)} is unknown: export it as EPSG:4326")


def system_of(code: str) -> Any:
    """The pyproj system that a user names, as in `EPSG:25833` or `25833`."""
    import pyproj

    try:
        return named_crs(f"EPSG:{code}" if code.isdigit() else code, "") or pyproj.CRS("EPSG:4326")
    except InputError:
        raise ValueError(f"crs must be a known code such as EPSG:25833, not {quoted(code)}") from None


def crs_from_wkt(text: str, path: PathLike) -> Any:
    """The pyproj system of a file's well-known text."""
    import pyproj

    check_self_contained(text, path)
    try:
        crs = pyproj.CRS.from_wkt(text.strip())
    except pyproj.exceptions.ProjError:
        cause = f"its coordinate system cannot be read: {quoted(text.strip())}. Set it again in a GIS"
        raise InputError.at(path, None, cause) from None
    if not (crs.is_geographic or crs.is_projected or crs.is_engineering):
        raise InputError.at(path, None, f"its coordinate system, {quoted(crs.name)}, is not that of a map")
    return crs


def crs_beside(file: Path, path: PathLike) -> Any:
    """The pyproj system in the `.prj` beside a file that the user knows as `path`, or None."""
    if (found := companion(file, ".prj")) is None:
        return None
    return crs_from_wkt(as_text(read_bytes(found, 100_000), f"the .prj of {path}"), path)


def check_self_contained(text: str, path: PathLike) -> None:
    """Refuse a definition that could make PROJ open a file or a URL."""
    if names_a_file(text):
        cause = "its coordinate system refers to another file, which is never opened"
        raise InputError.at(path, None, f"{cause}: save it with an EPSG code")


def is_on_earth(crs: Any) -> bool:
    """Whether there is a pyproj system, and it is not a local one."""
    return crs is not None and not crs.is_engineering


def fit_degrees(xy: np.ndarray) -> bool:
    """Whether points (N, 2) are all within the range of longitude and latitude."""
    return bool((abs(xy) <= [360, 90]).all())


def warn_if_degrees(xy: np.ndarray, path: PathLike) -> None:
    """Warn if points (N, 2) that have no system look like longitude and latitude."""
    is_tiny = fit_degrees(xy) and 0 < np.ptp(xy, axis=0).max() < min(0.5, abs(xy).max() / 20)
    if is_tiny or look_like_degrees(xy):
        advice = f"If it is, say so with {option('crs', 'EPSG:4326')}"
        warn(f"{path} names no CRS, so it is read as a plane, but it looks like degrees. {advice}")


def converter(crs: Any, name: str, path: PathLike, xy: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From points (N, 2) in a pyproj system, such as the input's `xy`, to longitude and latitude."""
    import pyproj

    if crs.is_projected and (abs(xy) <= [180, 90]).all():
        warn(
            f"{path} says that it is in {quoted(name)}, and is read so, but its coordinates look like "
            "degrees. If they are, set its crs to EPSG:4326"
        )
    try:
        in_degrees(xy[:1], crs)
    except pyproj.exceptions.ProjError:
        raise InputError.at(path, None, f"the crs {quoted(name)} cannot be converted to degrees") from None
    return lambda points: in_degrees(points, crs)
