"""`marls simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from marls_agents.cli.outputs import command_line, json_option, output_options, workers_option
from marls_agents.cli.task_options import TaskCommand
from marls_agents.cli.terminal import progress_display, say_result, tell


@click.command(
    "simulate", cls=TaskCommand, planning=("until", "return_home", "risk", "separation", "time_limit", "seed")
)
@click.option(
    "--method",
    metavar="NAME",
    help="The controller: receding, which is the default, or random; for a hidden map frontier, coordinated "
    "or assignment; for hidden targets chase, peak, greedy or gpo.",
)
@click.option(
    "--episodes",
    metavar="N",
    help="How many to play. Default: 20 on a hidden map, and 100 with hidden targets.",
)
@workers_option
@json_option
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="F",
    help="Draw the first episode as a .gif or a .png, with the belief beside the truth; or under any other "
    "name, save the result.",
)
@output_options
def command(scenario: Any, as_json: bool, method: str | None, episodes: str | None, **outputs: Any) -> None:
    """Play a controller where the map or the targets are hidden.

    \b
      marls simulate mapping --map office.yaml --agents 4 --radius 3 --horizon 100 --out run.gif
      marls simulate mapping --map office.yaml --agents 4 --until 99% --method frontier
      marls simulate tracking --map rooms.map --n-targets 12 --inertia 0.7 --report run.html

    It gives the mean return, a bound on that of any controller, and what is earned if nothing is
    hidden. One seed gives every method the same episodes. Exports hold the first.
    """
    from marls_agents.run import simulate

    scenario = scenario.overridden({"method": method, "episodes": episodes}, Path())
    with progress_display() as progress:
        result = simulate(scenario, progress=progress, tell=tell, command=command_line(), **outputs)
    say_result(result, as_json)
