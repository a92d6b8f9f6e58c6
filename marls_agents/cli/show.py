"""`marls show`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from marls_agents.cli.outputs import OutputFile, json_option, output_options
from marls_agents.cli.terminal import say_result, tell


@click.command("show")
@click.argument("path", metavar="PLAN", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=OutputFile(".gif", ".png"),
    metavar="F",
    help="Draw the plan: a .gif of a run, or a .png of its end.",
)
@click.option(
    "--step", type=click.IntRange(min=0), metavar="N", help="End the picture at this step, counted from 0."
)
@click.option(
    "--size",
    type=click.IntRange(160, 2048),
    default=640,
    metavar="PIXELS",
    help="The map's longer side. Default: 640.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", help="Draw a random run, and not the likeliest."
)
@output_options
@json_option
def command(
    path: Path, out: Path | None, step: int | None, size: int, seed: int | None, as_json: bool, **files: Any
) -> None:
    """Summarise a saved plan, and draw, report or export it.

    \b
      marls show patrol.plan --out patrol.gif
      marls show patrol.plan --report patrol.html --export routes.csv

    The plan holds its problem, so no input file is needed, and no display. With none of --out,
    --report, --export and --json, a picture is written beside the plan, under a name not yet taken.
    """
    from marls_agents import load
    from marls_agents.outputs.writing import Outputs
    from marls_agents.results.result import Result
    from marls_envs.common.files import check_outputs

    outputs = Outputs(None, **files)
    check_outputs([out, *outputs.paths], [path])
    result: Result = load(path)
    if outputs.altitude:  # a flight's time depends on it
        result.altitude = outputs.altitude
    summary = result.summary()
    for message in summary.warnings or result.warnings:
        tell(f"warning: {message}")
    if outputs.paths:
        outputs.check(result.scene, summary.agents)
    if not (out or outputs.paths or as_json) and result.drawable:
        out = _unused_name(path, ".gif" if summary.horizon > 1 else ".png")
    if out:
        result.draw(out, size, step, seed)
        tell(f"drew {out}")
    elif step is not None or seed is not None:
        tell("warning: --step and --seed affect only the picture, which --out names")
    outputs.write(result, tell)
    say_result(result, as_json, summary)


def _unused_name(plan: Path, suffix: str) -> Path:
    name, number = plan.with_suffix(suffix), 1
    while name.exists():
        number += 1
        name = plan.with_name(f"{plan.stem}-{number}{suffix}")
    return name
