"""The suites: fixed lists of problems whose reference values ship with marls.

A changed problem makes a new suite, with a new name. Better values and bounds do not.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.experiments.running.fingerprint import ProblemIdentity, fingerprint, identify
from marls_agents.experiments.running.methods import KNOWN, finished, hides
from marls_agents.experiments.running.references import PlannedSet, Reference, SuiteValues, read_values
from marls_agents.planners.exact import exact
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_agents.search import Progress
from marls_envs import Instances, TeamMDP, TooLargeError, make_mdp
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion

_DECIMALS = 7  # of the values that are stored for each instance of a set


class SuiteProblem(NamedTuple):
    """A task and its options. `time_limit` is the usual length of each search, in seconds."""

    task: str
    options: dict[str, Any]
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class Suite:
    """Problems by name, and the file of their stored values.

    unseen: whether each problem is a set of instances, which is scored on its test set.
    """

    name: str
    file: Path
    problems: dict[str, SuiteProblem]
    unseen: bool = False

    @cached_property
    def stored(self) -> dict[str, PlannedSet]:
        return read_values(self.file.read_bytes())

    def build(self, name: str, which: str = "train") -> Any:
        """The problem's `TeamMDP`; or in an `unseen` suite, its `Instances` of the set `which`."""
        task, options, _ = self.problems[name]
        return _instances(self, name, which) if self.unseen else make_mdp(task, **options)

    def recompute(self, name: str, time_limit: float | None, progress: Callable[[float], None]) -> PlannedSet:
        """Plan a problem afresh. `progress` is told the share of its instances that are done."""
        if time_limit is None:
            time_limit = self.problems[name].time_limit
        problem = self.build(name, "test")
        numbers, models = (problem.numbers, problem) if self.unseen else ([0], [problem])
        references, seconds = [], 0.0
        for index, (seed, mdp) in enumerate(zip(numbers, models, strict=True)):
            progress(index / len(numbers))
            began = time.process_time()
            best = finished(plan(mdp, time_limit, seed=seed))
            seconds += time.process_time() - began
            found = Reference(fingerprint(mdp), gpo(mdp, seed=seed).value, best.value, best.upper_bound)
            references.append(_rounded(found) if self.unseen else _with_optimum(found, mdp))
        return PlannedSet(time_limit, round(seconds, 1), references)

    def values(self, planned: dict[str, PlannedSet]) -> SuiteValues:
        """The values of some of its problems, in the form that is printed and saved."""
        sizes: dict[str, tuple[int, ...]] = {}
        for name in planned:
            problem = self.build(name, "test")
            sizes[name] = problem.n_agents, problem.horizon, len(problem) if self.unseen else problem.n_states
        return SuiteValues(self.name, planned, sizes, self.unseen)


_COVERAGE, _EXPLORATION, _PLACEMENT = "DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"
SUITE_V1 = Suite(
    "suite-v1",
    Path(__file__).with_name("suite.json"),
    {
        "coverage-tiny": SuiteProblem(_COVERAGE, {"size": 6, "n_agents": 2, "horizon": 10, "n_targets": 20}),
        "coverage-small": SuiteProblem(_COVERAGE, {}),
        "coverage-medium": SuiteProblem(_COVERAGE, {"preset": "medium"}),
        "coverage-large": SuiteProblem(_COVERAGE, {"preset": "large"}),
        "exploration-tiny": SuiteProblem(_EXPLORATION, {"size": 4, "n_agents": 2, "horizon": 3}),
        "exploration-small": SuiteProblem(_EXPLORATION, {}),
        "exploration-medium": SuiteProblem(_EXPLORATION, {"preset": "medium"}),
        "exploration-large": SuiteProblem(_EXPLORATION, {"preset": "large"}),
        "placement-tiny": SuiteProblem(
            _PLACEMENT, {"n_sites": 25, "n_agents": 2, "horizon": 10, "n_points": 20}
        ),
        "placement-small": SuiteProblem(_PLACEMENT, {}),
        "placement-medium": SuiteProblem(_PLACEMENT, {"preset": "medium"}),
        "placement-one-shot": SuiteProblem(_PLACEMENT, {"preset": "large", "horizon": 1}),
    },
)
SUITE_V2 = Suite(
    "suite-v2",
    Path(__file__).with_name("unseen_suite.json"),
    {
        "coverage-small-unseen": SuiteProblem(_COVERAGE, {"preset": "small"}, 1.0),
        "exploration-small-unseen": SuiteProblem(_EXPLORATION, {"preset": "small"}, 1.0),
        "placement-small-unseen": SuiteProblem(_PLACEMENT, {"preset": "small"}, 1.0),
        "coverage-medium-unseen": SuiteProblem(_COVERAGE, {"preset": "medium"}, 0.6),
        "exploration-medium-unseen": SuiteProblem(_EXPLORATION, {"preset": "medium"}, 1.5),
        "placement-medium-unseen": SuiteProblem(_PLACEMENT, {"preset": "medium"}, 0.6),
    },
    unseen=True,
)
SUITES = {suite.name: suite for suite in (SUITE_V1, SUITE_V2)}
SUITE_OF = {name: suite for suite in SUITES.values() for name in suite.problems}
"""By the name of a problem, its suite."""


def suite_values(
    names: Collection[str] = (),
    recompute: bool = False,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> SuiteValues:
    """The values that ship with marls, or else planned afresh: of a suite, or of some of its problems.

    Without `names` it is suite-v1.
    """
    suite, chosen = _chosen([names] if isinstance(names, str) else names or [SUITE_V1.name])
    if not recompute:
        if time_limit is not None:
            raise ValueError(f"{option('time_limit')} goes with {option('recompute', True)}")
        return suite.values({name: suite.stored[name] for name in chosen})

    def report(name: str, done: float) -> None:
        if progress:
            progress("suite", (chosen.index(name) + done) / len(chosen), name)

    return suite.values({name: suite.recompute(name, time_limit, partial(report, name)) for name in chosen})


def stored_values(identities: Sequence[ProblemIdentity], unseen: bool) -> PlannedSet | None:
    """The stored values, if these are one fixed problem of a suite, or one's test instances in order.

    The stored fingerprints show that this machine builds the same problems, but for rounding. The digests
    show that those given are these very ones, and not others that round alike.
    """
    fingerprints, digests = [each.fingerprint for each in identities], [each.digest for each in identities]
    for name, suite in SUITE_OF.items():
        stored = suite.stored[name]
        alike = suite.unseen == unseen and [each.fingerprint for each in stored.instances] == fingerprints
        if alike and _digests(suite, name) == digests:
            return stored
    return None


@cache
def samples() -> list[TeamMDP]:
    """A problem of each of the suite's tasks, so small that any method runs on it at once."""
    return [make_mdp(task, n_agents=2, horizon=3) for task in (_COVERAGE, _EXPLORATION, _PLACEMENT)]


def every_sample() -> Iterator[TeamMDP]:
    """`samples`, and then one of each task with a hidden state."""
    yield from samples()
    yield from (make_mdp(task, n_agents=2, horizon=3) for task in ("UnknownMapping-v0", "TargetTracking-v0"))


def sample_like(mdp: TeamMDP) -> TeamMDP:
    """The sample of the same task, or else one that hides the same."""
    if hides(mdp) != KNOWN:
        return next(each for each in every_sample() if hides(each) == hides(mdp))
    task = getattr(mdp.scene, "task", None)
    return next((each for each in samples() if each.scene and each.scene.task == task), samples()[0])


def _chosen(names: Collection[str]) -> tuple[Suite, list[str]]:
    """The one suite that `names` belong to, and the problems that they stand for, in its order."""
    known = [*SUITES, *SUITE_OF]
    for name in names:
        if name not in known:
            raise ValueError(f"the suite has no problem {quoted(name)}: {suggestion(str(name), known)}")
    chosen = [name for name, suite in SUITE_OF.items() if name in names or suite.name in names]
    suite = SUITE_OF[chosen[0]]
    for name in chosen:
        if SUITE_OF[name] is not suite:
            raise ValueError(
                f"{chosen[0]} is in {suite.name}, and {name} in {SUITE_OF[name].name}: ask for one at a time"
            )
    return suite, chosen


@cache
def _instances(suite: Suite, name: str, which: str) -> Instances:
    task, options, _ = suite.problems[name]
    return Instances(task, which, **options)


@cache
def _digests(suite: Suite, name: str) -> list[str]:
    problem = suite.build(name, "test")
    return [identify(mdp).digest for mdp in (problem if suite.unseen else [problem])]


def _with_optimum(found: Reference, mdp: TeamMDP) -> Reference:
    with contextlib.suppress(TooLargeError):
        return found._replace(upper_bound=exact(mdp).value, exact=True)
    return found


def _rounded(found: Reference) -> Reference:
    """The bound is rounded up, so that it still holds."""
    scale = 10**_DECIMALS
    gpo_value, best = round(found.gpo * scale) / scale, round(found.best * scale) / scale
    return Reference(found.fingerprint, gpo_value, best, math.ceil(found.upper_bound * scale) / scale)
