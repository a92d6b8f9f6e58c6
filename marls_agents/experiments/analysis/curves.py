"""Drawing a comparison's learning curves."""

from __future__ import annotations

import math
import textwrap
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter, StrMethodFormatter
from scipy.optimize import isotonic_regression

from marls_agents.experiments.analysis.rows import RunResults
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.render.palette import INK, MUTED, agent_colours, as_hex

_MOST_PANELS = 36
_HUES, _DASHES = 8, ("-", "--", "-.", ":")
_LINE_HEIGHT = 0.048  # of a panel
_LEVEL: Any = {"color": as_hex(MUTED), "linewidth": 0.9, "linestyle": (0, (4, 2))}
_BROKEN: Any = {"marker": "x", "markersize": 5, "linestyle": "none"}
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a label is text
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def draw_curves(result: RunResults, path: PathLike) -> None:
    """A PNG with a panel a task: learners as curves with their intervals, the others as named level lines."""
    tasks = result.tasks[:_MOST_PANELS]
    n_columns = min(len(tasks), 4 if len(tasks) % 4 == 0 else 3)
    n_rows = math.ceil(len(tasks) / n_columns)
    styles = _learners_styles(result)
    handles = [Line2D([], [], **style) for style in styles.values()]
    labels = [textwrap.fill(label, 36, max_lines=3) for label in _with_given(result, list(styles))]
    if not all(result.kept_along(*pair).all() for pair in result.runs):
        handles.append(Line2D([], [], color=as_hex(INK), **_BROKEN))
        labels.append("a run breaks a rule")
    width = max(4.2 * n_columns, 6.5)
    longest = min(max(map(len, labels), default=0), 36)
    key_rows = math.ceil(len(labels) / int(width / (0.7 + 0.07 * longest)))
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, 3.4 * n_rows + 0.3 * key_rows), layout="constrained")
        for index, task in enumerate(tasks):
            _draw_task(figure.add_subplot(n_rows, n_columns, index + 1), result, task, styles)
        if handles:
            across = math.ceil(len(labels) / key_rows)
            figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False)
        with atomic_write(path) as stream:
            figure.savefig(stream, format="png", dpi=130)


def _learners_styles(result: RunResults) -> dict[str, dict[str, Any]]:
    learned = {
        method for (_, method), runs in result.runs.items() for run in runs.values() if run.curve[-1].episodes
    }
    learners = [method for method in result.methods if method in learned]
    colours = agent_colours(min(len(learners), _HUES))
    return {
        method: {
            "color": as_hex(colours[index % _HUES]),
            "linewidth": 1.8,
            "linestyle": _DASHES[index // _HUES % len(_DASHES)],
        }
        for index, method in enumerate(learners)
    }


def _with_given(result: RunResults, learners: list[str]) -> list[str]:
    """The learners' labels, with what each was given if that differs: the contest is then uneven."""
    given = {method: run.given for (_, method), runs in result.runs.items() for run in runs.values()}
    differ = len({given[method] for method in learners}) > 1
    return [f"{method} ({given[method]})" if differ else method for method in learners]


def _draw_task(axes: Any, result: RunResults, task: str, styles: dict[str, dict[str, Any]]) -> None:
    bounded = result.wholes(task) is not None
    shares = bounded and not result.has_rules(task)  # the bound does not hold for what breaks the rules
    levels, learned = [], False
    if bounded and not shares:
        levels.append((result.references[task].upper_bound, "upper bound within the rules"))
        axes.axhline(levels[0][0], color=as_hex(INK), linewidth=1.0)
        axes.margins(y=0.1)
    for method in result.methods_on(task):
        episodes, centre, low, high = result.curve(task, method, shares)
        broken = ~result.kept_along(task, method)
        if not episodes[-1]:
            levels.append((centre[0], method))
            axes.axhline(centre[0], **_LEVEL)
            if broken[0]:
                crosses = {"transform": axes.get_yaxis_transform(), "color": _LEVEL["color"], **_BROKEN}
                axes.plot([0.1, 0.5, 0.9], centre.repeat(3), **crosses)
            continue
        learned, style = True, styles[method]
        axes.plot(episodes[broken], centre[broken], color=style["color"], **_BROKEN)
        axes.fill_between(episodes, low, high, color=style["color"], alpha=0.15, linewidth=0)
        axes.plot(episodes, centre, marker="o" if len(episodes) == 1 else None, **style)
    axes.set_title(textwrap.fill(task, 40, max_lines=3), loc="left")
    whose = "each instance's" if task in result.sets else "the"
    axes.set_ylabel(f"share of {whose} upper bound" if shares else "value")
    axes.set_ylim(0, 1.02 if shares else None)
    axes.grid(alpha=0.2)
    if shares:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if learned:
        axes.set(xscale="log", xlabel="episodes", xmargin=0)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.tick_params(which="minor", labelbottom=False)
    else:
        axes.set_xticks([])
    _name_levels(axes, levels)


def _name_levels(axes: Any, levels: list[tuple[float, str]]) -> None:
    """Label the level lines to the right of the panel, moved apart where they would overlap."""
    top, levels = axes.get_ylim()[1], sorted(levels)
    names = [textwrap.fill(name, 16, max_lines=2) for _, name in levels]
    sizes = np.array([_LINE_HEIGHT * (1 + name.count("\n")) for name in names])
    sizes /= max(sizes.sum(), 1.0)
    stacked = np.cumsum(sizes) - sizes / 2
    wanted = np.array([level / top for level, _ in levels]) - stacked
    # With the room that the names need taken out, the nearest places in order are an isotonic regression.
    places = np.clip(isotonic_regression(wanted).x, 0, 1.02 - sizes.sum()) + stacked if levels else []
    leader = {"arrowstyle": "-", "color": _LEVEL["color"], "linewidth": 0.6, "relpos": (0, 0.5), "shrinkB": 0}
    style = {"va": "center", "fontsize": 8, "arrowprops": leader}
    for (level, _), name, place in zip(levels, names, places, strict=True):
        axes.annotate(name, (1, level / top), (1.04, place), "axes fraction", **style)
