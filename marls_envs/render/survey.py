"""A picture of a survey: its ground, its zones, the routes, and what they miss."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from shapely.plotting import patch_from_polygon

from marls_envs.common.files import PathLike, atomic_write
from marls_envs.model.survey.problem import SurveyProblem, polygons_of
from marls_envs.model.survey.sortie import Risk, Sortie
from marls_envs.render import palette
from marls_envs.render.palette import as_hex

_DPI = 100


def write_survey(
    path: PathLike,
    problem: SurveyProblem,
    sorties: Sequence[Sortie],
    missed: Any,
    risks: Sequence[Risk],
    size: int,
    lost: Sequence[int] = (),
) -> None:
    """Write a PNG with a longer side of `size` pixels. Legs that cover nothing are dotted."""
    low, high = problem.frame_round(sorties)
    figure = Figure(figsize=tuple((high - low) / (high - low).max() * size / _DPI), dpi=_DPI)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    view = shapely.box(*low, *high)
    closed = problem.zones if problem.fence is None else problem.zones | (view - problem.fence)
    for shape, colour, alpha in (
        (problem.ground, palette.AREA, 0.12),
        (closed, palette.WALL if problem.on_floor else palette.ZONE, 0.5 if problem.on_floor else 0.25),
        (missed, palette.CONFLICT, 0.9),
    ):
        if (shape := polygons_of(shape & view)).area:
            axes.add_patch(
                patch_from_polygon(shapely.orient_polygons(shape), color=as_hex(colour), alpha=alpha, lw=0)
            )
    colours = [as_hex(colour) for colour in palette.agent_colours(problem.n_agents, lost)]
    for sortie in sorties:
        legs = np.stack([sortie.points[:-1, :2], sortie.points[1:, :2]], axis=1)
        for shown, style in (sortie.surveying, "-"), (~sortie.surveying, ":"):
            axes.add_collection(
                LineCollection(list(legs[shown]), color=colours[sortie.agent], lw=1, ls=style)
            )
    axes.scatter(problem.pads[:, 0], problem.pads[:, 1], c=colours, marker="s", edgecolors="white", zorder=3)
    for risk in risks:
        axes.plot(*risk.point, "x", color=as_hex(palette.CONFLICT), markersize=9, markeredgewidth=2)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png")
