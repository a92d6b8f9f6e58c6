"""Printing a plan's summary."""

from __future__ import annotations

import math
from typing import Any

from marls_agents.cli.terminal import figure, say, say_table
from marls_agents.results.summary import Summary
from marls_envs.common.wording import counted


def print_summary(summary: Summary) -> None:
    placing = "objective" in summary
    sizes = [counted(summary["agents"], "agent")]
    if summary["horizon"] > 1 or not placing:
        sizes += [
            counted(summary["horizon"], "step"),
            counted(summary["states"], "site" if placing else "state"),
        ]
    if summary.get("items"):
        noun = {"exploration": "cell", "placement": "demand point"}.get(summary.get("task", ""), "target")
        sizes.append(f"{counted(summary['items'], noun)} of total weight {figure(summary['total_weight'])}")
    say(f"{summary.get('task', 'plan').capitalize()}: {', '.join(sizes)}")
    say()
    say_table(_objective_rows(summary) if placing else _reward_rows(summary), left=(0, 2))
    say()
    say_table(_team_rows(summary), left=(1,))
    if summary.get("existing"):
        say(f"Already open: {', '.join(summary['existing'])}")
    if "team_sizes" in summary:
        say()
        say_table(_size_rows(summary))


def _share(certified: float) -> str:
    """Rounded down, since it is a guarantee."""
    return f"{math.floor(certified * 1000 + 1e-6) / 10:.1f}%"


def _certified_row(summary: Summary) -> list[str]:
    remark = "the plan earns at least this share of the best possible"
    if summary.get("objective_name") == "median":
        remark = "the lower bound as a share of the plan's distance"
    if summary["certified"] >= 1 - 1e-9:
        remark = "the plan is optimal"
    return [
        "certified",
        _share(summary["certified"]),
        remark + ", with 99% confidence" * bool(summary["stderr"]),
    ]


def _reward_rows(summary: Summary) -> list[list[str]]:
    value, scale = summary["value"], summary["scale"]
    remark = ""
    if summary.get("cumulative"):
        remark = f"{value:.1%} of the total is found"
    elif summary.get("task") == "coverage":
        remark = (
            f"summed over the steps: {value / summary['horizon']:.1%} of the weight is in view on average"
        )
    error = f" +/- {figure(summary['stderr'] * scale)}" if summary["stderr"] else ""
    return [
        ["expected reward", figure(value * scale) + error, remark],
        ["upper bound", figure(summary["upper_bound"] * scale), "no plan can earn more"],
        _certified_row(summary),
    ]


def _objective_rows(summary: Summary) -> list[list[str]]:
    objective, bound, gap = (_shown(summary[key]) for key in ("objective", "objective_bound", "gap"))
    per_weight = (summary["objective"] or 0) / summary["total_demand"]
    over_time = ", expected and summed over the steps" * (summary["horizon"] > 1)
    if summary["objective_name"] == "cover":
        return [
            ["weight covered", objective, f"{per_weight:.1%} of the demand{over_time}"],
            ["upper bound", bound, "no plan can cover more"],
            _certified_row(summary),
        ]
    mean = figure(per_weight) + " m" * (summary["unit"] == "m")
    return [
        ["weighted distance", objective, f"a mean of {mean} to the nearest facility{over_time}"],
        ["lower bound", bound, "no plan can do better"],
        ["gap", gap, ""],
        _certified_row(summary),
    ]


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "{:.8g}, {:.8g}".format(*value)
    return "-" if value is None else value if isinstance(value, str) else figure(value)


def _team_rows(summary: Summary) -> list[list[str]]:
    """Each agent's gain is over those listed before it."""
    median = summary.get("objective_name") == "median"
    titles = {"start": "start", "site": "site" if summary["horizon"] == 1 else "last site"}
    titles |= {"adds": "saves", "objective": "distance so far"} if median else {"adds": "adds"}
    keys = [key for key in titles if key in summary["team"][0]]
    rows = [
        [str(agent), *(_shown(member[key]) for key in keys)] for agent, member in enumerate(summary["team"])
    ]
    return [["agent", *(titles[key] for key in keys)], *rows]


def _size_rows(summary: Summary) -> list[list[str]]:
    titles = {"median": ["weighted distance", "lower bound"], "cover": ["weight covered", "upper bound"]}
    exact = all("objective" in size for size in summary["team_sizes"])
    rows = [["agents", *(titles[summary["objective_name"]] if exact else ["expected reward", "upper bound"])]]
    rows[0].append("certified")
    for size in summary["team_sizes"]:
        value, bound = size["value"] * summary["scale"], size["upper_bound"] * summary["scale"]
        certified = size.get("certified", value / bound if bound else 1.0)
        if exact:
            value, bound = size["objective"], size["objective_bound"]
        cells = (
            ["some unserved", "-", "-"]
            if value is None
            else [figure(value), figure(bound), _share(certified)]
        )
        rows.append([str(size["agents"]), *cells])
    return rows
