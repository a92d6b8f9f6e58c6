"""The `marls` command, and what all its subcommands share: lazy loading, warnings and errors."""

from __future__ import annotations

import gc
import importlib
import io
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from marls_agents.cli import starting
from marls_agents.cli.terminal import BAD_INPUT, INTERRUPTED, tell

# Each is a module of this package that defines a click command called `command`.
COMMANDS = (
    "plan",
    "simulate",
    "replan",
    "learn",
    "show",
    "compare",
    "suite",
    "demonstrate",
    "compile",
    "examples",
)


class _Commands(click.Group):
    """Loads a command when it is named, and turns its errors into messages and exit codes."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """The program's entry. Collecting garbage among numba's imports, and at exit, slows a short run."""
        gc.set_threshold(200_000)
        try:
            return super().__call__(*args, **kwargs)
        finally:
            gc.freeze()

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"marls_agents.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        from marls_envs.common.limits import shrinking_advice
        from marls_envs.common.spelling import spelled_as_flags

        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # ids may not fit the terminal's encoding
        with warnings.catch_warnings(), spelled_as_flags():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            try:
                if signal.getsignal(signal.SIGINT) is starting.leave:
                    signal.signal(signal.SIGINT, signal.default_int_handler)
                return super().invoke(ctx)
            except (ValueError, MemoryError, OSError) as error:
                if os.environ.get("MARLS_DEBUG") or isinstance(error, BrokenPipeError):
                    raise
                advice = f"out of memory: {shrinking_advice()}"
                tell(f"error: {advice if isinstance(error, MemoryError) else error}")
                ctx.exit(BAD_INPUT)
            except KeyboardInterrupt:
                tell("interrupted before there was a result")
                ctx.exit(INTERRUPTED)


def _import(context: click.Context, parameter: click.Parameter, modules: tuple[str, ...]) -> None:
    for module in modules:
        path = Path(module)
        # Last, so that a stray file there cannot stand in for a library. Worker processes inherit it.
        sys.path.append(str(path.parent.resolve()))
        try:
            importlib.import_module(path.stem if path.suffix == ".py" else module)
        except Exception as error:
            if os.environ.get("MARLS_DEBUG"):
                raise
            raise click.BadParameter(f"cannot import {module}: {type(error).__name__}: {error}") from error


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.option(
    "--import",
    multiple=True,
    envvar="MARLS_IMPORT",
    metavar="MODULE",
    callback=_import,
    expose_value=False,
    help="First import this module or .py file of yours, which registers tasks or rewards.",
)
@click.version_option(package_name="marls", prog_name="marls")
def main() -> None:
    """Plan for teams whose work overlaps, with proof of how good the plan is.

    Try `marls plan coverage`, which needs no files, and then `marls plan --help`.
    """
