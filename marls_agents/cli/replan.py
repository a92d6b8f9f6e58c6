"""`marls replan`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from marls_agents.cli.outputs import command_line, json_option, output_options, workers_option
from marls_agents.cli.terminal import progress_display, say_result, tell


@click.command("replan")
@click.argument("path", metavar="PLAN", type=click.Path(path_type=Path))
@click.option(
    "--step", type=int, required=True, metavar="N", help="The present step, from 0. In a survey, seconds."
)
@click.option(
    "--positions",
    metavar="PLACES",
    help="Where the agents are: 'x,y;x,y', a file of points, or ids. Default: where they should be.",
)
@click.option(
    "--lost", multiple=True, metavar="I", help="A lost agent, by its first number. May be repeated."
)
@click.option("--until", metavar="SHARE", help="Cover this share of what is left, if the batteries allow it.")
@click.option(
    "--risk", type=float, metavar="P", help="In place of the plan's own chance of not getting home."
)
@click.option("--time-limit", default="1", metavar="SECONDS", help="Work this long at most. Default: 1.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Fixes the search.")
@workers_option
@json_option
@click.option("--out", type=click.Path(path_type=Path), metavar="PLAN", help="Save the new plan.")
@output_options
def command(path: Path, lost: tuple[str, ...], time_limit: str, as_json: bool, **options: Any) -> None:
    """Plan the rest of a saved plan's mission, from where the agents really are.

    \b
      marls replan depot.plan --step 120 --positions '4.2,7;11,3.5;20,9'
      marls replan depot.plan --step 120 --lost 1 --until 100% --export robots.yaml
      marls replan survey.plan --step 400 --lost 2 --export rest.plan

    What was seen stays seen, a lost agent's work is shared out, and the rules still hold.
    """
    from marls_agents import load, replan
    from marls_agents.outputs.writing import Outputs
    from marls_agents.planners.replan import check_has_rest
    from marls_envs.common.files import check_outputs
    from marls_envs.options.data_types import Places
    from marls_envs.options.types import Context, Duration

    outputs = Outputs(*(options.pop(key) for key in ("out", "report", "export", "altitude")))
    positions = options["positions"]
    check_outputs(outputs.paths, [path, *(Places().files(positions) if positions else ())])
    check_has_rest(old := load(path))
    if outputs.altitude:  # a flight's time depends on it
        old.altitude = outputs.altitude
    outputs.check(old.scene, old.agent_numbers[-1] + 1)
    for message in old.warnings:
        tell(f"warning: {message}")
    agents: list[Any] = [
        int(each) if each.strip().isdecimal() else each for part in lost for each in part.split(",")
    ]
    seconds = Duration().convert(time_limit, "--time-limit", Context())
    with progress_display() as progress:
        result = replan(old, lost=agents, time_limit=seconds, progress=progress, **options)
    for note in result.notes:
        tell(f"note: {note}")
    result.details["command"] = command_line()
    outputs.write(result, tell)
    say_result(result, as_json)
