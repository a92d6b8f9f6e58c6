"""`marls suite`."""

from __future__ import annotations

from pathlib import Path

import click

from marls_agents.cli.terminal import progress_display, say, say_json, say_table, tell

_HEADINGS = [
    "problem",
    "agents",
    "steps",
    "states",
    "GPO",
    "best known",
    "upper bound",
    "certified",
    "bound from",
]


@click.command("suite")
@click.argument("names", nargs=-1, metavar="[PROBLEM]...")
@click.option("--recompute", is_flag=True, help="Plan the problems afresh, in place of the stored values.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Search each problem this long at most.")
@click.option("--out", type=click.Path(path_type=Path), metavar="F.json", help="Save the recomputed values.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
def command(
    names: tuple[str, ...], recompute: bool, time_limit: float | None, out: Path | None, as_json: bool
) -> None:
    """List the fixed suite of problems, with their best known values and bounds.

    `marls compare --tasks` takes their names, or suite-v1 for all of them.
    """
    from marls_agents.experiments import suite
    from marls_envs.common.files import check_outputs
    from marls_envs.common.wording import quoted, suggestion

    for name in set(names) - suite.PROBLEMS.keys():
        raise ValueError(f"the suite has no problem {quoted(name)}: {suggestion(name, suite.PROBLEMS)}")
    if not recompute and (out or time_limit is not None):
        raise ValueError("--out and --time-limit go with --recompute")
    check_outputs([out])
    chosen = [name for name in suite.PROBLEMS if name in names or not names]
    references: dict[str, suite.Reference] = {}
    with progress_display() as progress:
        for name in chosen:
            progress("suite", len(references) / len(chosen), name)
            references[name] = (
                suite.recompute(name, time_limit) if recompute else suite.stored_references()[name]
            )
    if out:
        suite.save_references(out, references, time_limit)
        tell(f"saved the values as {out}")
    if as_json:
        say_json(
            {"suite": suite.NAME, "problems": {name: each._asdict() for name, each in references.items()}}
        )
        return
    rows = [
        [
            name,
            *(f"{size:,}" for size in suite.build(name).sizes[:3]),
            *(f"{value:#.5g}" for value in (each.gpo, each.best, each.upper_bound)),
            f"{each.best / each.upper_bound:.1%}",
            "joint optimum" if each.exact else "certificate",
        ]
        for name, each in references.items()
    ]
    say(suite.NAME)
    say_table([_HEADINGS, *rows], left=(0, len(_HEADINGS) - 1))
