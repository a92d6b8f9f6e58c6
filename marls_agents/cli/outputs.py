"""The flags of every command that ends with a plan, and the command as it was typed."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


class OutputFile(click.Path):
    """A name whose ending says which format to write."""

    def __init__(self, *suffixes: str) -> None:
        super().__init__(path_type=Path)
        self.suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if Path(value).suffix.lower() not in self.suffixes:
            self.fail(f"{str(value)!r} must end in {' or '.join(self.suffixes)}", param, ctx)
        return super().convert(value, param, ctx)


json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
_report_option = click.option(
    "--report",
    type=OutputFile(".html", ".htm"),
    metavar="F.html",
    help="Write a report: one page that works offline.",
)
_export_option = click.option(
    "--export",
    type=OutputFile(".csv", ".geojson", ".gpkg", ".waypoints", ".plan", ".kmz", ".yaml", ".kml", ".gpx"),
    multiple=True,
    metavar="F",
    help="Write the routes, or the sites and whom they serve, as .csv, .geojson or .gpkg; a mission for "
    "each agent as .waypoints (MAVLink), .plan (QGroundControl), .kmz (DJI) or .yaml (Nav2); or tracks as "
    ".kml or .gpx. May be repeated.",
)
_altitude_option = click.option(
    "--altitude",
    metavar="LENGTH",
    help="The height of a survey, or of exported missions. Default: a saved plan's own, or else 50 "
    "for drones.",
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(0, 4096),
    metavar="N",
    help="Threads to plan with. Without a time limit, any number gives the same plan. Default: one a core.",
)


def output_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--report`, `--export` and `--altitude` to a command."""
    return _report_option(_export_option(_altitude_option(function)))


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
                negated = not value and parameter.secondary_opts
                words.append(parameter.secondary_opts[0] if negated else parameter.opts[0])
            else:
                words += [parameter.opts[0], text]
    return shlex.join(words)
