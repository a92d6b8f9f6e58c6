"""One method on one problem with one seed: doing it, and the record that it leaves."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import random
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marls_agents.baselines.acting import evaluate_controller
from marls_agents.experiments.methods import GIVEN, Method
from marls_agents.planners.evaluation import evaluate
from marls_envs import TeamEnv, TeamMDP, make
from marls_envs.common.files import atomic_write

FORMAT, VERSION = "marls run", 1
SCORING_EPISODES = 1000
_ROUND_NUMBERS = 10, 12, 15, 20, 25, 30, 40, 50, 60, 80
_TASK_OF_SCENE = {"exploration": "MapExploration-v0", "placement": "FacilityPlacement-v0"}

# Runs in threads of one process would share its global generators and its CPU clock.
_ONE_AT_A_TIME = threading.Lock()
_WARM: set[tuple[str, str]] = set()


class Point(NamedTuple):
    """A checkpoint. The times are what it took to have this policy, without any scoring."""

    episodes: int
    value: float
    stderr: float
    seconds: float
    cpu_seconds: float


@dataclass(frozen=True)
class Job:
    method: Method
    mdp: TeamMDP
    problem: str
    seed: int
    episodes: int

    @property
    def identity(self) -> dict[str, Any]:
        """All that the result depends on. Labels are not part of it."""
        built_in = self.method.built_in
        return {
            "method": self.method.path,
            "options": self.method.options,
            "problem": self.problem,
            "seed": self.seed,
            "budget": 0 if built_in and not built_in.learns else self.episodes,
        }

    @property
    def key(self) -> str:
        try:
            return hashlib.sha256(json.dumps(self.identity, sort_keys=True).encode()).hexdigest()[:24]
        except TypeError as error:
            raise ValueError(f"the options of {self.method.label} must be plain data: {error}") from None


@dataclass(frozen=True)
class RunRecord:
    """`upper_bound` is the certificate of one of our planners. `edition` is as `Method.edition` gives it."""

    given: str
    edition: str
    upper_bound: float | None
    curve: list[Point]

    def save(self, path: Path, job: Job) -> None:
        record = {"format": FORMAT, "version": VERSION, **job.identity, **asdict(self)}
        record["curve"] = [point._asdict() for point in self.curve]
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
            Point(int(point["episodes"]), *(float(point[name]) for name in Point._fields[1:]))
            for point in record["curve"]
        ]
        bound = None if record["upper_bound"] is None else float(record["upper_bound"])
        sound = curve and np.isfinite(curve).all() and math.isfinite(bound or 0) and record["given"] in GIVEN
        return cls(record["given"], str(record["edition"]), bound, curve) if sound else None


class Failure(NamedTuple):
    cause: str
    details: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return cls(cause[:300], "".join(traceback.format_exception(error)))


def checkpoints(budget: int) -> list[int]:
    """Ten round numbers of episodes in each decade, and the budget itself."""
    marks = {number * 10**decade // 10 for number in _ROUND_NUMBERS for decade in range(len(str(budget)))}
    return [*sorted(mark for mark in marks if mark < budget), budget]


def small_env(task: str = "DroneCoverage-v0") -> TeamEnv:
    return make(task, n_agents=2, horizon=3)


def execute(job: Job) -> RunRecord | Failure:
    """What a worker does. Whatever the method prints goes to standard error, clear of the results."""
    with _ONE_AT_A_TIME, contextlib.redirect_stdout(sys.stderr):
        try:
            job.method.factory()  # it may import torch, which is then seeded
            _warm_up(job)
            with _seeded_globals(job.seed):
                return _run(job)
        except (Exception, SystemExit) as error:
            return Failure.of(error)


def _run(job: Job) -> RunRecord:
    method, env, spent = job.method, TeamEnv(job.mdp), np.zeros(2)
    factory = method.factory()
    env.reset(seed=job.seed)  # so that a method that never seeds the env still repeats
    with _timed(spent):
        built = factory(env, seed=job.seed, **method.options)
    given = (method.built_in and method.built_in.given) or getattr(built, "given", "undeclared")
    if given not in GIVEN:
        raise ValueError(f"`given` must be one of {', '.join(GIVEN)}; not {given!r}")
    learns = hasattr(built, "learn") and getattr(built, "learns", True)
    curve: list[Point] = []
    for mark in checkpoints(job.episodes) if learns else [0]:
        played = curve[-1].episodes if curve else 0
        if learns:
            if mark <= played:
                continue
            with _timed(spent):
                built.learn(mark - played)
            played = max(mark, int(getattr(built, "episodes", 0)))  # it may have played more than was asked
        curve.append(_checkpoint(job, built, played, spent.copy()))
    bound = getattr(built, "upper_bound", None) if method.built_in else None
    return RunRecord(given, method.edition(), bound, curve)


def _checkpoint(job: Job, built: Any, episodes: int, spent: np.ndarray) -> Point:
    with _timed(spent):
        # A property that fails must not pass for one that is absent.
        policy = built.policy if hasattr(type(built), "policy") else getattr(built, "policy", None)
    seed = job.seed + 2**32  # scoring shares no luck with learning
    if policy is not None:
        worth = evaluate(job.mdp, policy, SCORING_EPISODES, seed)
    elif hasattr(built, "act"):
        worth = evaluate_controller(job.mdp, built.act, SCORING_EPISODES, seed)
    else:
        raise ValueError(f"{job.method.label} has neither `policy` nor `act(states, step)`")
    return Point(episodes, worth.value, worth.stderr, *spent.tolist())


def _warm_up(job: Job) -> None:
    """Load torch and the kernels off the clock, or each worker's first run would pay for them."""
    task = _TASK_OF_SCENE.get(job.mdp.scene.task if job.mdp.scene else "", "DroneCoverage-v0")
    built_in = job.method.built_in
    if (job.method.path, task) in _WARM:
        return
    env = small_env(task)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0))
    if built_in:
        built = built_in.build(env, seed=0)
        if built_in.learns:
            getattr(built.learn(3), "policy", None)
    _WARM.add((job.method.path, task))


@contextlib.contextmanager
def _timed(spent: np.ndarray) -> Iterator[None]:
    """Add the block's wall and CPU seconds to `spent` (2,)."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    spent += time.perf_counter() - wall, time.process_time() - cpu


@contextlib.contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """A method that draws on the global generators must not depend on what its worker ran before."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    torch = sys.modules.get("torch")
    with torch.random.fork_rng(devices=[]) if torch else contextlib.nullcontext():
        if torch:
            torch.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)
