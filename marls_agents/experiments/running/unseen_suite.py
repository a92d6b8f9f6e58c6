"""suite-v2: sets of unseen instances, with GPO's value, the best known value and a bound for each."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.experiments.running.fingerprint import ProblemIdentity, fingerprint, identify
from marls_agents.experiments.running.methods import finished
from marls_agents.experiments.running.suite import FORMAT, Reference, mean_reference
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_envs import Instances
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import aligned

NAME, VERSION = "suite-v2", 2
STORED = Path(__file__).with_name("unseen_suite.json")
_DECIMALS = 7
_HEADINGS = (
    *("problem", "agents", "steps", "instances"),
    *("GPO", "best known", "upper bound", "certified", "least certified"),
)

PROBLEMS: dict[str, tuple[str, str, float]] = {
    "coverage-small-unseen": ("DroneCoverage-v0", "small", 1.0),
    "exploration-small-unseen": ("MapExploration-v0", "small", 1.0),
    "placement-small-unseen": ("FacilityPlacement-v0", "small", 1.0),
    "coverage-medium-unseen": ("DroneCoverage-v0", "medium", 0.6),
    "exploration-medium-unseen": ("MapExploration-v0", "medium", 1.5),
    "placement-medium-unseen": ("FacilityPlacement-v0", "medium", 0.6),
}
"""The task, its preset, and the seconds for which each instance is searched."""


class PlannedSet(NamedTuple):
    """A reference for each test instance, in order. `seconds` is what all the searches took."""

    time_limit: float
    seconds: float
    instances: list[Reference]


@cache
def build(name: str, which: str = "train") -> Instances:
    task, preset, _ = PROBLEMS[name]
    return Instances(task, which, preset=preset)


@cache
def stored_sets() -> dict[str, PlannedSet]:
    """The values that ship with marls, by the problem's name."""
    return {
        name: PlannedSet(**entry | {"instances": [Reference(*row) for row in entry["instances"]]})
        for name, entry in json.loads(STORED.read_bytes())["problems"].items()
    }


def stored_set(identities: Sequence[ProblemIdentity]) -> PlannedSet | None:
    """The stored values, if these are the test instances of one of the suite's problems, in order.

    The stored fingerprints show that this machine builds the same instances, but for rounding. The digests
    show that those given are these very ones, and not others that round alike.
    """
    for name, stored in stored_sets().items():
        if [each.fingerprint for each in stored.instances] == [each.fingerprint for each in identities]:
            return stored if _digests(name) == [each.digest for each in identities] else None
    return None


@cache
def _digests(name: str) -> list[str]:
    return [identify(mdp).digest for mdp in build(name, "test")]


def plan_set(name: str, time_limit: float | None, progress: Callable[[float], None]) -> PlannedSet:
    instances, seconds = build(name, "test"), 0.0
    references: list[Reference] = []
    time_limit = PROBLEMS[name][2] if time_limit is None else time_limit
    for number, mdp in zip(instances.numbers, instances, strict=True):
        progress(len(references) / len(instances))
        began = time.process_time()
        best = finished(plan(mdp, time_limit, seed=number))
        seconds += time.process_time() - began
        values = _short(gpo(mdp, seed=number).value), _short(best.value), _short(best.upper_bound, math.ceil)
        references.append(Reference(fingerprint(mdp), *values))
    return PlannedSet(time_limit, round(seconds, 1), references)


def _short(value: float, rounding: Callable[[float], int] = round) -> float:
    return rounding(value * 10**_DECIMALS) / 10**_DECIMALS


@dataclass(frozen=True)
class UnseenSuiteValues:
    """`print` gives the table of `marls suite suite-v2`."""

    sets: dict[str, PlannedSet]

    def __str__(self) -> str:
        rows = []
        for name, planned in self.sets.items():
            means, certified = (
                mean_reference(planned.instances),
                [each.best / each.upper_bound for each in planned.instances],
            )
            shares = sum(certified) / len(certified), min(certified)
            rows.append(
                [
                    name,
                    *map(str, (build(name).n_agents, build(name).horizon, len(certified))),
                    figure(means.gpo, decimals=3),
                    figure(means.best, decimals=3),
                    figure(means.upper_bound, math.ceil, decimals=3),
                    *(percent(share, math.floor, decimals=1) for share in shares),
                ]
            )
        return "\n".join([f"{NAME}: means over the test instances", *aligned([_HEADINGS, *rows], left=(0,))])

    def to_dict(self) -> dict[str, Any]:
        """What `marls suite suite-v2 --json` prints."""
        problems = {
            name: planned._asdict() | {"instances": [each._asdict() for each in planned.instances]}
            for name, planned in self.sets.items()
        }
        return {"suite": NAME, "problems": problems}

    def save(self, path: PathLike) -> None:
        """With a line for each instance: its fingerprint, GPO's value, the best value and the bound."""
        problems = {
            name: planned._asdict() | {"instances": [each[:4] for each in planned.instances]}
            for name, planned in self.sets.items()
        }
        text = json.dumps({"format": FORMAT, "version": VERSION, "suite": NAME, "problems": problems})
        with atomic_write(path) as stream:
            stream.write(
                text.replace('["', '\n["').replace("]]}, ", "]]},\n").replace(" \n", "\n").encode() + b"\n"
            )
