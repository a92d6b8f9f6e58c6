"""The suites: fixed lists of problems whose reference values ship with marls.

A changed problem makes a new suite, with a new name. Better values and bounds do not.
"""

from __future__ import annotations

import contextlib
import math
import os
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from marls_agents.control.hidden.playing import play_beliefs
from marls_agents.control.hidden.receding import RecedingGPO
from marls_agents.experiments.running.fingerprint import ProblemIdentity, fingerprint, identify
from marls_agents.experiments.running.methods import KNOWN, finished, hides, upper_bound
from marls_agents.experiments.running.references import PlannedSet, Reference, SuiteValues, read_values
from marls_agents.planners.exact import exact
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_agents.search import Progress
from marls_envs import Instances, TeamEnv, TeamMDP, TooLargeError, make_mdp
from marls_envs.common.errors import InputWarning
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion

DATA_VARIABLE = "MARLS_SUITE_DATA"
_RECEDING_EPISODES = 4
_DECIMALS = 7  # of the values that are stored for each instance of a set


class SuiteProblem(NamedTuple):
    """A task and its options. `time_limit` is the usual length of each search, in seconds.

    trained_on: the problem whose training set learners get, if it is another. `n_tested` are then scored.
    files: options that name a public file, which the user keeps in the folder `DATA_VARIABLE`.
    """

    task: str
    options: dict[str, Any]
    time_limit: float | None = None
    trained_on: str | None = None
    n_tested: int = 100
    files: tuple[str, ...] = ()

    def found_files(self) -> dict[str, Path] | None:
        """By option, the files in the user's folder or below it. None if one is missing."""
        folder = os.environ.get(DATA_VARIABLE)
        found = {key: sorted(Path(folder).rglob(self.options[key])) if folder else [] for key in self.files}
        return {key: paths[0] for key, paths in found.items()} if all(found.values()) else None

    @property
    def missing(self) -> str | None:
        """What to do to have its files, if it lacks them."""
        if self.found_files() is not None:
            return None
        names = " and ".join(self.options[key] for key in self.files)
        return f"put {names} in a folder, and set {DATA_VARIABLE} to that"


@dataclass(frozen=True, eq=False)
class Suite:
    """Problems by name, and the file of their stored values.

    unseen: whether each problem is a set of instances, which is scored on its test set.
    scoring: the episodes that score a learner on each instance, if not the usual number.
    """

    name: str
    file: Path
    problems: dict[str, SuiteProblem]
    unseen: bool = False
    scoring: int | None = None

    @cached_property
    def stored(self) -> dict[str, PlannedSet]:
        return read_values(self.file.read_bytes())

    def build(self, name: str, which: str = "train") -> Any:
        """The problem's `TeamMDP`; or in an `unseen` suite, its `Instances` of the set `which`."""
        problem = self.problems[name]
        if problem.missing:
            raise ValueError(f"{name} is on a public map that marls does not ship: {problem.missing}")
        if not self.unseen:
            return make_mdp(problem.task, **problem.options)
        if which != "test" and problem.trained_on:
            return self.build(problem.trained_on, which)
        return _instances(self, name, which, tuple((problem.found_files() or {}).items()))

    def at_hand(self) -> list[str]:
        """The problems whose files are there."""
        return [name for name, problem in self.problems.items() if not problem.missing]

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
            if hides(mdp) == KNOWN:
                best = finished(plan(mdp, time_limit, seed=seed))
                seconds += time.process_time() - began
                greedy = gpo(mdp, seed=seed).value  # a short search of a large problem may end below it
                found = Reference(fingerprint(mdp), greedy, max(best.value, greedy), best.upper_bound)
            else:
                played = play_beliefs(mdp, RecedingGPO(TeamEnv(mdp)), _RECEDING_EPISODES, seed)
                seconds, value = seconds + time.process_time() - began, float(played.returns.mean())
                found = Reference(
                    fingerprint(mdp), value, value, upper_bound(mdp, time_limit, seed, in_set=True)
                )
            references.append(_rounded(found) if self.unseen else _with_optimum(found, mdp))
        return PlannedSet(time_limit, round(seconds, 1), references)

    def values(self, planned: dict[str, PlannedSet]) -> SuiteValues:
        """The values of some of its problems, in the form that is printed and saved."""
        sizes: dict[str, tuple[int, ...]] = {}
        for name in planned:
            if self.problems[name].missing:
                options = self.problems[name].options
                sizes[name] = options["agents"], options["horizon"], len(planned[name].instances)
                continue
            problem = self.build(name, "test")
            sizes[name] = problem.n_agents, problem.horizon, len(problem) if self.unseen else problem.n_states
        return SuiteValues(self.name, planned, sizes, self.unseen)


_COVERAGE, _EXPLORATION, _PLACEMENT = "DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"
_MAPPING, _TRACKING = "UnknownMapping-v0", "TargetTracking-v0"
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


def _with_variants(
    name: str, task: str, own: dict[str, Any], larger: dict[str, Any], real: dict[str, Any]
) -> dict[str, SuiteProblem]:
    """A set on the medium preset, and three that only score what was learned there."""
    base, files = {"preset": "medium", **own}, tuple(key for key in ("map", "demand") if key in real)
    variants = {
        "large": (base | larger | {"agents": 16}, ()),
        "team": (base | {"agents": 16}, ()),
        "real": ({"agents": 8, "horizon": 40, **real}, files),
    }
    return {name: SuiteProblem(task, base, 0.6)} | {
        f"{name}-{variant}": SuiteProblem(task, options, 1.0, name, 16, needed)
        for variant, (options, needed) in variants.items()
    }


_CITY, _CAVES = {"map": "Berlin_1_256.map", "cell_size": 4}, {"map": "den312d.map"}
SUITE_V3 = Suite(
    "suite-v3",
    Path(__file__).with_name("suite_v3.json"),
    {
        **_with_variants(
            "coverage-v3",
            _COVERAGE,
            {},
            {"size": 64, "n_targets": 2000, "radius": 32 / 12},
            _CITY | {"targets": "generated", "n_targets": 2000, "radius": 4 * 32 / 12},
        ),
        **_with_variants("exploration-v3", _EXPLORATION, {}, {"size": 64}, _CAVES | {"radius": 2}),
        **_with_variants(
            "placement-v3",
            _PLACEMENT,
            {"objective": "cover", "radius": 5.5},
            {"n_sites": 1600, "n_points": 1200, "radius": 2.75},
            {
                "demand": "cycle_hire.geojson",
                "objective": "cover",
                "radius": 450,
                "neighbours": 4,
                "slip": 0.1,
            },
        ),
        **_with_variants("mapping-v3", _MAPPING, {}, {"size": 64}, _CAVES | {"radius": 3}),
        **_with_variants(
            "tracking-v3",
            _TRACKING,
            {},
            {"size": 64, "n_targets": 24},
            _CITY | {"radius": 10, "n_targets": 24},
        ),
    },
    unseen=True,
    scoring=4,
)
SUITES = {suite.name: suite for suite in (SUITE_V1, SUITE_V2, SUITE_V3)}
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

    chosen = [name for name in chosen if name in names or not suite.problems[name].missing]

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
        if alike and not suite.problems[name].missing and _digests(suite, name) == digests:
            return stored
    return None


@cache
def samples() -> list[TeamMDP]:
    """A problem of each of the suite's tasks, so small that any method runs on it at once."""
    return [make_mdp(task, n_agents=2, horizon=3) for task in (_COVERAGE, _EXPLORATION, _PLACEMENT)]


def every_sample() -> Iterator[TeamMDP]:
    """`samples`, and then one of each task with a hidden state."""
    yield from samples()
    yield from (make_mdp(task, n_agents=2, horizon=3) for task in (_MAPPING, _TRACKING))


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
def _instances(suite: Suite, name: str, which: str, files: tuple[tuple[str, Path], ...]) -> Instances:
    problem = suite.problems[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # the user did not choose these options
        instances = Instances(problem.task, which, **problem.options | dict(files))
    return instances.first(problem.n_tested) if which == "test" else instances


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
