"""`marls learn`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from marls_agents.cli.outputs import command_line, json_option, output_options, workers_option
from marls_agents.cli.task_options import TaskCommand
from marls_agents.cli.terminal import INTERRUPTED, progress_display, say_result, tell

_OUTPUT: dict[str, Any] = {"type": click.Path(path_type=Path, readable=False)}


@click.command("learn", cls=TaskCommand, planning=("return_home", "risk", "separation", "time_limit", "seed"))
@click.option("--episodes", type=click.IntRange(1, 10**9), metavar="N", help="In all. Default: 300.")
@click.option(
    "--mode",
    type=click.Choice(["practical", "paper"], case_sensitive=False),
    default="practical",
    help="Learn quickly (default), or by the algorithm as printed, which needs far more episodes.",
)
@click.option(
    "--reward",
    type=click.Choice(["known", "unknown"], case_sensitive=False),
    default="known",
    help="Tell it the reward (default), or only its sensors, so that it learns the weights too.",
)
@click.option("--exploration", type=float, metavar="X", help="Scales practical mode's bonuses. Default: 1.")
@click.option("--epsilon", type=float, metavar="X", help="Paper mode's accuracy. Default: K H / 20.")
@click.option("--regret", is_flag=True, help="Also score the policy of every episode, which is slower.")
@workers_option
@json_option
@click.option(
    "--out", **_OUTPUT, default="learned.plan", metavar="PLAN", help="The policy. Default: learned.plan."
)
@click.option("--curve", **_OUTPUT, metavar="F.csv", help="The learning curve. Default: beside PLAN.")
@click.option("--checkpoint", **_OUTPUT, metavar="F", help="Saved as learning goes on. Default: beside PLAN.")
@click.option("--resume", is_flag=True, help="Go on from the checkpoint, to the result of an unbroken run.")
@output_options
def command(scenario: Any, as_json: bool, **settings: Any) -> None:
    """Learn a team's policy by trial, without being told where the moves lead.

    It takes the tasks and flags of `marls plan`. The true dynamics only run the episodes and score
    the result.

    \b
      marls learn coverage --episodes 100
      marls learn placement --reward unknown
      marls learn exploration --map office.yaml --agents 3 --horizon 40 --out office.plan

    After Ctrl-C or a crash, give the same command with --resume. Raise --episodes to learn on.
    """
    from marls_agents.run import LearningInterrupted, learn

    try:
        with progress_display() as progress:
            result = learn(scenario, progress=progress, tell=tell, command=command_line(), **settings)
    except LearningInterrupted:
        raise click.exceptions.Exit(INTERRUPTED) from None
    say_result(result, as_json)
