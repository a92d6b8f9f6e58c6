"""`marls demonstrate`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

from marls_agents.cli.outputs import json_option
from marls_agents.cli.task_options import TaskCommand
from marls_agents.cli.terminal import progress_display, say, say_json, tell

_FIXED = "none"


def _which(context: click.Context, parameter: click.Parameter, text: str) -> str | range | None:
    if span := re.fullmatch(r"([0-9]{1,10})\.\.([0-9]{1,10})", text):
        return range(int(span[1]), int(span[2]) + 1)
    if text not in ("train", "test", _FIXED):
        raise click.BadParameter(f"give train, test, {_FIXED}, or numbers such as 0..199")
    return None if text == _FIXED else text


@click.command(
    "demonstrate", cls=TaskCommand, planning=("return_home", "risk", "separation", "time_limit", "seed")
)
@click.option(
    "--instances",
    default="train",
    callback=_which,
    metavar="SET",
    help=f"train (default), test, training numbers such as 0..199, or {_FIXED} for the one problem as given.",
)
@click.option("--observations", default="local", metavar="KIND", help="As in the envs. Default: local.")
@click.option("--window", type=int, metavar="N", help="The side of a local view.")
@click.option("--episodes", type=int, default=1, metavar="N", help="For each instance. Default: 1.")
@click.option("--workers", type=int, metavar="N", help="Local processes. Default: one a core.")
@json_option
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    default="demonstrations.npz",
    metavar="F.npz",
    help="Default: demonstrations.npz.",
)
def command(
    scenario: Any, episodes: int, workers: int | None, as_json: bool, out: Path, **env_options: Any
) -> None:
    """Write episodes of the best planner as a data set.

    It plans every instance of a set, and records what the agents observe and do. It takes the tasks and
    flags of `marls plan`, and --time-limit is for each instance.

    \b
      marls demonstrate coverage --instances 0..199 --episodes 4 --out coverage.npz
    """
    from marls_agents.experiments.running.demonstrations import demonstrate
    from marls_envs import make
    from marls_envs.common.files import check_outputs

    check_outputs([out], scenario.files())
    given = scenario.given
    if given.pop("until", None) or given.pop("method", None):
        raise ValueError("demonstrations are of plan, with the same agents and steps: drop until and method")
    time_limit = given.pop("time_limit", None)
    env = make(scenario.task, **env_options, **given)
    with progress_display() as progress:
        found = demonstrate(env, episodes, time_limit, scenario.seed, workers, progress)
    found.save(out)
    tell(f"wrote {out}")
    if as_json:
        say_json(found.to_dict())
    else:
        say(str(found))
