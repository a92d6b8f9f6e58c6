"""`--report` and `--export`, for every command that ends with a plan, and the record of how it was made."""

from __future__ import annotations

import functools
import hashlib
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from marls_agents.cli.terminal import tell

if TYPE_CHECKING:
    from marls_agents import Plan
    from marls_envs import TeamMDP


@dataclass(frozen=True)
class Outputs:
    """Pass `paths` to `check_outputs` and call `check` before the work starts, and `write` after it."""

    report: Path | None = None
    exports: tuple[Path, ...] = ()

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.report, *self.exports) if path]

    def check(self, mdp: TeamMDP) -> None:
        from marls_agents.outputs.exports.formats import check_exportable

        for path in self.exports:
            check_exportable(mdp, path)

    def write(self, plan: Plan) -> None:
        if not self.paths:
            return
        from marls_agents.outputs.exports.formats import SLIP_NOTE, export
        from marls_agents.outputs.report.plan_page import write_report
        from marls_agents.results.runs import can_slip, problem_of

        for path in self.exports:
            export(plan, path)
            tell(f"exported {path}")
        if self.exports and can_slip(problem_of(plan)):
            tell(f"note: {SLIP_NOTE}")
        if self.report:
            write_report(plan, self.report)
            tell(f"wrote the report {self.report}")


class OutputFile(click.Path):
    """A name whose ending says which format to write."""

    def __init__(self, *suffixes: str) -> None:
        super().__init__(path_type=Path)
        self.suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if Path(value).suffix.lower() not in self.suffixes:
            self.fail(f"{str(value)!r} must end in {' or '.join(self.suffixes)}", param, ctx)
        return super().convert(value, param, ctx)


report_option = click.option(
    "--report",
    type=OutputFile(".html", ".htm"),
    metavar="F.html",
    help="Write a report: one page that works offline.",
)
_export_option = click.option(
    "--export",
    type=OutputFile(".csv", ".geojson"),
    multiple=True,
    metavar="F",
    help="Write the routes, or the sites and whom they serve, as .csv or .geojson. May be repeated.",
)


def output_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--report` and `--export` to a command, which receives them as `outputs`."""

    @functools.wraps(function)
    def with_outputs(report: Path | None, export: tuple[Path, ...], **options: Any) -> Any:
        return function(outputs=Outputs(report, export), **options)

    return report_option(_export_option(with_outputs))


def provenance(inputs: Iterable[Path], seed: int) -> dict[str, Any]:
    """For `plan.details`: the running command, the files that it read, and its seed."""
    from importlib.metadata import version

    files = [{"path": str(path), "sha256": _digest(Path(path))} for path in inputs]
    return {"command": command_line(), "inputs": files, "seed": seed, "version": version("marls")}


def command_line() -> str:
    """The running command, quoted for a POSIX shell."""
    context = click.get_current_context()
    words = ["marls", context.info_name or ""]
    for parameter in context.command.params:
        name = parameter.name or ""
        if context.get_parameter_source(name) is not click.core.ParameterSource.COMMANDLINE:
            continue
        given = context.params[name]
        for value in given if parameter.multiple or parameter.nargs != 1 else [given]:
            text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
            if not isinstance(parameter, click.Option):
                words.append(text)
            elif parameter.is_flag:
                words.append((parameter.opts if value else parameter.secondary_opts or parameter.opts)[0])
            else:
                words += [parameter.opts[0], text]
    return shlex.join(words)


def _digest(path: Path) -> str | None:
    if not path.is_file():  # a pipe cannot be read twice
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
