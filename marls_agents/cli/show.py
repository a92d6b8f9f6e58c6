"""`marls show`."""

from __future__ import annotations

from itertools import count
from pathlib import Path

import click

from marls_agents.cli.outputs import OutputFile, altitude_option, output_options
from marls_agents.cli.terminal import say_summary, tell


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
@altitude_option
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
def command(
    path: Path,
    out: Path | None,
    step: int | None,
    size: int,
    seed: int | None,
    report: Path | None,
    export: tuple[Path, ...],
    altitude: str | None,
    as_json: bool,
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
    from marls_agents.results.runs import likeliest_run, problem_of, random_run
    from marls_envs.common.files import check_outputs
    from marls_envs.render.animation import write_run

    outputs = Outputs.of(None, report, export, altitude)
    check_outputs([out, *outputs.paths], [path])
    plan = load(path)
    if outputs.paths:
        outputs.check(problem_of(plan))
    if not (out or outputs.paths or as_json) and plan.problem is not None:
        out = _unused_name(path, ".gif" if plan.problem.horizon > 1 else ".png")
    if out:
        run = likeliest_run(plan) if seed is None else random_run(plan, seed)
        write_run(out, problem_of(plan), run.states, run.actions, size, step)
        tell(f"drew {out}")
    elif step is not None or seed is not None:
        tell("warning: --step and --seed affect only the picture, which --out names")
    outputs.write(plan, tell)
    say_summary(plan, as_json)


def _unused_name(plan: Path, suffix: str) -> Path:
    names = (plan.with_name(f"{plan.stem}{f'-{number}' * (number > 1)}{suffix}") for number in count(1))
    return next(name for name in names if not name.exists())
