"""What `compare` returns."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from marls_agents.experiments.analysis import raw_scores, records, tables
from marls_agents.experiments.analysis.rows import RunResults
from marls_agents.experiments.running.compared_task import set_name
from marls_envs.common.files import PathLike, check_outputs, make_folder
from marls_envs.common.wording import aligned

OUTPUT_NAMES = (
    *("summary.csv", "curves.csv", "curves.png", "probabilities.csv", "instances.csv"),
    *("rliable.json", "marl-eval.json"),
)


class Comparison(RunResults):
    """The result of `compare`. `print` gives the terminal's table, and its methods the other outputs."""

    def __str__(self) -> str:
        return tables.as_text(self)

    def to_markdown(self) -> str:
        return "\n\n".join([tables.as_markdown(self), *tables.few_seeds(self)])

    _repr_markdown_ = to_markdown

    def overview(self, markdown: bool = False) -> str:
        """The shares of the upper bound alone, with a row for each method and a column for each task."""
        cells = tables.overview(self)
        table = tables.markdown(cells) if markdown else "\n".join(aligned(cells, left=(0, 1)))
        return "\n\n".join([table, *tables.few_seeds(self)])

    def to_dict(self) -> dict[str, Any]:
        """What `marls compare --json` prints."""
        return {
            "rows": records.summary_records(self),
            "references": {task: reference._asdict() for task, reference in self.references.items()},
            "failures": [
                {"task": task, "method": method, "seed": seed, "cause": failure.cause}
                for (task, method, seed), failure in self.failures.items()
            ],
            "done": self.done,
            "reused": self.reused,
            "notes": list(self.notes),
            "probabilities": records.probability_records(self),
            "scored_on": {
                task: {"set": set_name(each), "instances": len(each), "version": each.version}
                for task, each in self.sets.items()
            },
            "unsuited": [{"task": task, "method": method} for task, method in sorted(self.unsuited)],
        }

    def errors(self) -> list[str]:
        """A line for each cause of failure of a method on a task."""
        return tables.failure_lines(self)

    def write(self, folder: PathLike) -> None:
        """Write the `OUTPUT_NAMES` there."""
        from marls_agents.experiments.analysis.curves import draw_curves  # matplotlib is slow to import

        summary, curves, picture, probabilities, instances, rliable, marl_eval = outputs = outputs_in(folder)
        check_outputs(outputs, self.inputs)
        records.write_records(summary, records.summary_columns(self), records.summary_records(self))
        records.write_records(curves, records.curve_columns(self), records.curve_records(self))
        records.write_records(probabilities, records.PROBABILITY_COLUMNS, records.probability_records(self))
        records.write_records(instances, records.INSTANCE_COLUMNS, records.instance_records(self))
        raw_scores.write_json(rliable, raw_scores.for_rliable(self))
        raw_scores.write_json(marl_eval, raw_scores.for_marl_eval(self))
        draw_curves(self, picture)

    def write_report(self, path: PathLike, command: str = "") -> None:
        """Write one HTML page with the table and the curves. `command` is shown as what made it."""
        from marls_agents.experiments.analysis.report import comparison_report

        check_outputs([path], self.inputs)
        headings, *cells = tables.scores_first(tables.table(self))
        rows = self.rows()
        references: dict[str, Any] = {task: each._asdict() for task, each in self.references.items()}
        in_shares = [task for task in self.sets if self.wholes(task) is not None]
        for task in in_shares:
            shares = [each.gpo / each.upper_bound for each in self.instance_references[task]]
            references[task] = {"gpo": sum(shares) / len(shares), "upper_bound": 1.0}
        curves = {
            task: {method: self.curve(task, method, task in in_shares) for method in self.methods_on(task)}
            for task in self.tasks
        }
        comparison_report(
            path,
            headline=tables.headline(self),
            columns=headings,
            rows=cells,
            curves=curves,
            references=references,
            notes=[*self.errors(), *self.notes, *tables.legend(self)],
            command=command,
            broke_rules={(row.task, row.method) for row in rows if row.task is not None and row.broke_rules},
            with_rules=[task for task in self.tasks if self.has_rules(task)],
            in_shares=in_shares,
            overview=tables.given_last(tables.overview(self)) if len(self.tasks) > 1 else (),
            probabilities=tables.probability_tables(self),
        )


def outputs_in(folder: PathLike) -> list[Path]:
    """The files of `Comparison.write`. This makes the folder."""
    return [make_folder(folder) / name for name in OUTPUT_NAMES]
