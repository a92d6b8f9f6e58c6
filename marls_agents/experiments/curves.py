"""Drawing a comparison's learning curves."""

from __future__ import annotations

import textwrap
import warnings
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from marls_agents.experiments.rows import RunResults
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.render.palette import INK, MUTED, agent_colours, as_hex

_MOST_PANELS = 36
_FLAT_STYLES = "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3))
_BROKEN: Any = {"marker": "x", "markersize": 5, "linestyle": "none"}
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a label is text
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def draw_curves(result: RunResults, path: PathLike) -> None:
    """A PNG with a panel a task: learners as curves with their intervals, the others as level lines."""
    tasks = result.tasks[:_MOST_PANELS]
    n_columns = min(len(tasks), 4 if len(tasks) % 4 == 0 else 3)
    n_rows = -(-len(tasks) // n_columns)
    styles = _styles(result)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(max(3.6 * n_columns, 5.5) + 1.8, 3.2 * n_rows + 0.3), layout="constrained")
        for index, task in enumerate(tasks):
            _draw_task(figure.add_subplot(n_rows, n_columns, index + 1), result, task, styles)
        handles = [Line2D([], [], **style) for style in styles.values()]
        labels = [textwrap.fill(method, 24, max_lines=3) for method in styles]
        if not all(result.kept_along(*pair).all() for pair in result.runs):
            handles.append(Line2D([], [], color=as_hex(INK), **_BROKEN))
            labels.append("a run breaks a rule")
        figure.legend(handles, labels, loc="outside right center", frameon=False, handlelength=3)
        with atomic_write(path) as stream:
            figure.savefig(stream, format="png", dpi=130)


def _styles(result: RunResults) -> dict[str, dict[str, Any]]:
    learns = {
        method: bool(run.curve[-1].episodes)
        for (_, method), runs in result.runs.items()
        for run in runs.values()
    }
    learners = [method for method in result.methods if learns.get(method)]
    others = [method for method in result.methods if learns.get(method) is False]
    styles: dict[str, dict[str, Any]] = {}
    for method, colour in zip(learners, agent_colours(len(learners)), strict=True):
        styles[method] = {"color": as_hex(colour), "linewidth": 1.8}
    for index, method in enumerate(others):
        turn, style = divmod(index, len(_FLAT_STYLES))
        styles[method] = {
            "color": as_hex(INK if turn % 2 else MUTED),
            "linewidth": 1.0,
            "linestyle": _FLAT_STYLES[style],
        }
    return styles


def _draw_task(axes: Any, result: RunResults, task: str, styles: dict[str, dict[str, Any]]) -> None:
    bound = result.references[task].upper_bound if task in result.references else 0.0
    if (ruled := result.has_rules(task)) and bound:  # it does not bound what breaks them, so values are shown
        axes.axhline(bound, color=as_hex(INK), linewidth=1.0)
        axes.annotate(
            "upper bound within the rules", (0.02, bound), (0, 2), ("axes fraction", "data"), "offset points"
        )
        axes.margins(y=0.1)
    bound *= not ruled
    whole, learned = bound or 1.0, False
    for method, style in styles.items():
        if (task, method) not in result.runs:
            continue
        episodes, centre, low, high = result.curve(task, method)
        broken, crosses = ~result.kept_along(task, method), {"color": style["color"], **_BROKEN}
        if not episodes[-1]:
            axes.axhline(centre[0] / whole, **style)
            if broken[0]:
                axes.plot([0.1, 0.5, 0.9], centre.repeat(3), transform=axes.get_yaxis_transform(), **crosses)
            continue
        learned = True
        axes.plot(episodes[broken], centre[broken], **crosses)
        axes.fill_between(episodes, low / whole, high / whole, color=style["color"], alpha=0.15, linewidth=0)
        axes.plot(episodes, centre / whole, marker="o" if len(episodes) == 1 else None, **style)
    axes.set_title(textwrap.fill(task, 36, max_lines=3), loc="left")
    axes.set_ylabel("share of the upper bound" if bound else "value")
    axes.set_ylim(0, 1.02 if bound else None)
    axes.grid(alpha=0.2)
    if bound:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if learned:
        axes.set(xscale="log", xlabel="episodes", xmargin=0)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.tick_params(which="minor", labelbottom=False)
    else:
        axes.set_xticks([])
