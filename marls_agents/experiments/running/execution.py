"""Doing one run: building the method, letting it learn, and scoring it.

A learner is scored ten times in each decade of episodes, and with unseen instances from a hundredth of its
budget on. One that acts on observations plays fewer episodes at the earlier points. Times cover building,
learning and getting the policy, but not scoring.
"""

from __future__ import annotations

import contextlib
import copy
import inspect
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from marls_agents.baselines.scoring import Actor, InstanceScore, conduct_over, error_of_mean
from marls_agents.control.observing import is_model
from marls_agents.experiments.running.isolation import output_to_stderr, seeded_globals
from marls_agents.experiments.running.methods import GIVEN, YARDSTICK
from marls_agents.experiments.running.policy_evaluation import scoring_episodes
from marls_agents.experiments.running.runs import CurvePoint, Failure, InstanceScores, Job, RunRecord
from marls_agents.experiments.running.suites import sample_like
from marls_agents.search.cores import using
from marls_envs import Instances, TeamEnv, TeamMDP
from marls_envs.api.hooks import asked_view

_ROUND_NUMBERS = 10, 12, 15, 20, 25, 30, 40, 50, 60, 80
_SCORING_SEEDS = 2**32  # added to a run's seed, so that scoring shares no random numbers with learning
_WARM: set[tuple[str, str | None]] = set()


def scoring_marks(budget: int, least: int = 1) -> list[int]:
    """Ten round numbers of episodes in each decade from `least`, and the budget itself."""
    marks = {number * 10**decade // 10 for number in _ROUND_NUMBERS for decade in range(len(str(budget)))}
    return [*sorted(mark for mark in marks if least <= mark < budget), budget]


def execute(job: Job) -> RunRecord | Failure:
    """Do one run, on one thread: runs are side by side already, and their times must be comparable."""
    with output_to_stderr(), using(1):
        try:
            job.method.factory()  # importing it is no part of the run
            _warm_up(job)
            with seeded_globals(job.seed):
                execution = _Execution(job)
                record = execution.run()
        except (Exception, SystemExit) as error:
            return Failure.of(error)
        return replace(record, followers=tuple(map(execution.followed_by, job.followers)))


class _Execution:
    """One run in progress: the time that the method has taken, and its scores so far."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._view = job.view.changed(**asked_view(job.method.factory()))
        self._given = "undeclared"
        self._seconds = self._cpu_seconds = 0.0
        self._curve: list[CurvePoint] = []
        self._scores: list[list[InstanceScore]] = []
        self._learned: Actor | None = None

    def run(self) -> RunRecord:
        job, testing = self._job, self._job.task.testing
        if isinstance(testing, Instances) and job.runs_once:
            return self._on_each_instance(testing)
        # A user's method meets the training set first, since only then does it show whether it learns.
        built = self._build(job.task.training, job.seed)
        if _learns(built):
            return self._learn(built)
        if is_model(built) and getattr(built, "num_timesteps", None) == 0:
            warnings.warn(f"{job.method.label} returns a model that was never trained", stacklevel=1)
        actor = self._actor(built)
        plans = self._given == "model" or (self._given in ("nothing", "undeclared") and not actor.observes)
        if isinstance(testing, Instances) and plans:
            return self._on_each_instance(testing)
        self._add_point(0, self._score(actor, last=True))
        return self._record([getattr(built, "upper_bound", None)])

    def followed_by(self, job: Job) -> RunRecord | Failure:
        """The run of a job that would have trained the same learner, once this one is over."""
        if self._learned is None:
            return execute(job)
        follower = copy.copy(self)
        follower._job, follower._curve, follower._scores = job, [], []
        try:
            with seeded_globals(job.seed):
                follower._add_point(self._curve[-1].episodes, follower._score(self._learned, last=True))
            return follower._record([])
        except (Exception, SystemExit) as error:
            return Failure.of(error)

    def _learn(self, learner: Any) -> RunRecord:
        task, budget, played = self._job.task, self._job.episodes, 0
        slow = task.scoring is not None
        for mark in scoring_marks(budget, budget if task.transfers else budget // 100 if task.unseen else 1):
            if mark <= played or (slow and mark < budget and str(mark).rstrip("0") not in ("1", "3")):
                continue
            with self._timed():
                learner.learn(mark - played)
            played = max(mark, int(getattr(learner, "episodes", 0)))  # it may have played more than was asked
            actor = self._learned = self._actor(learner)
            slow = slow or actor.protocol == "predict"
            self._add_point(played, self._score(actor, last=played >= budget))
        return self._record([])

    def _on_each_instance(self, instances: Instances) -> RunRecord:
        """Build a method that does not learn afresh for each instance, and score it there."""
        job, scores, bounds = self._job, [], []
        self._seconds = self._cpu_seconds = 0.0
        for number, mdp in zip(instances.numbers, instances, strict=True):
            seed = (job.seed + number) % _SCORING_SEEDS
            try:
                built = self._build(mdp, seed)
                if _learns(built):
                    raise ValueError(f"{job.method.label} learns here, though it did not on the training set")
                actor = self._actor(built)
                episodes = self._episodes(actor, last=True)
                scores += actor.scores(mdp, self._view, episodes, seed + _SCORING_SEEDS)
            except Exception as error:
                error.add_note(f"This was on instance {number}.")
                raise
            bounds.append(getattr(built, "upper_bound", None))
        self._add_point(0, scores)
        return self._record(bounds)

    def _build(self, problem: TeamMDP | Instances, seed: int) -> Any:
        method, env = self._job.method, self._view.env(problem)
        factory, options = method.factory(), {key: _copied(value) for key, value in method.options.items()}
        env.reset(seed=seed)  # so that a method that never seeds the env still repeats
        with self._timed():
            built = factory(env, seed=seed, **options)
        self._given = getattr(method.built_in, "given", None) or getattr(built, "given", "undeclared")
        if self._given not in GIVEN:
            raise ValueError(f"`given` must be one of {', '.join(GIVEN)}; not {self._given!r}")
        return built

    def _actor(self, built: Any) -> Actor:
        with self._timed():
            return Actor.of_method(built, self._job.method.label)

    def _score(self, actor: Actor, last: bool) -> list[InstanceScore]:
        job = self._job
        return actor.scores(
            job.task.testing, self._view, self._episodes(actor, last), job.seed + _SCORING_SEEDS
        )

    def _episodes(self, actor: Actor, last: bool) -> int:
        task = self._job.task
        if task.scoring is None or actor.protocol == "table":
            return scoring_episodes(actor, task.unseen, last)
        return task.scoring if last else 2

    def _add_point(self, played: int, scores: list[InstanceScore]) -> None:
        value = float(np.mean([score.value for score in scores]))
        error = error_of_mean([score.stderr for score in scores])
        self._curve.append(CurvePoint(played, value, error, self._seconds, self._cpu_seconds))
        self._scores.append(scores)

    def _record(self, claimed_bounds: list[Any]) -> RunRecord:
        """The finished run. Only our own planners are trusted for their bounds."""
        job, method = self._job, self._job.method
        bounds = claimed_bounds if method.built_in and claimed_bounds and None not in claimed_bounds else None
        conduct = [conduct_over(job.task.sample, scores) for scores in self._scores]
        values = [[score.value for score in scores] for scores in self._scores]
        stderrs = [score.stderr for score in self._scores[-1]]
        return RunRecord(
            self._given,
            method.edition() if method.built_in else job.method_identity.edition,
            float(np.mean(bounds)) if bounds else None,
            self._curve,
            [each for each in conduct if each] or None,
            InstanceScores(values, stderrs, bounds) if job.task.unseen else None,
        )

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        self._seconds += time.perf_counter() - wall
        self._cpu_seconds += time.process_time() - cpu


def _copied(option: Any) -> Any:
    """A copy where one can be made, since a run that changes its options must not change the next run's."""
    try:
        return copy.deepcopy(option)
    except Exception:
        return option


def _learns(built: Any) -> bool:
    learns = hasattr(built, "learn") and getattr(built, "learns", True)
    # A model's own `learn` counts steps, and begins its schedules again at every call.
    return learns and not (is_model(built) and "total_timesteps" in inspect.signature(built.learn).parameters)


def _warm_up(job: Job) -> None:
    """Load torch and the kernels off the clock, or each worker's first run would pay for them."""
    task = getattr(job.task.sample.scene, "task", None)
    built_in = job.method.built_in
    if job.task.unseen and built_in and built_in.learns:
        job.view.env(job.task.training).vector(1).reset(seed=0)  # the training set is built once a process
    if (job.method.path, task) in _WARM:
        return
    env = TeamEnv(sample_like(job.task.sample))
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0))
    if built_in and job.method.source != YARDSTICK:
        built = built_in.build(env, seed=0)
        if built_in.learns:
            getattr(built.learn(3), "policy", None)
    _WARM.add((job.method.path, task))
