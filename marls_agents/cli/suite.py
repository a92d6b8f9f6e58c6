"""`marls suite`."""

from __future__ import annotations

from pathlib import Path

import click

from marls_agents.cli.outputs import json_option
from marls_agents.cli.terminal import progress_display, say_json, tell


@click.command("suite")
@click.argument("names", nargs=-1, metavar="[SUITE | PROBLEM...]")
@click.option("--recompute", is_flag=True, help="Plan the problems afresh, in place of the stored values.")
@click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Search each problem or instance this long at most."
)
@click.option("--out", type=click.Path(path_type=Path), metavar="F.json", help="Save the recomputed values.")
@json_option
def command(
    names: tuple[str, ...], recompute: bool, time_limit: float | None, out: Path | None, as_json: bool
) -> None:
    """List a suite's problems, with their best known values and bounds.

    \b
      marls suite             suite-v1: twelve fixed problems
      marls suite suite-v2    six sets of unseen instances
      marls suite suite-v3    five harder sets, each with tests of transfer

    `marls compare --tasks` takes the name of a problem, or of a suite for all of its problems.
    """
    from marls_agents.experiments.running.suites import suite_values
    from marls_envs.common.files import check_outputs

    if out and not recompute:
        raise ValueError("--out goes with --recompute")
    check_outputs([out])
    with progress_display() as progress:
        values = suite_values(names, recompute, time_limit, progress)
    if out:
        values.save(out)
        tell(f"saved the values as {out}")
    if as_json:
        say_json(values.to_dict())
    else:
        print(values)
        if not names:
            tell("`marls suite suite-v2` and `suite-v3` list the sets of unseen instances")
