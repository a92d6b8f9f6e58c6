"""A picture of open sites, and of whom each serves."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from marls_envs.common.files import PathLike, atomic_write
from marls_envs.model.facility.service import Service
from marls_envs.render import palette
from marls_envs.render.layout import Layout

_DPI = 100


def write_sites(
    path: PathLike, layout: Layout, service: Service, n_new: int, weights: np.ndarray, size: int
) -> None:
    """Write a PNG, `size` pixels on its longer side. The first `n_new` sites are discs, the rest squares."""
    assert layout.items is not None
    left, top, right, bottom = layout.box
    sides = np.maximum(np.array([right - left, bottom - top]) / max(right - left, bottom - top), 0.1)
    figure = Figure(figsize=tuple(sides * size / _DPI), dpi=_DPI)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()
    old = [palette.WALL] * (len(service.sites) - n_new)
    colours = np.array([*palette.agent_colours(n_new), *old, palette.FAINT])[:, :3] / 255
    sites, served = layout.places[service.sites], service.facility >= 0
    trips = np.stack([layout.items[served], sites[service.facility[served]]], axis=1)
    axes.add_collection(
        LineCollection(list(trips), colors=colours[service.facility[served]], lw=0.6, alpha=0.3)
    )
    areas = np.clip(weights / weights.sum() * size**2 / 100, 1, 80)
    x, y = layout.items.T
    axes.scatter(x, y, s=areas * (weights > 0), c=colours[service.facility], lw=0)
    for part, marker in (slice(n_new), "o"), (slice(n_new, len(sites)), "s"):
        area = np.clip(size * 5 / len(sites), 15, 160)
        x, y = sites[part].T
        axes.scatter(x, y, s=area, c=colours[part], marker=marker, edgecolors="white", zorder=3)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png")
