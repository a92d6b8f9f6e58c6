"""The files that a job writes when it has a plan, and the record of where that plan came from."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marls_agents.outputs.exports.formats import SLIP_NOTE, check_exportable, export
from marls_agents.results.plan import Plan
from marls_agents.results.runs import can_slip, problem_of
from marls_envs import TeamMDP
from marls_envs.common.files import PathLike


@dataclass(frozen=True)
class Outputs:
    """Pass `paths` to `check_outputs` and call `check` before the work starts, and `write` after it."""

    plan: PathLike | None
    report: PathLike | None
    exports: tuple[PathLike, ...]

    @classmethod
    def of(
        cls, plan: PathLike | None, report: PathLike | None, export: PathLike | Iterable[PathLike] | None
    ) -> Outputs:
        return cls(plan, report, (export,) if isinstance(export, str | os.PathLike) else tuple(export or ()))

    @property
    def paths(self) -> list[PathLike]:
        return [path for path in (self.plan, self.report, *self.exports) if path]

    def check(self, mdp: TeamMDP) -> None:
        for path in self.exports:
            check_exportable(mdp, path)

    def write(self, plan: Plan, tell: Callable[[str], Any]) -> None:
        if self.plan:
            plan.save(self.plan)
            tell(f"saved the plan as {self.plan}")
        for path in self.exports:
            export(plan, path)
            tell(f"exported {path}")
        if self.exports and can_slip(problem_of(plan)):
            tell(f"note: {SLIP_NOTE}")
        if self.report:
            from marls_agents.outputs.report.plan_page import write_report  # slow to import

            write_report(plan, self.report)
            tell(f"wrote the report {self.report}")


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
