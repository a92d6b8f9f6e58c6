"""`marls learn`."""

from __future__ import annotations

import dataclasses
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from marls_agents.cli.outputs import Outputs, command_line, output_options, provenance
from marls_agents.cli.task_options import SectionedCommand, load_problem, task_options, with_flags
from marls_agents.cli.terminal import progress_display, say_summary, tell

if TYPE_CHECKING:
    from marls_agents import UCBGVI
    from marls_agents.learners.curve import LearningCurve
    from marls_envs.inputs import Scenario

DEFAULT_EPISODES = 300
SECONDS_BETWEEN_CHECKPOINTS = 2.0
_INTERRUPTED = 130
_OUTPUT: dict[str, Any] = {"type": click.Path(path_type=Path, readable=False)}


@click.command("learn", cls=SectionedCommand)
@task_options
@click.option(
    "--episodes", type=click.IntRange(1, 10**9), metavar="N", help=f"In all. Default: {DEFAULT_EPISODES}."
)
@click.option(
    "--mode",
    type=click.Choice(["practical", "paper"], case_sensitive=False),
    default="practical",
    help="Learn quickly (default), or by the algorithm as printed, which needs far more episodes.",
)
@click.option("--exploration", type=float, metavar="X", help="Scales practical mode's bonuses. Default: 1.")
@click.option("--epsilon", type=float, metavar="X", help="Paper mode's accuracy. Default: K H / 20.")
@click.option("--regret", is_flag=True, help="Also score the policy of every episode, which is slower.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop learning after this long.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@click.option(
    "--out", **_OUTPUT, default="learned.plan", metavar="PLAN", help="The policy. Default: learned.plan."
)
@click.option("--curve", **_OUTPUT, metavar="F.csv", help="The learning curve. Default: beside PLAN.")
@click.option("--checkpoint", **_OUTPUT, metavar="F", help="Saved as learning goes on. Default: beside PLAN.")
@click.option("--resume", is_flag=True, help="Go on from the checkpoint, to the result of an unbroken run.")
@output_options
def command(
    scenario: Scenario, episodes: int | None, time_limit: float | None, as_json: bool, out: Path,
    curve: Path | None, checkpoint: Path | None, resume: bool, outputs: Outputs, **method: Any,
) -> None:  # fmt: skip
    """Learn a team's policy by trial, without being told where the moves lead.

    It takes the tasks and flags of `marls plan`. The true dynamics only run the episodes and score
    the result.

    \b
      marls learn coverage --episodes 100
      marls learn exploration --map office.yaml --agents 3 --horizon 40 --out office.plan

    After Ctrl-C or a crash, give the same command with --resume. Raise --episodes to learn on.
    """
    from marls_envs.common.files import check_outputs

    scenario = with_flags(scenario, time_limit=time_limit)
    if isinstance(scenario.agents, range):
        raise ValueError("marls learn takes one team size, not a range")
    check_outputs([out])
    curve, checkpoint = curve or out.with_suffix(".curve.csv"), checkpoint or out.with_suffix(".checkpoint")
    check_outputs([out, curve, checkpoint, *outputs.paths], _inputs(scenario))
    if resume and checkpoint.exists():
        learner, record = _resumed(checkpoint, scenario, method)
    else:
        _spare_unfinished(checkpoint)
        if resume:
            tell(f"note: there is no checkpoint {checkpoint} yet, so learning starts from the beginning")
        learner, record = _started(scenario, method)
    outputs.check(record.mdp)
    goal = learner.details["goal"] = episodes or learner.details["goal"]
    if goal < learner.episodes:
        raise ValueError(f"{checkpoint} already holds {learner.episodes:,} episodes: raise --episodes")

    interrupted = _learn(learner, record, checkpoint, scenario.time_limit)
    if learner.episodes < goal or interrupted:
        tell(f"stopped at episode {learner.episodes:,} of {goal:,}: --resume goes on from {checkpoint}")
    if interrupted:
        raise click.exceptions.Exit(_INTERRUPTED)
    result = record.finish(learner, scenario.time_limit and scenario.time_limit / 10)
    result.details |= learner.details["provenance"] | {
        "command": command_line(),
        "notes": learner.details["notes"],
    }
    result.save(out)
    record.write_csv(curve)
    tell(f"saved the policy as {out}, and the learning curve as {curve}")
    outputs.write(result)
    say_summary(result, as_json)


def _inputs(scenario: Scenario) -> list[Path]:
    """None if they are gone, which a resumed run can bear."""
    try:
        return list(scenario.files())
    except ValueError:
        return []


def _flags(scenario: Scenario, method: dict[str, Any]) -> dict[str, str]:
    """All that a resumed run must repeat. Files go by name, so that a folder can be moved."""
    given = {field.name: getattr(scenario, field.name) for field in dataclasses.fields(scenario)} | method
    return {
        key: value.name if isinstance(value, Path) else str(value)
        for key, value in given.items()
        if key not in ("time_limit", "method", "source")
    }


def _started(scenario: Scenario, method: dict[str, Any]) -> tuple[UCBGVI, LearningCurve]:
    from marls_agents import UCBGVI
    from marls_agents.learners.curve import LearningCurve
    from marls_envs import TeamEnv

    problem = load_problem(scenario, outputs=[])
    if problem.mdp.horizon == 1:
        tell("note: with one step there are no moves to learn, and `marls plan` does better")
    settings = {key: method[key] for key in ("exploration", "epsilon") if method[key] is not None}
    learner = UCBGVI(TeamEnv(problem.mdp), scenario.seed, method["mode"], **settings)
    learner.details = {
        "goal": DEFAULT_EPISODES,
        "flags": _flags(scenario, method),
        "notes": list(problem.notes),
        "provenance": provenance(problem.inputs, scenario.seed),
    }
    return learner, LearningCurve(problem.mdp, method["regret"])


def _resumed(checkpoint: Path, scenario: Scenario, method: dict[str, Any]) -> tuple[UCBGVI, LearningCurve]:
    from marls_agents import UCBGVI
    from marls_agents.learners.curve import LearningCurve

    learner = UCBGVI.load(checkpoint)
    try:
        record = LearningCurve.from_data(learner.env.mdp, learner.details["curve"])
        flags = dict(learner.details["flags"])
        digests = {file["sha256"] for file in learner.details["provenance"]["inputs"]}
        whole = len(record.returns) == learner.episodes <= learner.details["goal"]
    except (LookupError, TypeError, ValueError, AttributeError):
        whole = False
    if not whole:
        raise ValueError(f"{checkpoint} was not written by marls learn: open it with UCBGVI.load")
    for key, value in _flags(scenario, method).items():
        if flags.get(key, value) != value:
            before, now = (text.replace("None", "not given") for text in (flags[key], value))
            raise ValueError(f"{checkpoint} is of another run: {key} was {before}, and is now {now}")
    for file in provenance(_inputs(scenario), scenario.seed)["inputs"]:
        if file["sha256"] not in digests | {None}:
            tell(f"warning: {file['path']} has changed; the run goes on with the checkpoint's own problem")
    tell(f"resuming after episode {learner.episodes:,}")
    return learner, record


def _spare_unfinished(checkpoint: Path) -> None:
    """Forgetting --resume must not cost the work that was done, nor a slip of the name another file."""
    from marls_agents.learners.ucb_gvi.checkpoint import read_checkpoint

    if not checkpoint.exists():
        return
    try:
        saved = read_checkpoint(checkpoint)
    except ValueError as error:
        raise ValueError(f"{error}: delete it, or name another --checkpoint") from None
    if saved.episodes != saved.details.get("goal"):
        raise ValueError(
            f"{checkpoint} holds an unfinished run of {saved.episodes:,} episodes: add --resume, or delete it"
        )


def _learn(learner: UCBGVI, record: LearningCurve, checkpoint: Path, time_limit: float | None) -> bool:
    """Learn up to the goal, and leave a checkpoint. True if a signal asked to stop."""
    from marls_envs.common.number_format import figure

    goal, began = learner.details["goal"], time.monotonic()
    objective = record.mdp.objective
    due = began + SECONDS_BETWEEN_CHECKPOINTS

    def save() -> None:
        nonlocal due
        before = time.monotonic()
        learner.details["curve"] = record.to_data()
        learner.save(checkpoint, record.mdp)
        # A large problem is slow to write, and gets no more than a tenth of the time for it.
        due = time.monotonic() + max(SECONDS_BETWEEN_CHECKPOINTS, 10 * (time.monotonic() - before))

    with progress_display() as progress, _polite_stop() as stop:

        def after_episode(learner: UCBGVI) -> bool:
            record(learner)
            latest = figure(objective.amount(next(reversed(record.values.values()))))
            progress(
                "learning",
                learner.episodes / goal,
                f"episode {learner.episodes:,}, {objective.name} {latest}",
            )
            if time.monotonic() >= due:
                save()
            return not stop.is_set() and (time_limit is None or time.monotonic() - began < time_limit)

        learner.learn(goal - learner.episodes, after_episode)
        save()
    return stop.is_set()


@contextmanager
def _polite_stop() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM sets the event, so that the episode can end; a second acts at once."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def ask(*_: Any) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    handlers = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
