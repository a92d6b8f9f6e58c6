"""One method on one problem with one seed: doing it, and the record that it leaves."""

from __future__ import annotations

import contextlib
import copy
import hashlib
import json
import math
import time
import traceback
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marls_agents.baselines.acting import evaluate_controller
from marls_agents.dp.conduct import Conduct
from marls_agents.experiments import suite
from marls_agents.experiments.content import content_of
from marls_agents.experiments.fingerprint import ProblemIdentity
from marls_agents.experiments.isolation import output_to_stderr, seeded_globals
from marls_agents.experiments.methods import GIVEN, Method, MethodIdentity, is_plain_data
from marls_agents.planners.evaluation import evaluate
from marls_agents.policy import Policy
from marls_envs import TeamEnv, TeamMDP
from marls_envs.common.files import atomic_write

FORMAT, VERSION = "marls run", 1
SCORING_EPISODES = 1000
_ROUND_NUMBERS = 10, 12, 15, 20, 25, 30, 40, 50, 60, 80
_WARM: set[tuple[str, int]] = set()


class CurvePoint(NamedTuple):
    """The value after some episodes. The times are what it took to have this policy, without any scoring."""

    episodes: int
    value: float
    stderr: float
    seconds: float
    cpu_seconds: float


@dataclass(frozen=True, eq=False)
class Job:
    """`code` is `users_code()` in the process that made the job."""

    method: Method
    method_identity: MethodIdentity
    mdp: TeamMDP
    problem_identity: ProblemIdentity
    seed: int
    episodes: int
    code: str | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """All that the result depends on. Labels are not part of it."""
        built_in = self.method.built_in
        return {
            "method": self.method_identity.name,
            "options": {
                key: value if is_plain_data(value) else f"<{type(value).__name__}>"  # it is in the digest
                for key, value in self.method.options.items()
            },
            "problem": self.problem_identity.digest,
            "seed": self.seed,
            "budget": 0 if built_in and not built_in.learns else self.episodes,
        }

    @cached_property
    def key(self) -> str:
        return _key_of(self.identity)

    @property
    def released_key(self) -> str | None:
        """Its key in the first release, if that tells it from other runs."""
        if not (self.method_identity.known_by_name and self.problem_identity.rounded):
            return None
        return _key_of(
            self.identity | {"method": self.method.path, "problem": self.problem_identity.fingerprint}
        )

    @property
    def can_be_found_again(self) -> bool:
        return not (self.method_identity.obstacle or self.problem_identity.obstacle)

    def users_code(self) -> str | None:
        """A digest of the user's method and reward as they now are, if either is involved."""
        method = None if self.method.built_in else (self.method.factory(), self.method.options)
        reward = self.mdp.reward if self.problem_identity.has_code else None
        return (
            None
            if method is None and reward is None
            else content_of((method, reward), self.method.module).digest
        )


def _key_of(identity: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class RunRecord:
    """`upper_bound` is the certificate of one of our planners. `edition` is as `Method.edition` gives it.

    conduct: for each point of the curve, where the problem has rules.
    """

    given: str
    edition: str
    upper_bound: float | None
    curve: list[CurvePoint]
    conduct: list[Conduct] | None = None

    def kept(self, point: int = -1) -> bool:
        """Whether the policy at that point keeps the rules, without which no bound applies to it."""
        return self.conduct is None or self.conduct[point].kept

    def save(self, path: Path, job: Job) -> None:
        record = {"format": FORMAT, "version": VERSION, **job.identity, **asdict(self)}
        record["curve"] = [point._asdict() for point in self.curve]
        if record.pop("conduct"):
            record["conduct"] = [each._asdict() for each in self.conduct or ()]
        with atomic_write(path) as stream:
            stream.write(json.dumps(record, allow_nan=False).encode() + b"\n")

    @classmethod
    def load(cls, path: Path) -> RunRecord | None:
        """None if the file is missing or damaged, as either way the run has to be done."""
        try:
            record = json.loads(path.read_bytes())
            version = int(record["version"]) if record["format"] == FORMAT else 0
            if version == VERSION:
                return cls._of(record)
        except (OSError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
            return None
        if version > VERSION:
            raise ValueError(f"{path} is from a newer marls (format version {version}): upgrade marls")
        return None

    @classmethod
    def _of(cls, record: dict[str, Any]) -> RunRecord | None:
        curve = [
            CurvePoint(int(point["episodes"]), *(float(point[name]) for name in CurvePoint._fields[1:]))
            for point in record["curve"]
        ]
        bound = None if record["upper_bound"] is None else float(record["upper_bound"])
        sound = curve and np.isfinite(curve).all() and math.isfinite(bound or 0) and record["given"] in GIVEN
        conduct = None if "conduct" not in record else [Conduct.read(**each) for each in record["conduct"]]
        if not sound or (conduct is not None and len(conduct) != len(curve)):
            return None
        return cls(record["given"], str(record["edition"]), bound, curve, conduct)


class Failure(NamedTuple):
    cause: str
    details: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return cls(cause[:300], "".join(traceback.format_exception(error)))


def scoring_marks(budget: int) -> list[int]:
    """Ten round numbers of episodes in each decade, and the budget itself."""
    marks = {number * 10**decade // 10 for number in _ROUND_NUMBERS for decade in range(len(str(budget)))}
    return [*sorted(mark for mark in marks if mark < budget), budget]


def execute(job: Job) -> RunRecord | Failure:
    with output_to_stderr():
        try:
            job.method.factory()  # importing it is no part of the run
            _warm_up(job)
            with seeded_globals(job.seed):
                return _run(job)
        except (Exception, SystemExit) as error:
            return Failure.of(error)


def _run(job: Job) -> RunRecord:
    method, env, spent = job.method, TeamEnv(job.mdp), np.zeros(2)
    factory, options = method.factory(), {key: _copied(value) for key, value in method.options.items()}
    env.reset(seed=job.seed)  # so that a method that never seeds the env still repeats
    with _timed(spent):
        built = factory(env, seed=job.seed, **options)
    given = (method.built_in and method.built_in.given) or getattr(built, "given", "undeclared")
    if given not in GIVEN:
        raise ValueError(f"`given` must be one of {', '.join(GIVEN)}; not {given!r}")
    learns = hasattr(built, "learn") and getattr(built, "learns", True)
    curve: list[CurvePoint] = []
    conduct: list[Conduct] = []
    for mark in scoring_marks(job.episodes) if learns else [0]:
        played = curve[-1].episodes if curve else 0
        if learns:
            if mark <= played:
                continue
            with _timed(spent):
                built.learn(mark - played)
            played = max(mark, int(getattr(built, "episodes", 0)))  # it may have played more than was asked
        point, found = _scored(job, built, played, spent.copy())
        curve.append(point)
        conduct += [] if found is None else [found]
    bound = getattr(built, "upper_bound", None) if method.built_in else None
    edition = method.edition() if method.built_in else job.method_identity.edition
    return RunRecord(given, edition, bound, curve, conduct or None)


def _copied(option: Any) -> Any:
    """A run that changes its options must not change the next run's."""
    try:
        return copy.deepcopy(option)
    except Exception:
        return option


def _scored(job: Job, built: Any, episodes: int, spent: np.ndarray) -> tuple[CurvePoint, Conduct | None]:
    with _timed(spent):
        # A property that fails must not pass for one that is absent.
        policy = built.policy if hasattr(type(built), "policy") else getattr(built, "policy", None)
    seed = job.seed + 2**32  # scoring shares no luck with learning
    if policy is not None:
        policy = policy if isinstance(policy, Policy) else Policy(policy)
        worth = evaluate(job.mdp, policy, SCORING_EPISODES, seed)
        found = Conduct.of_table(job.mdp, policy.compact(job.mdp)) if job.mdp.rules else None
    elif hasattr(built, "act"):
        worth = sampled = evaluate_controller(job.mdp, built.act, SCORING_EPISODES, seed)
        found = None if sampled.compliance is None else Conduct.of(sampled.compliance)
    else:
        raise ValueError(f"{job.method.label} has neither `policy` nor `act(states, step)`")
    return CurvePoint(episodes, worth.value, worth.stderr, *spent.tolist()), found


def _warm_up(job: Job) -> None:
    """Load torch and the kernels off the clock, or each worker's first run would pay for them."""
    samples, task = suite.samples(), job.mdp.scene and job.mdp.scene.task
    nearest = next((index for index, mdp in enumerate(samples) if mdp.scene and mdp.scene.task == task), 0)
    built_in = job.method.built_in
    if (job.method.path, nearest) in _WARM:
        return
    env = TeamEnv(samples[nearest])
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0))
    if built_in:
        built = built_in.build(env, seed=0)
        if built_in.learns:
            getattr(built.learn(3), "policy", None)
    _WARM.add((job.method.path, nearest))


@contextlib.contextmanager
def _timed(spent: np.ndarray) -> Iterator[None]:
    """Add the block's wall and CPU seconds to `spent` (2,)."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    spent += time.perf_counter() - wall, time.process_time() - cpu
