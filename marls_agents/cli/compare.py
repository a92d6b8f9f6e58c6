"""`marls compare`."""

from __future__ import annotations

import os
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from marls_agents.cli.outputs import json_option
from marls_agents.cli.terminal import SOME_RUNS_FAILED, progress_display, say_json, tell

_PATH = click.Path(path_type=Path)


@click.command("compare")
@click.argument("file", required=False, type=_PATH)
@click.option(
    "--method",
    "--methods",
    "methods",
    multiple=True,
    metavar="METHOD",
    help="A name or module:Class, then any options. Repeat it, or join names by commas.  "
    "[default: plan,gpo,ucb-gvi,greedy,alone,random]",
)
@click.option(
    "--task",
    "--tasks",
    "tasks",
    multiple=True,
    metavar="TASK",
    help="A suite problem, suite-v1 to suite-v3, a task with any options, or a scenario file.  "
    "[default: coverage-small]",
)
@click.option("--seeds", type=int, metavar="N", help="Run seeds 0 to N-1.  [default: 5]")
@click.option("--episodes", type=int, metavar="N", help="Each learner's budget.  [default: 1000]")
@click.option(
    "--out",
    type=_PATH,
    default="marls-runs",
    show_default=True,
    metavar="FOLDER",
    help="Keeps the runs, the CSV tables and the curves. A rerun does only what is missing.",
)
@click.option("--redo", multiple=True, metavar="METHOD", help="Replace this method's stored runs.")
@click.option(
    "--workers", type=int, metavar="N", help="Local processes; 0 runs in this one.  [default: all cores]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--allow-import", "allowed", multiple=True, metavar="MODULE", help="Let FILE name methods in this module."
)
@click.option("--report", type=_PATH, metavar="F.html", help="Write a page with the table and the curves.")
@json_option
@click.option("--markdown", is_flag=True, help="Print the table in Markdown.")
@click.option(
    "--overview", is_flag=True, help="Print only the shares of the bound, with a column for each task."
)
def command(
    file: Path | None,
    out: Path,
    allowed: tuple[str, ...],
    report: Path | None,
    as_json: bool,
    markdown: bool,
    overview: bool,
    **options: Any,
) -> None:
    """Compare methods on tasks over seeds, against GPO and the upper bound.

    \b
      plan, gpo, greedy, alone, lawnmower, random        need no episodes
      ucb-gvi, ucb-gvi-unpooled, random-logs             learn, given the reward oracle
      ucb-gvi-unknown, random-logs-unknown               learn, given the sensors but not the weights
      ippo, ippo-shared, ippo-difference, central-ppo    need pip install 'marls[baselines]'
      marginal-ppo, mappo, vdn, qmix                     need that too, and can act on unseen instances
      scripted                                           a fixed rule on a learner's local view
      receding, frontier, coordinated, greedy            on a hidden map
      receding, chase, peak, greedy, gpo                 with hidden targets

    \b
      marls compare --methods gpo,ucb-gvi,ippo --tasks coverage-small,placement-small
      marls compare --method "my_agent:Learner rate=0.1" --task "DroneCoverage-v0 n_agents=6"
      marls compare --methods greedy,mappo --task "coverage instances=train" --episodes 20000
      marls compare study.yaml --report study.html

    With instances, learners train on one set and are scored on another, which they never see.
    Flags override the YAML FILE. `marls suite` lists the suite. The exit code is 1 if a run failed.
    """
    from marls_agents.experiments.study import Study, read_study

    if as_json and (markdown or overview):
        raise ValueError(f"give --json or {'--markdown' if markdown else '--overview'}, not both")
    flags = {key: options.pop(key) for key in ("methods", "tasks", "seeds", "episodes")}
    given = {key: value for key, value in flags.items() if value not in (None, ())}
    study = replace(read_study(file, allowed) if file else Study(), **given)
    if allowed or any(":" in method for method in flags["methods"]):
        sys.path.append(os.getcwd())  # last, so that a stray file here cannot stand in for a library
    typed = shlex.join(["marls", *sys.argv[1:]])
    try:
        with progress_display() as progress:
            result = study.run(out, report, typed, progress=progress, **options)
    except KeyboardInterrupt:
        tell(f"the finished runs are kept in {out}: the same command goes on from them")
        raise

    if as_json:
        say_json(result.to_dict())
    elif overview:
        print(result.overview(markdown))
    else:
        print(result.to_markdown() if markdown else result)
    if report:
        tell(f"wrote the report {report}")
    tell(f"{result.done:,} runs made and {result.reused:,} reused; the tables and curves are in {out}")
    for line in result.notes:
        tell(f"warning: {line}")
    if result.failures:
        for line in result.errors():
            tell(f"error: {line}")
        tell(f"the tracebacks are in {out / 'runs' / '*.log'}; the same command tries these runs again")
        sys.exit(SOME_RUNS_FAILED)
