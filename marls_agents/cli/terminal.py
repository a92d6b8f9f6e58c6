"""Printing: results on standard output, and everything else on standard error."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from marls_envs.common.wording import printable

if TYPE_CHECKING:
    from marls_agents.results.result import Result
    from marls_agents.results.summary import Summary

SOME_RUNS_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
"""Exit codes."""

_SECONDS_BEFORE_BAR = 1.0
_SECONDS_BETWEEN_LOG_LINES = 5.0


def say(line: str = "") -> None:
    """One line of the result."""
    print(printable(line))


def tell(line: str) -> None:
    """One line of a note, a warning or an error."""
    print(printable(line), file=sys.stderr, flush=True)


def say_json(result: Any) -> None:
    print(json.dumps(result, allow_nan=False))


def say_summary(summary: Summary, as_json: bool) -> None:
    from marls_agents.results.text import summary_text

    if as_json:
        say_json(summary.to_dict())
    else:
        print(summary_text(summary))


def say_result(result: Result, as_json: bool, summary: Summary | None = None) -> None:
    """Its summary. The work is done by now, so one Ctrl-C does not stop that."""
    from marls_agents.search.interrupts import stop_on_signal

    with stop_on_signal():
        say_summary(summary or result.summary(), as_json)
    if result.unwritten:
        sys.exit(INTERRUPTED)


@contextmanager
def progress_display() -> Iterator[Callable[[str, float, str], None]]:
    """A planner's `progress` callback: a bar on a terminal, or an occasional line in a log."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"
    with tqdm(total=1, bar_format=layout, delay=_SECONDS_BEFORE_BAR, leave=False, miniters=0) as bar:

        def advance(stage: str, share: float, status: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.set_postfix_str(status, refresh=False)
            bar.update(min(max(share, 0), 1) - bar.n)

        yield advance


def _progress_lines() -> Callable[[str, float, str], None]:
    due = time.monotonic() + 2 * _SECONDS_BEFORE_BAR

    def log(stage: str, share: float, status: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES
            tell(f"{stage}: {share:.0%}" + (f", {status}" if status else ""))

    return log
