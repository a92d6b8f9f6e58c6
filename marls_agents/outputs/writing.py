"""The files that a job writes when it has a plan, and the record of where that plan came from."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from marls_agents.outputs.exports import formats
from marls_agents.results.result import Result
from marls_agents.search.interrupts import stop_on_signal
from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.wording import listed
from marls_envs.model.scene import Scene


class Outputs:
    """The files that a job is to write.

    Pass `paths` to `check_outputs` and call `check` before the work starts, and `write` after it.
    """

    def __init__(
        self,
        out: PathLike | None,
        report: PathLike | None,
        export: PathLike | Iterable[PathLike] | None,
        altitude: float | str | None,
    ) -> None:
        self.plan, self.report, self.altitude = out, report, formats.checked_altitude(altitude)
        self.exports = (export,) if isinstance(export, str | os.PathLike) else tuple(export or ())
        exported = [file for path in self.exports for file in formats.files_at_stake(path)]
        self.for_drones = any(map(formats.is_for_drones, self.exports))
        self.paths = [path for path in (out, report, *exported) if path]

    def check(self, scene: Scene | None, n_agents: int) -> None:
        for path in self.exports:
            formats.check_export(path, scene, n_agents)

    def write(self, plan: Result, tell: Callable[[str], Any]) -> None:
        if self.altitude is not None:
            plan.altitude = self.altitude  # for later exports of the saved plan
            if not (self.plan or plan.flight or any(map(formats.has_altitude, self.exports))):
                tell(f"warning: {option('altitude')} affects only exports for drones, and .kml and .gpx")
        left, notes = [path for path in (self.plan, *self.exports, self.report) if path], list[str]()
        with suppress(KeyboardInterrupt):
            with stop_on_signal() as stop:  # so that the plan and the missions belong together
                if self.plan:
                    plan.save(self.plan)
                    tell(f"saved the plan as {left.pop(0)}")
                for path in self.exports:
                    files, remarks = formats.export(plan, path)
                    notes, left = notes + remarks, left[1:]
                    in_a_row = len(files) > 1 and files[0] != Path(path) and not plan.lost
                    tell(f"exported {files[0]} to {files[-1]}" if in_a_row else f"exported {listed(files)}")
            for note in dict.fromkeys(notes):
                tell(f"note: {note}")
            if self.report and not stop.is_set():
                from marls_agents.outputs.report.plan_page import write_report  # slow to import

                write_report(plan, self.report)
                tell(f"wrote the report {left.pop()}")
        if left:
            plan.unwritten = tuple(map(str, left))
            warn(f"interrupted, so these were not written, and any older ones remain: {listed(left)}")


def provenance(inputs: Iterable[Path], seed: int, command: str | None = None) -> dict[str, Any]:
    """For `plan.details`: the command, the files that it read, and its seed."""
    from importlib.metadata import version

    files = [{"path": str(path), "sha256": _digest(Path(path))} for path in inputs]
    return {"command": command, "inputs": files, "seed": seed, "version": version("marls")}


def _digest(path: Path) -> str | None:
    if not path.is_file():  # a pipe cannot be read twice
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
