"""Learning a problem to a number of episodes, with checkpoints from which it can go on."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from marls_agents.learners.curve import LearningCurve
from marls_agents.learners.ucb_gvi.checkpoint import read_checkpoint
from marls_agents.learners.ucb_gvi.learner import UCBGVI
from marls_agents.search import Progress
from marls_agents.search.interrupts import stop_on_signal
from marls_envs.common.number_format import figure
from marls_envs.common.spelling import option

SECONDS_BETWEEN_CHECKPOINTS = 2.0


@dataclass
class Training:
    """A learner and its curve. `learner.details` holds the `goal`, and the `flags` that it began with."""

    learner: UCBGVI
    curve: LearningCurve

    @property
    def goal(self) -> int:
        return int(self.learner.details["goal"])

    @classmethod
    def resumed(cls, checkpoint: Path, flags: Mapping[str, str]) -> Training:
        """The run in a checkpoint, which must have begun with these `flags`."""
        learner = UCBGVI.load(checkpoint)
        try:
            curve = LearningCurve.from_data(learner.env.mdp, learner.details["curve"])
            before = dict(learner.details["flags"])
            whole = len(curve.returns) == learner.episodes <= learner.details["goal"]
            whole &= all("sha256" in file for file in learner.details["provenance"]["inputs"])
        except (LookupError, TypeError, ValueError, AttributeError):
            whole = False
        if not whole:
            raise ValueError(f"{checkpoint} was not written by marls learn: open it with UCBGVI.load")
        for key in {**before, **flags}:
            then, now = before.get(key, "None"), flags.get(key, "None")
            if then != now:
                then, now = (text.replace("None", "not given") for text in (then, now))
                raise ValueError(f"{checkpoint} is of another run: {key} was {then}, and is now {now}")
        return cls(learner, curve)

    def run(self, checkpoint: Path | None, time_limit: float | None, progress: Progress | None) -> bool:
        """Learn up to the goal, and leave a checkpoint. True if a signal asked to stop."""
        learner, curve, objective = self.learner, self.curve, self.curve.mdp.objective
        began = time.monotonic()
        due = began + SECONDS_BETWEEN_CHECKPOINTS

        def save() -> None:
            nonlocal due
            before = time.monotonic()
            if checkpoint is not None:
                learner.details["curve"] = curve.to_data()
                learner.save(checkpoint, curve.mdp)
            # A large problem is slow to write, and gets no more than a tenth of the time for it.
            due = time.monotonic() + max(SECONDS_BETWEEN_CHECKPOINTS, 10 * (time.monotonic() - before))

        with stop_on_signal(signal.SIGTERM) if checkpoint else nullcontext(threading.Event()) as stop:

            def after_episode(learner: UCBGVI) -> bool:
                curve(learner)
                if progress:
                    latest = figure(objective.amount(next(reversed(curve.values.values()))))
                    status = f"episode {learner.episodes:,}, {objective.name} {latest}"
                    progress("learning", learner.episodes / self.goal, status)
                if time.monotonic() >= due:
                    save()
                return not stop.is_set() and (time_limit is None or time.monotonic() - began < time_limit)

            learner.learn(self.goal - learner.episodes, after_episode)
            save()
        return stop.is_set()


def spare_unfinished(checkpoint: Path) -> None:
    """Refuse to overwrite an unfinished run, or a file that is no checkpoint."""
    if not checkpoint.exists():
        return
    try:
        saved = read_checkpoint(checkpoint)
    except ValueError as error:
        raise ValueError(f"{error}: delete it, or name another {option('checkpoint')}") from None
    if saved.episodes != saved.details.get("goal"):
        raise ValueError(
            f"{checkpoint} holds an unfinished run of {saved.episodes:,} episodes: "
            f"add {option('resume', True)}, or delete it"
        )
