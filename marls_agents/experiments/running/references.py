"""The reference values that methods are measured against, and a suite's tables and files of them."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from marls_agents.experiments.running.fingerprint import joint_digest
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import aligned

FORMAT = "marls suite"
_VALUE_HEADINGS = "GPO", "best known", "upper bound", "certified"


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
    """The references of fixed problems, by name. `print` gives the table of `marls suite`.

    sizes: each problem's agents, steps and states.  time_limit: what each search was allowed.
    """

    suite: str
    references: dict[str, Reference]
    sizes: dict[str, tuple[int, ...]]
    time_limit: float | None

    def __str__(self) -> str:
        rows = [["problem", "agents", "steps", "states", *_VALUE_HEADINGS, "bound from"]]
        for name, each in self.references.items():
            source = "joint optimum" if each.exact else "certificate"
            rows.append([*_cells(name, self.sizes[name], each, each.best / each.upper_bound), source])
        return "\n".join([self.suite, *aligned(rows, left=(0, len(rows[0]) - 1))])

    def to_dict(self) -> dict[str, Any]:
        """What `marls suite --json` prints."""
        problems = {name: each._asdict() for name, each in self.references.items()}
        return {"suite": self.suite, "problems": problems}

    def save(self, path: PathLike) -> None:
        record = {"format": FORMAT, "version": 1, "suite": self.suite, "time_limit": self.time_limit}
        with atomic_write(path) as stream:
            stream.write(json.dumps(record | self.to_dict(), indent=2).encode() + b"\n")


@dataclass(frozen=True)
class UnseenSuiteValues:
    """The references of sets of instances, by name. `print` gives the table of `marls suite suite-v2`.

    sizes: each set's agents, steps and instances.
    """

    suite: str
    sets: dict[str, PlannedSet]
    sizes: dict[str, tuple[int, ...]]

    def __str__(self) -> str:
        rows = [["problem", "agents", "steps", "instances", *_VALUE_HEADINGS, "least certified"]]
        for name, planned in self.sets.items():
            certified = [each.best / each.upper_bound for each in planned.instances]
            least = percent(min(certified), math.floor, decimals=1)
            rows.append([*_cells(name, self.sizes[name], planned.mean, fmean(certified)), least])
        return "\n".join([f"{self.suite}: means over the test instances", *aligned(rows, left=(0,))])

    def to_dict(self) -> dict[str, Any]:
        """What `marls suite suite-v2 --json` prints."""
        problems = {
            name: planned._asdict() | {"instances": [each._asdict() for each in planned.instances]}
            for name, planned in self.sets.items()
        }
        return {"suite": self.suite, "problems": problems}

    def save(self, path: PathLike) -> None:
        """Write JSON with a line for each instance: its fingerprint, and its three values."""
        problems = {
            name: planned._asdict() | {"instances": [each[:4] for each in planned.instances]}
            for name, planned in self.sets.items()
        }
        text = json.dumps({"format": FORMAT, "version": 2, "suite": self.suite, "problems": problems})
        text = text.replace('["', '\n["').replace("]]}, ", "]]},\n").replace(" \n", "\n")
        with atomic_write(path) as stream:
            stream.write(text.encode() + b"\n")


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


def _cells(name: str, sizes: tuple[int, ...], reference: Reference, certified: float) -> list[str]:
    return [
        name,
        *(f"{size:,}" for size in sizes),
        figure(reference.gpo, decimals=3),
        figure(reference.best, decimals=3),
        figure(reference.upper_bound, math.ceil, decimals=3),
        percent(certified, math.floor, decimals=1),
    ]
