"""What `compare` returns."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from marls_agents.experiments import tables
from marls_agents.experiments.rows import RunResults
from marls_envs.common.files import PathLike, check_outputs, make_folder

OUTPUT_NAMES = "summary.csv", "curves.csv", "curves.png"


class Comparison(RunResults):
    """`print` gives the terminal's table, and the methods below give the command's other outputs."""

    def __str__(self) -> str:
        return tables.as_text(self)

    def to_markdown(self) -> str:
        return tables.as_markdown(self)

    _repr_markdown_ = to_markdown

    def to_dict(self) -> dict[str, Any]:
        """What `marls compare --json` prints."""
        return {
            "rows": tables.summary_records(self),
            "references": {task: reference._asdict() for task, reference in self.references.items()},
            "failures": [
                {"task": task, "method": method, "seed": seed, "cause": failure.cause}
                for (task, method, seed), failure in self.failures.items()
            ],
            "done": self.done,
            "reused": self.reused,
            "notes": list(self.notes),
        }

    def errors(self) -> list[str]:
        """A line for each cause of failure of a method on a task."""
        return tables.failure_lines(self)

    def write(self, folder: PathLike) -> None:
        """Write `summary.csv`, `curves.csv` and `curves.png` there."""
        from marls_agents.experiments.curves import draw_curves  # matplotlib is slow to import

        summary, curves, picture = outputs = outputs_in(folder)
        check_outputs(outputs, self.inputs)
        tables.write_records(summary, tables.summary_columns(self), tables.summary_records(self))
        tables.write_records(curves, tables.curve_columns(self), tables.curve_records(self))
        draw_curves(self, picture)

    def write_report(self, path: PathLike, command: str = "") -> None:
        """Write one HTML page with the table and the curves. `command` is shown as what made it."""
        from marls_agents.experiments.report import comparison_report

        check_outputs([path], self.inputs)
        headings, *cells = tables.table(self)
        rows = self.rows()
        comparison_report(
            path,
            headline=tables.headline(self),
            columns=headings,
            rows=cells,
            curves={
                task: {
                    method: self.curve(task, method) for method in self.methods if (task, method) in self.runs
                }
                for task in self.tasks
            },
            references={task: reference._asdict() for task, reference in self.references.items()},
            notes=[*self.errors(), *self.notes, *tables.legend(self)],
            command=command,
            broke_rules={(row.task, row.method) for row in rows if row.task is not None and row.broke_rules},
            with_rules=[task for task in self.tasks if self.has_rules(task)],
        )


def outputs_in(folder: PathLike) -> list[Path]:
    """The files of `Comparison.write`. This makes the folder."""
    return [make_folder(folder) / name for name in OUTPUT_NAMES]
