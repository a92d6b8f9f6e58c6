"""The reference values that methods are measured against, and a suite's tables and files of them.

A suite is JSON of the `format` "marls suite". Version 1 has a fingerprint, `gpo`, `best`, `upper_bound` and
`exact` for each problem. Version 2 has the first four, as a list, for each instance. A fingerprint counts
numbers to single precision, and stored values are used only if it matches.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from marls_agents.experiments.running.fingerprint import joint_digest
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import aligned

FORMAT = "marls suite"


class Reference(NamedTuple):
    """GPO's value on one problem, the value of the best known `Policy`, and an upper bound.

    Where `exact`, `upper_bound` is the optimum of a central controller; otherwise it is a certificate.
    """

    fingerprint: str
    gpo: float
    best: float
    upper_bound: float
    exact: bool = False


class PlannedSet(NamedTuple):
    """A reference for each test instance, in order. A fixed problem is a set of one.

    time_limit: of each search.  seconds: the CPU time of all of them, which is stored only for true sets.
    """

    time_limit: float | None
    seconds: float
    instances: list[Reference]

    @property
    def mean(self) -> Reference:
        return Reference(
            joint_digest(each.fingerprint for each in self.instances),
            fmean(each.gpo for each in self.instances),
            fmean(each.best for each in self.instances),
            fmean(each.upper_bound for each in self.instances),
        )


@dataclass(frozen=True)
class SuiteValues:
    """The references of some of a suite's problems, by name. `print` gives the table of `marls suite`.

    sizes: each problem's agents, steps and states; or if the suite is `unseen`, its instances for the states.
    """

    suite: str
    sets: dict[str, PlannedSet]
    sizes: dict[str, tuple[int, ...]]
    unseen: bool

    @property
    def references(self) -> dict[str, Reference]:
        """Of each fixed problem, or the means of each set."""
        return {name: each.mean if self.unseen else each.instances[0] for name, each in self.sets.items()}

    def __str__(self) -> str:
        size, last = ("instances", "least certified") if self.unseen else ("states", "bound from")
        rows = [["problem", "agents", "steps", size, "GPO", "best known", "upper bound", "certified", last]]
        for name, mean in self.references.items():
            certified = [each.best / each.upper_bound for each in self.sets[name].instances]
            usual, least = (percent(of(certified), math.floor, decimals=1) for of in (fmean, min))
            source = "joint optimum" if mean.exact else "certificate"
            row = [name, *(f"{count:,}" for count in self.sizes[name])]
            row += [figure(mean.gpo, decimals=3), figure(mean.best, decimals=3)]
            row += [figure(mean.upper_bound, math.ceil, decimals=3), usual, least if self.unseen else source]
            rows.append(row)
        if self.unseen:
            return "\n".join([f"{self.suite}: means over the test instances", *aligned(rows, left=(0,))])
        return "\n".join([self.suite, *aligned(rows, left=(0, len(rows[0]) - 1))])

    def to_dict(self) -> dict[str, Any]:
        """What `marls suite --json` prints."""
        return {"suite": self.suite, "problems": self._problems(Reference._asdict)}

    def save(self, path: PathLike) -> None:
        """Write JSON. Sets have a line for each instance: its fingerprint, and its three values."""
        record = {"format": FORMAT, "version": 2 if self.unseen else 1, "suite": self.suite}
        if self.unseen:
            text = json.dumps(record | {"problems": self._problems(lambda each: each[:4])})
            text = text.replace('["', '\n["').replace("]]}, ", "]]},\n").replace(" \n", "\n")
        else:
            time_limit = next(iter(self.sets.values())).time_limit
            text = json.dumps(record | {"time_limit": time_limit} | self.to_dict(), indent=2)
        with atomic_write(path) as stream:
            stream.write(text.encode() + b"\n")

    def _problems(self, written: Callable[[Reference], Any]) -> dict[str, Any]:
        if not self.unseen:
            return {name: written(each) for name, each in self.references.items()}
        return {
            name: planned._asdict() | {"instances": list(map(written, planned.instances))}
            for name, planned in self.sets.items()
        }


def read_values(text: bytes) -> dict[str, PlannedSet]:
    """The values in a saved suite of either version, by the problem's name."""
    record = json.loads(text)
    values = {}
    for name, entry in record["problems"].items():
        if record["version"] == 1:
            values[name] = PlannedSet(record["time_limit"], 0.0, [Reference(**entry)])
        else:
            instances = [Reference(*row) for row in entry["instances"]]
            values[name] = PlannedSet(entry["time_limit"], entry["seconds"], instances)
    return values
