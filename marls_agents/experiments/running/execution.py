"""Doing one run: building the method, letting it learn, and scoring it."""

from __future__ import annotations

import contextlib
import copy
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from marls_agents.baselines.scoring import Actor, Score, conduct_over, error_of_mean
from marls_agents.experiments.running import suite
from marls_agents.experiments.running.isolation import output_to_stderr, seeded_globals
from marls_agents.experiments.running.methods import GIVEN
from marls_agents.experiments.running.policy_evaluation import scoring_episodes
from marls_agents.experiments.running.runs import CurvePoint, Failure, InstanceScores, Job, RunRecord
from marls_agents.search.cores import using
from marls_envs import Instances, TeamEnv, TeamMDP

_ROUND_NUMBERS = 10, 12, 15, 20, 25, 30, 40, 50, 60, 80
_SCORING_SEEDS = 2**32  # scoring shares no luck with learning
_WARM: set[tuple[str, int]] = set()

_Scored = tuple[CurvePoint, list[Score]]


def scoring_marks(budget: int, least: int = 1) -> list[int]:
    """Ten round numbers of episodes in each decade from `least`, and the budget itself."""
    marks = {number * 10**decade // 10 for number in _ROUND_NUMBERS for decade in range(len(str(budget)))}
    return [*sorted(mark for mark in marks if least <= mark < budget), budget]


def execute(job: Job) -> RunRecord | Failure:
    """Planners get one thread: runs are side by side already, and their times must be comparable."""
    with output_to_stderr(), using(1):
        try:
            job.method.factory()  # importing it is no part of the run
            _warm_up(job)
            with seeded_globals(job.seed):
                return _run(job)
        except (Exception, SystemExit) as error:
            return Failure.of(error)


def _run(job: Job) -> RunRecord:
    """A user's method meets the training set first, since only then does it show whether it learns."""
    testing, spent = job.task.testing, np.zeros(2)
    if isinstance(testing, Instances) and job.runs_once:
        return _on_each_instance(job, testing)
    built, given = _built(job, job.task.training, job.seed, spent)
    if _learns(built):
        return _record(job, given, list(_learning(job, built, spent)))
    actor = _actor(job, built, spent)
    plans = given == "model" or (given in ("nothing", "undeclared") and not actor.observes)
    if isinstance(testing, Instances) and plans:
        return _on_each_instance(job, testing)
    return _record(job, given, [_scored(job, actor, 0, spent)], [getattr(built, "upper_bound", None)])


def _learning(job: Job, built: Any, spent: np.ndarray) -> Iterator[_Scored]:
    played, slow = 0, False
    for mark in scoring_marks(job.episodes, job.episodes // 100 if job.task.unseen else 1):
        if mark <= played or (slow and mark < job.episodes and str(mark).rstrip("0") not in ("1", "3")):
            continue
        with _timed(spent):
            built.learn(mark - played)
        played = max(mark, int(getattr(built, "episodes", 0)))  # it may have played more than was asked
        actor = _actor(job, built, spent)
        slow = actor.protocol == "predict"
        yield _scored(job, actor, played, spent, last=played >= job.episodes)


def _on_each_instance(job: Job, instances: Instances) -> RunRecord:
    """For a method that does not learn, and is built afresh for each."""
    spent, scores, bounds = np.zeros(2), [], []
    for number, mdp in zip(instances.numbers, instances, strict=True):
        seed = (job.seed + number) % _SCORING_SEEDS
        try:
            built, given = _built(job, mdp, seed, spent)
            if _learns(built):
                raise ValueError(f"{job.method.label} learns here, though it did not on the training set")
            actor = _actor(job, built, spent)
            scores += actor.scores(mdp, job.view, scoring_episodes(actor, on_set=True), seed + _SCORING_SEEDS)
        except Exception as error:
            error.add_note(f"This was on instance {number}.")
            raise
        bounds.append(getattr(built, "upper_bound", None))
    return _record(job, given, [(_point(0, scores, spent), scores)], bounds)


def _built(job: Job, problem: TeamMDP | Instances, seed: int, spent: np.ndarray) -> tuple[Any, str]:
    """The method, and what it is given."""
    method, env = job.method, job.view.env(problem)
    factory, options = method.factory(), {key: _copied(value) for key, value in method.options.items()}
    env.reset(seed=seed)  # so that a method that never seeds the env still repeats
    with _timed(spent):
        built = factory(env, seed=seed, **options)
    given = (method.built_in and method.built_in.given) or getattr(built, "given", "undeclared")
    if given not in GIVEN:
        raise ValueError(f"`given` must be one of {', '.join(GIVEN)}; not {given!r}")
    return built, given


def _copied(option: Any) -> Any:
    """A run that changes its options must not change the next run's."""
    try:
        return copy.deepcopy(option)
    except Exception:
        return option


def _learns(built: Any) -> bool:
    return hasattr(built, "learn") and getattr(built, "learns", True)


def _actor(job: Job, built: Any, spent: np.ndarray) -> Actor:
    with _timed(spent):
        return Actor.of_method(built, job.method.label)


def _scored(job: Job, actor: Actor, played: int, spent: np.ndarray, last: bool = True) -> _Scored:
    episodes = scoring_episodes(actor, job.task.unseen, last)
    scores = actor.scores(job.task.testing, job.view, episodes, job.seed + _SCORING_SEEDS)
    return _point(played, scores, spent), scores


def _point(played: int, scores: list[Score], spent: np.ndarray) -> CurvePoint:
    values, errors = np.array([score[:2] for score in scores]).T
    return CurvePoint(played, float(values.mean()), error_of_mean(errors), *spent.tolist())


def _record(job: Job, given: str, scored: list[_Scored], bounds: list[Any] | None = None) -> RunRecord:
    """Only our own planners are trusted for `bounds`."""
    method, (curve, scores) = job.method, zip(*scored, strict=True)
    bounds = bounds if method.built_in and bounds and None not in bounds else None
    conduct = [found for each in scores if (found := conduct_over(job.task.sample, each))]
    values = [[score.value for score in each] for each in scores]
    return RunRecord(
        given,
        method.edition() if method.built_in else job.method_identity.edition,
        float(np.mean(bounds)) if bounds else None,
        list(curve),
        conduct or None,
        InstanceScores(values, [score.stderr for score in scores[-1]], bounds) if job.task.unseen else None,
    )


def _warm_up(job: Job) -> None:
    """Load torch and the kernels off the clock, or each worker's first run would pay for them."""
    samples, task = suite.samples(), job.task.sample.scene and job.task.sample.scene.task
    nearest = next((index for index, mdp in enumerate(samples) if mdp.scene and mdp.scene.task == task), 0)
    built_in = job.method.built_in
    if job.task.unseen and built_in and built_in.learns:
        job.view.env(job.task.training).vector(1).reset(seed=0)  # the training set is built once a process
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
