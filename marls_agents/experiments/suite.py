"""The suite: twelve fixed problems, each with GPO's value, the best known value and an upper bound.

A changed problem makes a new suite, with a new name. Better values and bounds do not.
"""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.experiments.fingerprint import fingerprint
from marls_agents.experiments.methods import finished
from marls_agents.planners.exact import exact
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_envs import TeamMDP, TooLargeError, make_mdp
from marls_envs.common.files import PathLike, atomic_write

NAME = "suite-v1"
FORMAT, VERSION = "marls suite", 1
STORED = Path(__file__).with_name("suite.json")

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


def build(name: str) -> TeamMDP:
    task, options = PROBLEMS[name]
    return make_mdp(task, **options)


def stored_references() -> dict[str, Reference]:
    """The values that ship with marls, by the problem's name."""
    return {name: Reference(**entry) for name, entry in json.loads(STORED.read_bytes())["problems"].items()}


def recompute(name: str, time_limit: float | None = None) -> Reference:
    mdp = build(name)
    best = finished(plan(mdp, time_limit))
    found = Reference(fingerprint(mdp), gpo(mdp, seed=0).value, best.value, best.upper_bound)
    with contextlib.suppress(TooLargeError):
        found = found._replace(upper_bound=exact(mdp).value, exact=True)
    return found


def save_references(path: PathLike, references: dict[str, Reference], time_limit: float | None) -> None:
    problems = {name: reference._asdict() for name, reference in references.items()}
    record = {
        "format": FORMAT,
        "version": VERSION,
        "suite": NAME,
        "time_limit": time_limit,
        "problems": problems,
    }
    with atomic_write(path) as stream:
        stream.write(json.dumps(record, indent=2).encode() + b"\n")
