"""Whole jobs: solve or learn a scenario, and write what is asked for. The command line calls these.

`solve` works for any kind of problem that has a solver registered with `solve_problem`.
"""

from __future__ import annotations

import dataclasses
import hashlib
import sys
from collections.abc import Callable, Iterable
from functools import partial, singledispatch
from pathlib import Path
from typing import Any, cast

import numpy as np

from marls_agents.constraints.rules import has_ends
from marls_agents.learners.curve import LearningCurve
from marls_agents.learners.training import Training, spare_unfinished
from marls_agents.learners.ucb_gvi.learner import UCBGVI
from marls_agents.outputs.writing import Outputs, provenance
from marls_agents.planners.best_response.conflict_price import standing
from marls_agents.planners.flight import plan_flights
from marls_agents.planners.goal import Minimised, plan_for_goal
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_agents.planners.siting.plan import nearest_of_equal_covers, plan_sites, plan_sites_by_count
from marls_agents.planners.team_size import plan_by_team_size
from marls_agents.results.caveats import nothing_in_reach
from marls_agents.results.hidden import HiddenResult
from marls_agents.results.plan import Plan
from marls_agents.results.plan_summary import team_size_row
from marls_agents.results.result import Result
from marls_agents.search import Progress
from marls_agents.search.clock import Clock
from marls_agents.search.cores import checked_workers, using
from marls_envs import TeamEnv, TeamMDP
from marls_envs.common.errors import recorded_warnings, warn
from marls_envs.common.files import PathLike, check_outputs
from marls_envs.common.limits import checked_count
from marls_envs.common.spelling import flag, option
from marls_envs.model.hidden.briefing import TARGETS, WALLS
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.siting import SitingProblem
from marls_envs.model.survey.problem import SurveyProblem
from marls_envs.model.survey.vehicle import Vehicle
from marls_envs.scenarios.problem import Problem, build_problem
from marls_envs.scenarios.scenario import PLANNERS, Scenario
from marls_envs.scenarios.scenario_file import as_scenario
from marls_envs.tasks.registry import task_named

DEFAULT_EPISODES, _PICTURE_SIZE = 300, 448
SIMULATED_EPISODES = {WALLS: 20, TARGETS: 100}

Tell = Callable[[str], Any]


class LearningInterrupted(KeyboardInterrupt):
    """A signal ended the learning, and its checkpoint is saved."""


def solve(
    scenario: Scenario | PathLike,
    /,
    *,
    out: PathLike | None = None,
    report: PathLike | None = None,
    export: PathLike | Iterable[PathLike] = (),
    altitude: float | str | None = None,
    progress: Progress | None = None,
    tell: Tell | None = None,
    command: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Plan:
    """Plan a task, a scenario file or a `Scenario`, as `marls plan` does. Every flag is a keyword.

    In place of a file, give an array, a data frame, or what a reader returned.

    out, report, export: files to write. They are checked before the work starts.
    altitude: of exported missions, in metres above home. It is saved with the plan.
    tell: called with each line that the command would print beside its result, such as the notes on what was
        read and assumed. Those are also in the plan's `notes`, as every warning is in its `warnings`.
    command: a command line to record with the plan.
    workers: threads to plan with; by default one a core.
    """
    job, tell, workers = as_scenario(scenario), tell or _silent, checked_workers(workers)
    if "altitude" in task_named(job.task).by_name:  # it is part of the problem, and not only of exports
        options, altitude = options | {"altitude": altitude}, None
    job = job.overridden(options)
    if job.method not in PLANNERS:
        raise ValueError(
            f"{option('method', job.method)} is a controller: simulate it, or plan with gpo or plan"
        )
    if "known" in task_named(job.task).by_name:  # a plan must not see a truth that the robots do not have
        if "map" not in job.given or not ("known" not in job.given or job.setup().is_word("known")):
            raise ValueError(
                f"to plan where robots go next, give their half-made ROS map as {option('map')}, and no "
                f"{option('known')}. To try a controller on a map that is hidden from it, use simulate"
            )
        job = job.overridden({"known": "map"})
    with using(workers):
        result = _done(
            job,
            partial(solve_problem, progress=progress),
            Outputs(out, report, export, altitude),
            tell,
            command,
        )
    return cast(Plan, result)  # as it is for every built-in task but a survey, or sites with rules


def simulate(
    scenario: Scenario | PathLike,
    /,
    *,
    out: PathLike | None = None,
    report: PathLike | None = None,
    export: PathLike | Iterable[PathLike] = (),
    altitude: float | str | None = None,
    progress: Progress | None = None,
    tell: Tell | None = None,
    command: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> HiddenResult:
    """Play a controller on a task with a hidden state, as `marls simulate` does. The rest is as in `solve`.

    Two more keywords are `method`, by default "receding", and `episodes`.

    out: a `.gif` or a `.png` of the first episode, with the belief beside the truth; or else the saved
        result.
    """
    from marls_agents.experiments.hidden.simulation import Simulation  # a plan need not wait for these

    job, tell = as_scenario(scenario).overridden(options), tell or _silent
    if isinstance(job.agents, range) or (job.until and job.setup().timed):
        timed = f"{option('until')} with {option('horizon')} or {option('duration')}"
        raise ValueError(f"a simulation has one team size, so it takes neither a range of sizes nor {timed}")
    picture = out if out and Path(out).suffix.lower() in (".gif", ".png") else None
    outputs = Outputs(None if picture else out, report, export, altitude)
    check_outputs([picture], job.files())

    def play(problem: object, job: Scenario) -> Result:
        if not isinstance(problem, HiddenProblem):
            raise ValueError(
                f"nothing is hidden in the task {job.task}, so there is nothing to react to: plan it"
            )
        method = "receding" if job.method == PLANNERS[0] else job.method
        episodes = job.episodes or SIMULATED_EPISODES[problem.briefing.hides]
        return Simulation(problem, method, job.seed, job.until).result(episodes, job.time_limit, progress)

    with using(workers):
        result = _done(job, play, outputs, tell, command)
    if picture:
        result.draw(picture, _PICTURE_SIZE)
        tell(f"drew {picture}")
    return cast(HiddenResult, result)


def _done(
    job: Scenario,
    solver: Callable[[Any, Scenario], Result],
    outputs: Outputs,
    tell: Tell,
    command: str | None,
) -> Result:
    """Build the problem, solve it, and write the outputs."""
    check_outputs(outputs.paths, job.files())
    with recorded_warnings() as warnings:
        problem = _problem(job, tell, outputs.for_drones)
        model = problem.mdp
        known = model.mdp if isinstance(model, HiddenProblem) else model
        if outputs.altitude and isinstance(known, TeamMDP):
            known.origin = {**known.origin, "altitude": outputs.altitude}
        outputs.check(model.scene, getattr(model, "n_agents", 0))  # a solver may choose the team's size
        origin = provenance(problem.inputs, job.seed, command)
        clock = Clock(job.time_limit)
        result = solver(model, job)
    for note in (late := result.notes + clock.overrun()):
        tell(f"note: {note}")
    if result.stopped == "interrupted":
        tell("interrupted: this is the best plan so far")
    if model.scene is not None and model.scene.distance is not None:  # only demand can be left unserved
        result.summary().check_feasible()
    result.details |= origin | {"notes": [*problem.notes, *late], "warnings": warnings}
    if job.until:
        result.until = job.until
    outputs.write(result, tell)
    return result


def learn(
    scenario: Scenario | PathLike,
    /,
    *,
    episodes: int | None = None,
    mode: str = "practical",
    reward: str = "known",
    exploration: float | None = None,
    epsilon: float | None = None,
    regret: bool = False,
    out: PathLike | None = None,
    curve: PathLike | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    report: PathLike | None = None,
    export: PathLike | Iterable[PathLike] = (),
    altitude: float | str | None = None,
    progress: Progress | None = None,
    tell: Tell | None = None,
    command: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Plan:
    """Learn a policy with UCB-GVI, as `marls learn` does. The other arguments are as in `solve`.

    episodes: in all, those of a resumed run included.
    reward: "unknown" to learn the weights too, from the team's rewards.
    curve, checkpoint: by default beside `out`; without it, they are not written.
    resume: go on from the checkpoint, to the result of an unbroken run.
    """
    job, tell, workers = as_scenario(scenario).overridden(options), tell or _silent, checked_workers(workers)
    if isinstance(job.agents, range):
        raise ValueError("learning takes one team size, not a range")
    if job.until:
        raise ValueError(f"a learner needs a fixed team and horizon, so it cannot take {option('until')}")
    if (episodes := job.episodes if episodes is None else episodes) is not None:
        checked_count(episodes, "episodes", 10**9)
    outputs = Outputs(out, report, export, altitude)
    if out is not None:
        check_outputs([out])
        curve = curve or Path(out).with_suffix(".curve.csv")
        checkpoint = checkpoint or Path(out).with_suffix(".checkpoint")
    saved = None if checkpoint is None else Path(checkpoint)
    if resume and saved is None:
        raise ValueError(f"{option('resume')} needs a {option('checkpoint')} to go on from")
    check_outputs([*outputs.paths, curve, saved], _inputs(job))
    settings = {"mode": mode, "exploration": exploration, "epsilon": epsilon, "regret": regret}
    if reward != "known":  # checkpoints of runs with the oracle do not name it
        settings["reward"] = reward
    if resume and saved and saved.exists():
        training = _resumed(saved, job, settings, tell)
    else:
        if saved:
            spare_unfinished(saved)
        if resume:
            tell(f"note: there is no checkpoint {saved} yet, so learning starts from the beginning")
        with recorded_warnings() as warnings:
            training = _started(job, settings, tell)
        training.learner.details["warnings"] = warnings
    learner = training.learner
    outputs.check(training.curve.mdp.scene, training.curve.mdp.n_agents)
    goal = learner.details["goal"] = episodes or training.goal
    if goal < learner.episodes:
        raise ValueError(f"{saved} already holds {learner.episodes:,} episodes: raise {option('episodes')}")

    interrupted = training.run(saved, job.time_limit, progress)
    if learner.episodes < goal or interrupted:
        onward = f": {option('resume', True)} goes on from {saved}" if saved else ""
        tell(f"stopped at episode {learner.episodes:,} of {goal:,}{onward}")
    if interrupted:
        raise LearningInterrupted
    with using(workers):
        result = training.curve.finish(learner, job.time_limit and job.time_limit / 10)
    late = [f"{note}: raise {option('episodes')}" for note in result.notes]
    for message in late:
        tell(f"warning: {message}")
    notes = learner.details["notes"] + result.notes
    result.details |= learner.details["provenance"] | {"command": command, "notes": notes}
    result.warnings = learner.details.get("warnings", []) + late
    if curve is not None:
        training.curve.write_csv(curve)
        tell(f"saved the learning curve as {curve}")
    outputs.write(result, tell)
    return result


def _silent(line: str) -> None:
    pass


def _problem(job: Scenario, tell: Tell, for_drones: bool = False) -> Problem:
    """for_drones: a mission will be exported, so an area is planned with an acceleration."""
    given, assumed = job.given.keys() & {"area", "speed", "map", "acceleration"}, []
    if for_drones and given == {"area", "speed"} and "acceleration" not in task_named(job.task).by_name:
        job = job.overridden({"acceleration": Vehicle.acceleration})
        assumed = [f"assumed {flag('acceleration', Vehicle.acceleration)}, since a mission is exported"]
    problem = build_problem(job)
    problem = dataclasses.replace(problem, notes=(*problem.notes, *assumed))
    for note in problem.notes:
        tell(f"note: {note}")
    return problem


@singledispatch
def solve_problem(problem: object, job: Scenario, progress: Progress | None) -> Result:
    """Solve a task's problem with the solver for its type, which `solve_problem.register` adds."""
    raise ValueError(f"the task {job.task} builds a {type(problem).__name__}, for which there is no solver")


@solve_problem.register(TeamMDP)
def _plan_team(mdp: TeamMDP, job: Scenario, progress: Progress | None) -> Plan:
    """The plan, unless the user's own area or targets are out of reach."""
    result, setup = _best_plan(mdp, job, progress), job.setup()
    if result.value == 0 and mdp.scene and (mdp.scene.area or "targets" in setup):
        if not result.summary().total_in_sight:
            raise ValueError("walls or zones keep every agent out of range of all that there is to cover")
        longer = option("duration" if "duration" in setup else "horizon")
        raise ValueError(f"{nothing_in_reach(mdp, result.score.optimal)}. Start nearer, or raise {longer}")
    fewest, found = result.minimised == "agents", len(result.contributions)
    if (fewest or result.team_sizes) and (len(mdp.alike_agents()) > 1 or np.ptp(mdp.starts)):
        result.details["mixed_team"] = True
    if fewest and (asked := setup.n_agents or found) != found:
        why = f"since {flag('until')} here finds the fewest that reach the goal"
        result.notes = [f"{flag('agents', asked)} is replaced by {found}, {why}"]
        if found > asked:
            warn(result.notes.pop())
    return result


def _best_plan(mdp: TeamMDP, job: Scenario, progress: Progress | None) -> Plan:
    """For a range of team sizes, it is that of the largest, with the others' results in its details."""
    sizes, seed, greedy = job.agents, job.seed, job.method == "gpo"
    if job.until and (greedy or isinstance(sizes, range)):
        other = option("method", "gpo") if greedy else f"a range of {option('agents')}"
        raise ValueError(f"{option('until')} cannot be used with {other}")
    if greedy and job.time_limit is not None:
        warn(f"the time limit has no effect on {option('method', 'gpo')}, which makes one pass")

    def in_steps(team: TeamMDP, time_limit: float | None) -> Plan:
        if job.until:
            minimise: Minimised = "agents" if job.setup().timed else "horizon"
            return plan_for_goal(team, job.until, minimise, time_limit, seed, progress)
        return gpo(team, seed=seed, progress=progress) if greedy else plan(team, time_limit, seed, progress)

    flying = mdp.origin.get("flight", {}).get("durations")
    solver = partial(plan_flights, in_steps) if flying else in_steps
    finished = (lambda result: result) if greedy else nearest_of_equal_covers
    if not isinstance(sizes, range):
        return finished(solver(mdp, job.time_limit))
    if greedy or flying:
        each = job.time_limit and job.time_limit / len(sizes)
        plans = {size: solver(mdp.subteam(range(size)), each) for size in sizes}
    else:
        plans = plan_by_team_size(mdp, sizes, job.time_limit, seed, progress)
    plans = {size: finished(each) for size, each in plans.items()}
    largest = plans[max(plans)]
    largest.team_sizes = [team_size_row(plans[size].summary()) for size in sorted(plans)]
    return largest


@solve_problem.register(SitingProblem)
def _plan_sites(problem: SitingProblem, job: Scenario, progress: Progress | None) -> Result:
    if job.method == "gpo":
        raise ValueError(
            f"{option('method', 'gpo')} is only for alike facilities, which these options rule out"
        )
    if isinstance(job.agents, range):
        return plan_sites_by_count(problem, job.agents, job.time_limit, job.seed, progress)
    return plan_sites(problem, job.time_limit, job.seed, progress)


@solve_problem.register(HiddenProblem)
def _plan_hidden(problem: HiddenProblem, job: Scenario, progress: Progress | None) -> Plan:
    from marls_agents.experiments.hidden.planning import plan_hidden  # other plans need not wait for it

    return plan_hidden(problem, job, progress, partial(_plan_team, job=job, progress=progress))


@solve_problem.register(SurveyProblem)
def _plan_survey(problem: SurveyProblem, job: Scenario, progress: Progress | None) -> Result:
    from marls_agents.planners.survey.search import plan_survey  # PyVRP is slow to import

    return plan_survey(problem, job.time_limit, job.seed, progress)


def _started(job: Scenario, settings: dict[str, Any], tell: Tell) -> Training:
    problem = _problem(job, tell)
    if not isinstance(problem.mdp, TeamMDP):
        raise ValueError(f"a learner needs a TeamMDP, and {job.task} builds a {type(problem.mdp).__name__}")
    if problem.mdp.horizon == 1 and "reward" not in settings:
        tell("note: with one step there are no moves to learn, and planning does better")
    if has_ends(problem.mdp):
        standing(problem.mdp)  # refuses now an end that no policy could keep to
    tuning = {key: settings[key] for key in ("exploration", "epsilon") if settings[key] is not None}
    reward = settings.get("reward", "known")
    learner = UCBGVI(TeamEnv(problem.mdp), job.seed, settings["mode"], reward=reward, **tuning)
    learner.details = {
        "goal": DEFAULT_EPISODES,
        "flags": _flags(job, settings),
        "notes": list(problem.notes),
        "provenance": provenance(problem.inputs, job.seed) | dict(problem.mdp.origin),
    }
    return Training(learner, LearningCurve(problem.mdp, settings["regret"]))


def _resumed(checkpoint: Path, job: Scenario, settings: dict[str, Any], tell: Tell) -> Training:
    training = Training.resumed(checkpoint, _flags(job, settings))
    digests = {file["sha256"] for file in training.learner.details["provenance"]["inputs"]}
    for file in provenance(_inputs(job), job.seed)["inputs"]:
        if file["sha256"] not in digests | {None}:
            warn(f"{file['path']} has changed; the run goes on with the checkpoint's own problem")
    tell(f"resuming after episode {training.learner.episodes:,}")
    return training


def _inputs(job: Scenario) -> list[Path]:
    """The job's files; none if they are gone, which a resumed run can bear."""
    try:
        return job.files()
    except ValueError:
        return []


def _flags(job: Scenario, settings: dict[str, Any]) -> dict[str, str]:
    """All that a resumed run must repeat. Files go by name, so that a folder can be moved."""
    fields = {field.name: getattr(job, field.name) for field in dataclasses.fields(job)}
    given = fields | fields["others"] | settings
    names = {str(path) for path in _inputs(job)}
    return {
        key: Path(value).name if isinstance(value, Path | str) and str(value) in names else _text(value)
        for key, value in given.items()
        if key not in ("time_limit", "method", "episodes", "source", "others")
    }


def _text(value: Any) -> str:
    """Data in memory goes by a digest."""
    if isinstance(value, Path):
        return value.name
    if not (hasattr(value, "shape") or dataclasses.is_dataclass(value)):
        return str(value)
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        if hasattr(value, "to_csv"):
            text = value.to_csv()
        else:
            text = repr(value.toarray() if hasattr(value, "nnz") else value)
    return f"data {hashlib.sha256(text.encode()).hexdigest()[:12]}"
