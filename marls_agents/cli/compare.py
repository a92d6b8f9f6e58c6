"""`marls compare`."""

from __future__ import annotations

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from marls_agents.cli.terminal import progress_display, say, say_json, say_table, tell

if TYPE_CHECKING:
    from marls_agents.experiments.results import Comparison

SOME_RUNS_FAILED = 1
DEFAULT_METHODS = "plan,gpo,ucb-gvi,greedy,alone,random"
DEFAULT_TASK = "coverage-small"
_PATH = click.Path(path_type=Path)


@click.command("compare")
@click.argument("file", required=False, type=_PATH)
@click.option(
    "--method", "--methods", "methods", multiple=True, metavar="METHOD",
    help="A name or module:Class, then any options. Repeat it, or join names by commas.  "
    f"[default: {DEFAULT_METHODS}]",
)  # fmt: skip
@click.option(
    "--task", "--tasks", "tasks", multiple=True, metavar="TASK",
    help="A suite problem, suite-v1, a task id with any options, or a scenario file.  "
    f"[default: {DEFAULT_TASK}]",
)  # fmt: skip
@click.option("--seeds", type=int, metavar="N", help="Run seeds 0 to N-1.  [default: 5]")
@click.option("--episodes", type=int, metavar="N", help="Each learner's budget.  [default: 1000]")
@click.option(
    "--out", type=_PATH, default="marls-runs", show_default=True, metavar="FOLDER",
    help="Keeps the runs, the CSV tables and the curves. A rerun does only what is missing.",
)  # fmt: skip
@click.option("--redo", multiple=True, metavar="METHOD", help="Replace this method's stored runs.")
@click.option(
    "--workers", type=int, metavar="N", help="Local processes; 0 runs in this one.  [default: all cores]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "--allow-import", "allowed", multiple=True, metavar="MODULE", help="Let FILE name methods in this module."
)
@click.option("--report", type=_PATH, metavar="F.html", help="Write a page with the table and the curves.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@click.option("--markdown", is_flag=True, help="Print the table in Markdown.")
def command(
    file: Path | None,
    methods: tuple[str, ...],
    tasks: tuple[str, ...],
    seeds: int | None,
    episodes: int | None,
    out: Path,
    allowed: tuple[str, ...],
    report: Path | None,
    as_json: bool,
    markdown: bool,
    **running: Any,
) -> None:
    """Compare methods on tasks over seeds, against GPO and the upper bound.

    \b
      plan, gpo, greedy, alone, random                   need no episodes
      ucb-gvi, ucb-gvi-unpooled                          learn, given the reward oracle
      ippo, ippo-shared, ippo-difference, central-ppo    need pip install 'marls[baselines]'

    \b
      marls compare --methods gpo,ucb-gvi,ippo --tasks coverage-small,placement-small
      marls compare --method "my_agent:Learner rate=0.1" --task "DroneCoverage-v0 n_agents=6"
      marls compare study.yaml --report study.html

    Flags override the YAML FILE. `marls suite` lists the suite. The exit code is 1 if a run failed.
    """
    from marls_agents.experiments import specification, tables
    from marls_agents.experiments.comparison import compare, make_folder
    from marls_envs.common.files import check_outputs

    if as_json and markdown:
        raise ValueError("give --json or --markdown, not both")
    wanted = specification.read_specification(file, allowed) if file else specification.Specification()

    def chosen(flags: tuple[str, ...], from_file: list, default: str) -> list:
        from_flags = [choice for text in flags for choice in specification.parse_choices(text)]
        return from_flags or from_file or specification.parse_choices(default)

    entrants = specification.build_methods(chosen(methods, wanted.methods, DEFAULT_METHODS))
    problems, inputs = specification.build_tasks(chosen(tasks, wanted.tasks, DEFAULT_TASK))
    if not all(method.built_in for method in entrants):
        sys.path.append(os.getcwd())  # last, so that a stray file here cannot stand in for a library
    make_folder(out)
    outputs = [out / name for name in ("summary.csv", "curves.csv", "curves.png")]
    check_outputs([*outputs, report], [*inputs, *filter(None, [file])])
    seed_choice, budget = (
        wanted.seeds if seeds is None else seeds,
        wanted.episodes if episodes is None else episodes,
    )
    try:
        with progress_display() as progress:
            result = compare(entrants, problems, seed_choice, budget, out, progress=progress, **running)
    except KeyboardInterrupt:
        tell(f"the finished runs are kept in {out}: the same command goes on from them")
        raise

    _write(result, *outputs)
    if report:
        _write_report(result, report)
    _print(result, as_json, markdown)
    tell(f"{result.done:,} runs made and {result.reused:,} reused; the tables and curves are in {out}")
    for line in result.notes:
        tell(f"warning: {line}")
    if result.failures:
        for line in tables.failure_lines(result):
            tell(f"error: {line}")
        tell(f"the tracebacks are in {out / 'runs' / '*.log'}; the same command tries these runs again")
        sys.exit(SOME_RUNS_FAILED)


def _write(result: Comparison, summary: Path, curves: Path, picture: Path) -> None:
    from marls_agents.experiments import tables
    from marls_agents.experiments.curves import draw_curves

    tables.write_csv(summary, tables.SUMMARY_COLUMNS, tables.summary_records(result))
    tables.write_csv(curves, tables.CURVE_COLUMNS, tables.curve_records(result))
    draw_curves(result, picture)


def _write_report(result: Comparison, path: Path) -> None:
    from marls_agents.experiments import tables
    from marls_agents.experiments.report import comparison_report

    comparison_report(
        path,
        headline=tables.headline(result),
        columns=tables.HEADINGS,
        rows=[tables.cells(row) for row in result.rows()],
        curves={
            task: {
                method: result.curve(task, method)
                for method in result.methods
                if (task, method) in result.runs
            }
            for task in result.tasks
        },
        references={
            task: {"gpo": each.gpo, "upper_bound": each.upper_bound}
            for task, each in result.references.items()
        },
        notes=[*tables.failure_lines(result), *result.notes, *tables.legend(result)],
        command=shlex.join(["marls", *sys.argv[1:]]),
    )
    tell(f"wrote the report {path}")


def _print(result: Comparison, as_json: bool, markdown: bool) -> None:
    from marls_agents.experiments import tables

    if as_json:
        failures = [
            {"task": task, "method": method, "seed": seed, "cause": failure.cause}
            for (task, method, seed), failure in result.failures.items()
        ]
        references = {task: reference._asdict() for task, reference in result.references.items()}
        counts = {"done": result.done, "reused": result.reused}
        say_json(
            {"rows": tables.summary_records(result), "references": references, "failures": failures, **counts}
        )
        return
    rows = [tables.cells(row) for row in result.rows()]
    if markdown:
        for row in tables.HEADINGS, ["---"] * len(tables.HEADINGS), *rows:
            say("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |")
        return
    # A table for each task is narrower than one with a column of their names.
    for task in dict.fromkeys(row[0] for row in rows):
        reference = result.references.get(task)
        say(
            task
            + (f": GPO {reference.gpo:#.4g}, upper bound {reference.upper_bound:#.4g}" if reference else "")
        )
        block = [tables.HEADINGS[1:], *(row[1:] for row in rows if row[0] == task)]
        filled = [column for column in zip(*block, strict=True) if any(column[1:])]
        say_table(list(zip(*filled, strict=True)), left=(0, 1))
        say()
    for line in tables.legend(result) if rows else []:
        say(line)
