"""The runs that a comparison needs: which method on which task, with which seeds and budget."""

from __future__ import annotations

import gc
import itertools
from collections import Counter, defaultdict
from dataclasses import replace

from marls_agents.experiments.analysis.rows import RunLabel, RunResults
from marls_agents.experiments.running.compared_task import MOST_EPISODES, ComparedTask
from marls_agents.experiments.running.fingerprint import ProblemIdentity, identify, identity_of_set
from marls_agents.experiments.running.methods import Method
from marls_agents.experiments.running.references import PlannedSet
from marls_agents.experiments.running.runs import CurvePoint, InstanceScores, Job, RunRecord
from marls_agents.experiments.running.suites import stored_values
from marls_envs import Instances
from marls_envs.common.limits import checked_count
from marls_envs.common.wording import listed, quoted

Pairs = dict[tuple[str, str], Method]
"""By the labels of a task and a method."""
_Stored = dict[str, PlannedSet]


def paired(methods: list[Method], problems: dict[str, ComparedTask], result: RunResults) -> Pairs:
    """Which method runs on which task. Those that cannot are entered in `result.unsuited`."""
    pairs: Pairs = {}
    for method in methods:
        label, meant = method.label, [task for task in problems if method.is_meant_for(task)]
        others = [task for task in meant if not method.suits(problems[task].sample)]
        if others:
            kinds = " or ".join(method.built_in.suits if method.built_in else ())
            message = f"{label} cannot run on {listed(others, 3)}: it is for tasks that hide {kinds}"
            if others == meant:
                raise ValueError(message)
            result.notes.append(message)
        meant = [task for task in meant if task not in others]
        unsuited = [task for task in meant if problems[task].unseen and method.needs_fixed_problem]
        if not meant:
            result.notes.append(f"{label} was not run: no task matches only_on={method.only_on}")
        elif unsuited == meant:
            raise ValueError(
                f"{label} learns one fixed problem, so it cannot be scored on the unseen instances of "
                f"{listed(meant, 3)}: that takes a learner that acts on observations, such as mappo"
            )
        for task in meant:
            if task in unsuited:
                result.unsuited.add((task, label))
            elif (task, label) in pairs:
                raise ValueError(f"two methods are called {quoted(label)}: give one of them a name")
            else:
                pairs[task, label] = method
    if not pairs:
        tasks = listed([quoted(task) for task in problems])
        raise ValueError(f"no method's only_on matches a task: the tasks are {tasks}")
    return pairs


def identified(problems: dict[str, ComparedTask]) -> tuple[dict[str, ProblemIdentity], _Stored]:
    """Each task's identity, and the values that the suites hold for it, if they do."""
    identities, stored = {}, {}
    for task, problem in problems.items():
        identities[task] = identify(problem.sample)
        scored = [identities[task]]
        if isinstance(problem.testing, Instances):
            scored = [identify(mdp) for mdp in problem.testing]
            identities[task] = identity_of_set(scored, identities[task])
            gc.collect()  # discarded models hold large arrays in cycles, and the command seldom collects
        if found := stored_values(scored, problem.unseen):
            stored[task] = found
    # Problems that share a rounded fingerprint, but differ, cannot be known by it.
    sharers = Counter(identity.fingerprint for identity in set(identities.values()))
    for task, each in identities.items():
        identities[task] = each._replace(rounded=each.rounded and sharers[each.fingerprint] == 1)
    return identities, stored


def jobs_of(
    pairs: Pairs,
    problems: dict[str, ComparedTask],
    identities: dict[str, ProblemIdentity],
    seeds: list[int],
    episodes: int,
) -> dict[RunLabel, Job]:
    """The jobs, seed by seed, so that an interrupted comparison has something of everything."""
    patterns, known = {}, {}
    for (task, label), method in pairs.items():
        budgets = method.episodes, problems[task].episodes, episodes
        budget = next(each for each in budgets if each is not None)
        checked_count(budget, "episodes", MOST_EPISODES)
        if id(method) not in known:
            known[id(method)] = method.identify()
        job = Job(method, known[id(method)], problems[task], identities[task], 0, budget)
        patterns[task, label] = replace(job, code=job.users_code())
    jobs = {}
    for seed, task in itertools.product(seeds, problems):
        for (own, label), job in patterns.items():
            if own == task:
                run = task, label, 0 if job.runs_once else seed
                jobs[run] = replace(job, seed=run[2])
    return jobs


def with_followers(jobs: list[Job]) -> list[Job]:
    """The same jobs, where a test of transfer follows one that trains the same learner, if there is one."""
    leaders: dict[str, Job] = {}
    for job in sorted(jobs, key=lambda job: job.task.transfers):
        if job.task.unseen and not job.runs_once:
            leaders.setdefault(job.training_key, job)
    followers: dict[str, list[Job]] = defaultdict(list)
    for job in jobs:
        leader = leaders.get(job.training_key, job) if job.task.transfers else job
        followers[leader.key] += [] if leader is job else [job]
    return [replace(job, followers=tuple(followers[job.key])) for job in jobs if job.key in followers]


def supplied_by_suite(
    jobs: dict[RunLabel, Job], known: _Stored, settled: set[str], result: RunResults
) -> dict[str, RunRecord]:
    """Runs of `plan` on a suite's sets, by key, from the stored searches. Making them would take minutes."""
    runs = {}
    for (task, label, _), job in jobs.items():
        stored, plain = known.get(task), job.method.source == "plan" and not job.method.options
        if stored and job.task.unseen and plain and job.key not in settled:
            means, each = stored.mean, stored.instances
            point = CurvePoint(0, means.best, 0.0, stored.seconds, stored.seconds)
            values, bounds = [own.best for own in each], [own.upper_bound for own in each]
            scores = InstanceScores([values], [0.0] * len(each), bounds)
            runs[job.key] = RunRecord("model", "unknown", means.upper_bound, [point], None, scores)
            result.from_suite[task, label] = stored.time_limit or 0.0
    return runs
