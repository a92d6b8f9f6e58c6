"""suite-v1: twelve fixed problems, each with GPO's value, the best known value and an upper bound.

A changed problem makes a new suite, with a new name. Better values and bounds do not.
"""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.experiments.running.fingerprint import ProblemIdentity, fingerprint, identify, joint_digest
from marls_agents.experiments.running.methods import finished
from marls_agents.planners.exact import exact
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_envs import TeamMDP, TooLargeError, make_mdp
from marls_envs.common.files import PathLike, atomic_write
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import aligned

NAME = "suite-v1"
FORMAT, VERSION = "marls suite", 1
STORED = Path(__file__).with_name("suite.json")
_HEADINGS = (
    "problem",
    "agents",
    "steps",
    "states",
    "GPO",
    "best known",
    "upper bound",
    "certified",
    "bound from",
)

_COVERAGE, _EXPLORATION, _PLACEMENT = "DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"
PROBLEMS: dict[str, tuple[str, dict[str, Any]]] = {
    "coverage-tiny": (_COVERAGE, {"size": 6, "n_agents": 2, "horizon": 10, "n_targets": 20}),
    "coverage-small": (_COVERAGE, {}),
    "coverage-medium": (_COVERAGE, {"preset": "medium"}),
    "coverage-large": (_COVERAGE, {"preset": "large"}),
    "exploration-tiny": (_EXPLORATION, {"size": 4, "n_agents": 2, "horizon": 3}),
    "exploration-small": (_EXPLORATION, {}),
    "exploration-medium": (_EXPLORATION, {"preset": "medium"}),
    "exploration-large": (_EXPLORATION, {"preset": "large"}),
    "placement-tiny": (_PLACEMENT, {"n_sites": 25, "n_agents": 2, "horizon": 10, "n_points": 20}),
    "placement-small": (_PLACEMENT, {}),
    "placement-medium": (_PLACEMENT, {"preset": "medium"}),
    "placement-one-shot": (_PLACEMENT, {"preset": "large", "horizon": 1}),
}


class Reference(NamedTuple):
    """What methods are measured against. `best` is the value of the best known `Policy`.

    Where `exact`, `upper_bound` is the optimum of a central controller; otherwise it is a certificate.
    """

    fingerprint: str
    gpo: float
    best: float
    upper_bound: float
    exact: bool = False


def mean_reference(instances: Sequence[Reference]) -> Reference:
    """For a set, from those of its instances."""
    means = (
        math.fsum(column) / len(instances) for column in zip(*(each[1:4] for each in instances), strict=True)
    )
    gpo_value, best, upper_bound = means
    return Reference(joint_digest(each.fingerprint for each in instances), gpo_value, best, upper_bound)


def build(name: str) -> TeamMDP:
    task, options = PROBLEMS[name]
    return make_mdp(task, **options)


@cache
def samples() -> list[TeamMDP]:
    """A problem of each of the suite's tasks, so small that any method runs on it at once."""
    tasks = dict.fromkeys(task for task, _ in PROBLEMS.values())
    return [make_mdp(task, n_agents=2, horizon=3) for task in tasks]


def reference_for(problem: ProblemIdentity) -> Reference | None:
    """The stored values, if this is one of the suite's problems to the last bit."""
    for name, reference in stored_references().items():
        if reference.fingerprint == problem.fingerprint and identify(build(name)).digest == problem.digest:
            return reference
    return None


def stored_references() -> dict[str, Reference]:
    """The values that ship with marls, by the problem's name."""
    return {name: Reference(**entry) for name, entry in json.loads(STORED.read_bytes())["problems"].items()}


def plan_reference(name: str, time_limit: float | None = None) -> Reference:
    mdp = build(name)
    best = finished(plan(mdp, time_limit))
    found = Reference(fingerprint(mdp), gpo(mdp, seed=0).value, best.value, best.upper_bound)
    with contextlib.suppress(TooLargeError):
        found = found._replace(upper_bound=exact(mdp).value, exact=True)
    return found


@dataclass(frozen=True)
class SuiteValues:
    """`print` gives the table of `marls suite`. `time_limit` is what each search was allowed."""

    references: dict[str, Reference]
    time_limit: float | None = None

    def __str__(self) -> str:
        rows = [
            [
                name,
                *(f"{size:,}" for size in build(name).sizes[:3]),
                figure(each.gpo, decimals=3),
                figure(each.best, decimals=3),
                figure(each.upper_bound, math.ceil, decimals=3),
                percent(each.best / each.upper_bound, math.floor, decimals=1),
                "joint optimum" if each.exact else "certificate",
            ]
            for name, each in self.references.items()
        ]
        return "\n".join([NAME, *aligned([_HEADINGS, *rows], left=(0, len(_HEADINGS) - 1))])

    def to_dict(self) -> dict[str, Any]:
        """What `marls suite --json` prints."""
        return {"suite": NAME, "problems": {name: each._asdict() for name, each in self.references.items()}}

    def save(self, path: PathLike) -> None:
        record = {"format": FORMAT, "version": VERSION, "suite": NAME, "time_limit": self.time_limit}
        with atomic_write(path) as stream:
            stream.write(json.dumps(record | self.to_dict(), indent=2).encode() + b"\n")


def stored_values(names: Sequence[str]) -> SuiteValues:
    stored = stored_references()
    return SuiteValues({name: stored[name] for name in names}, json.loads(STORED.read_bytes())["time_limit"])
