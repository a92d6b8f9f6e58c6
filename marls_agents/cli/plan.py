"""`marls plan`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from marls_agents.cli.outputs import command_line, json_option, output_options, workers_option
from marls_agents.cli.task_options import TaskCommand
from marls_agents.cli.terminal import progress_display, say_result, tell


@click.command(
    "plan",
    cls=TaskCommand,
    planning=("until", "acceleration", "return_home", "risk", "separation", "method", "time_limit", "seed"),
)
@workers_option
@json_option
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="PLAN", help="Save the plan with its problem."
)
@output_options
def command(scenario: Any, as_json: bool, **outputs: Any) -> None:
    """Plan for a team, and prove how good the plan is.

    \b
      marls plan coverage --map city.map --agents 8 --horizon 60
      marls plan coverage --targets docks.geojson --columns weight=bikes --agents 6 --horizon 40
      marls plan exploration --map office.yaml --starts 1.5,2 --radius 2 --horizon 80
      marls plan placement --demand homes.csv --sites lots.csv --agents 1..12
      marls plan survey --area field.kml --camera mavic-3e --gsd 2cm --agents 3 --battery 25min

    Lengths are in the map's units: cells for grids, and metres for ROS maps and for longitude and
    latitude. A range such as --agents 1..12 compares team sizes. Ctrl-C gives the best plan so far.
    """
    from marls_agents.run import solve

    with progress_display() as progress:
        result = solve(scenario, progress=progress, tell=tell, command=command_line(), **outputs)
    say_result(result, as_json)
