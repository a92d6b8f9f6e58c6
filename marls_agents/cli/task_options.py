"""The flags that describe a problem, for every command that takes one.

@click.command(cls=SectionedCommand)
@task_options
@click.option("--episodes", type=int)
def command(scenario: Scenario, episodes: int) -> None:
    problem = load_problem(scenario, outputs=[])
"""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from marls_agents.cli.terminal import tell

if TYPE_CHECKING:
    from marls_envs.inputs import Scenario
    from marls_envs.inputs.problems import Problem

TASKS = ("coverage", "exploration", "placement")

_FILE: dict[str, Any] = {"metavar": "FILE", "type": click.Path(path_type=Path, readable=False)}
_CHANCE: dict[str, Any] = {"metavar": "P", "type": float}
_LENGTH: dict[str, Any] = {"metavar": "LENGTH", "type": float}
_COUNT: dict[str, Any] = {"metavar": "N", "type": int}


def _one_of(*choices: str) -> dict[str, Any]:
    return {"type": click.Choice(choices, case_sensitive=False)}


# By section of the help: the flag, click's settings, and its help. Each is a field of `Scenario`.
_SECTIONS: dict[str, list[tuple[str, dict[str, Any], str]]] = {
    "Files": [
        ("--map", _FILE, "A MovingAI .map, a ROS map's YAML, an image or an ASCII grid."),
        ("--targets", _FILE, "Points to cover: CSV, TSV, .xlsx or GeoJSON. Default: every free cell."),
        ("--demand", _FILE, "Points to serve, in the same formats."),
        ("--sites", _FILE, "Candidate sites. Default: the demand points."),
        ("--distances", _FILE, "From sites to demand points, as a long table or a matrix."),
        ("--graph", _FILE, "An OR-Library file or an edge list, for placement or coverage."),
        (
            "--columns",
            {"metavar": "ROLE=HEADER,...", "multiple": True},
            "Which column is which. Roles: x y lon lat weight step id site point distance.",
        ),
        ("--cell-size", _LENGTH, "The side of a cell, which is one move. Default: to suit the map."),
        (
            "--preset",
            _one_of("small", "medium", "large"),
            "Without files, the size of the generated problem.",
        ),
    ],
    "Team": [
        (
            "--agents",
            {"metavar": "K"},
            "The team's size. Default: 4, one a start, or an OR-Library file's p.",
        ),
        (
            "--horizon",
            _COUNT,
            "Steps, the first included. Default: 20; 50 for targets alone; 1 for placement.",
        ),
        (
            "--starts",
            {"metavar": "PLACES", "multiple": True},
            "One for all or one each: 'x,y;x,y', a .scen file, a file of points, or node or site ids.",
        ),
        ("--radius", _LENGTH, "Sensor range, or the reach of a facility under --objective cover."),
        ("--slip", _CHANCE, "The chance that a move goes astray. Default: 0.1, or 0 for your own sites."),
    ],
    "Coverage and exploration": [
        ("--detection", _CHANCE, "The chance of detecting what is in range. Default: 0.9, or 1 to explore."),
        ("--wind", _one_of("up", "down", "left", "right"), "Where a slip leads. Default: anywhere."),
        ("--cumulative/--per-step", {}, "Pay for an item once (exploration's default), or at every step."),
        (
            "--footprint",
            {"metavar": "OFFSETS"},
            "Explore these cells in place of a range: '0,0;1,0;0,1;1,1'.",
        ),
    ],
    "Placement": [
        (
            "--objective",
            _one_of("median", "cover"),
            "Least weighted distance (default), or most weight in reach.",
        ),
        (
            "--existing",
            {"metavar": "IDS", "multiple": True},
            "Facilities that are already open: site ids with commas between, or a file of points.",
        ),
        ("--neighbours", _COUNT, "With a horizon above 1, how many nearby sites a facility can move to."),
    ],
    "Options": [("--seed", _COUNT, "Fixes the search, and whatever is generated. Default: 0.")],
}
_SECTION_OF = {flag.partition("/")[0]: title for title, flags in _SECTIONS.items() for flag, _, _ in flags}
_KEYS = [flag[2:].replace("-", "_") for flag in _SECTION_OF]


class SectionedCommand(click.Command):
    """Lists the task flags under headings, and the command's own after them."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records: dict[str, list[tuple[str, str]]] = {title: [] for title in _SECTIONS}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                records[_SECTION_OF.get(parameter.opts[0], "Options")].append(record)
        for title, section in records.items():
            with formatter.section(title):
                formatter.write_dl(section, col_max=24)


def task_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the TASK argument and the task flags to a command, which receives them as `scenario`."""

    @functools.wraps(function)
    def with_scenario(task: str, **options: Any) -> Any:
        flags = {key: options.pop(key) for key in _KEYS}
        return function(scenario=_scenario(task, flags), **options)

    command: Callable[..., Any] = with_scenario
    for flags in reversed(_SECTIONS.values()):
        for flag, settings, text in reversed(flags):
            command = click.option(flag, default=None, help=text, **settings)(command)
    return click.argument("task", metavar="{coverage|exploration|placement|SCENARIO.yaml}")(command)


def with_flags(scenario: Scenario, **flags: Any) -> Scenario:
    """The scenario, with each flag that was given in place of its own setting."""
    return dataclasses.replace(scenario, **{key: value for key, value in flags.items() if value is not None})


def load_problem(scenario: Scenario, outputs: Iterable[str | os.PathLike[str] | None]) -> Problem:
    """Check that the outputs can be written, build the problem, and print what was read and assumed."""
    from marls_envs.common.files import check_outputs
    from marls_envs.inputs.problems import build_problem

    check_outputs(outputs, scenario.files())
    problem = build_problem(scenario)
    for note in problem.notes:
        tell(f"note: {note}")
    return problem


def _scenario(task: str, flags: dict[str, Any]) -> Scenario:
    from marls_envs.common.wording import quoted, suggestion
    from marls_envs.inputs import Scenario, load_scenario
    from marls_envs.inputs.settings import parse_agents, parse_places, parse_positions
    from marls_envs.inputs.tables.columns import parse_columns

    if task.casefold() in TASKS:
        base = Scenario(task.casefold())
    elif os.path.exists(task) or Path(task).suffix:
        base = load_scenario(task)
    else:
        raise ValueError(f"{quoted(task)} is neither a task nor a scenario file: {suggestion(task, TASKS)}")
    given = {key: value for key, value in flags.items() if value not in (None, ())}
    if "agents" in given:
        given["agents"] = parse_agents(given["agents"])
    if "columns" in given:
        given["columns"] = {**base.columns, **parse_columns(",".join(given["columns"]))}
    if "footprint" in given:
        given["footprint"] = parse_positions(given["footprint"], "the footprint")
    on_grid = base.on_grid and "graph" not in given
    for key in given.keys() & {"starts", "existing"}:
        given[key] = parse_places(given[key], key, on_grid and key == "starts", Path())
    return with_flags(base, **given)
