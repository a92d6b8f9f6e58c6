"""Warnings about points that were read rightly, but that the rest of the problem makes doubtful."""

from __future__ import annotations

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, quoted
from marls_envs.geo.geometry import Frame
from marls_envs.inputs.points import Points, say_which_axes
from marls_envs.inputs.tables.amounts import warn_of_unused
from marls_envs.inputs.tables.columns import choose
from marls_envs.inputs.tables.point_columns import warn_of_constraints
from marls_envs.options.setup import Setup


def warn_of_points(setup: Setup, key: str, name: str, points: Points) -> None:
    """Warn of unused columns, polygons and likely degrees among the points of the option `key`."""
    if key == "sites":
        warn_of_constraints(name, points.unused)
    if key == "existing" and points.marks:
        warn(
            f"{name}: every row counts as open, whatever {quoted(points.marks[0])} says. To go by that "
            f"column, give the file as {option('sites')} with {choose(f'existing={points.marks[0]}')}"
        )
    if key not in ("demand", "targets"):
        return
    if "weights" not in setup:
        warn_of_unused(name, points.unused, "weight", "every point weighs 1")
    if key == "targets" and points.polygons:
        warn(
            f"{name}: {counted(points.polygons, 'polygon')} read as one target each, near the centroid, so "
            f"the ground inside is not covered. To cover it, give the file as {option('area')}"
        )
    radius, span = np.max(setup.get("radius") or 0), float(np.hypot(*np.ptp(points.xy, axis=0)))
    if points.maybe_degrees and "map" not in setup and "frame" not in setup and radius > 2 * span > 0:
        x, y = points.columns["x"], points.columns["y"]
        warn(
            f"{name}: {quoted(x)} and {quoted(y)} are read as plain x and y, but look like degrees, since "
            f"they span only {span:.3g} and {option('radius')} is {radius:g}. {say_which_axes(x, y)}"
        )


def warn_if_apart(sites: np.ndarray, demand: np.ndarray, lonlat: bool, names: tuple[str, str]) -> None:
    """Warn if the sites (N, 2) all lie far from the demand (M, 2), as they would in other coordinates."""
    sites, demand = (xy[:: len(xy) // 60 + 1] for xy in (sites, demand))
    between = (Frame.around(demand) if lonlat else Frame("plane")).distances
    gap = between(sites, demand).min()
    spread = max(between(xy, xy).max() for xy in (sites, demand))
    can_swap = not lonlat or abs(sites[:, 0]).max() <= 90
    swapped = can_swap and gap > spread and between(sites[:, ::-1], demand).min() < gap / 10
    if gap > (100e3 if lonlat else 1e3) and (swapped or (gap > 3 * spread and (spread or lonlat))):
        cause = (
            "its axes are probably swapped"
            if swapped
            else "are the axes swapped, or the two in different systems?"
        )
        far = f"{gap / 1000:,.0f} km" if lonlat else f"{gap:,.0f}"
        warn(f"{names[0]} lies about {far} from the nearest point of {names[1]}: {cause}")
