"""A task in a comparison: what methods learn from, what they are scored on, and what they are shown."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from marls_agents.control.observing import View
from marls_envs import Instances, TeamMDP
from marls_envs.api.observations import first_model
from marls_envs.common.limits import checked_count
from marls_envs.common.wording import quoted

MOST_SCORED, MOST_EPISODES = 10_000, 10**12
SETTINGS = "instances", "score_on", "observations", "window", "episodes"
"""The options of a task that belong to the comparison, and not to its model."""


@dataclass(frozen=True, eq=False)
class ComparedTask:
    """A task to compare on: one fixed problem, or two sets with no instance in common.

    episodes: a budget of its own, in place of the comparison's.
    scoring: the episodes that score a policy on each instance at the end. Its curve then has few points.
    transfers: it is scored on another kind of problem than it trains on, and only at the end.
    """

    training: TeamMDP | Instances
    testing: TeamMDP | Instances
    view: View
    episodes: int | None = None
    scoring: int | None = None
    transfers: bool = False

    @classmethod
    def of(
        cls,
        problem: TeamMDP | Instances,
        instances: Any = None,
        score_on: Any = None,
        observations: str | None = None,
        window: int | None = None,
        episodes: int | None = None,
    ) -> ComparedTask:
        """The task for a problem and its `SETTINGS`, which are checked."""
        if isinstance(problem, Instances):
            problem = problem if instances is None else problem.of(which_set(instances, "instances"))
            testing: Any = _held_out(problem, which_set("test" if score_on is None else score_on, "score_on"))
        elif instances is None and score_on is None:
            testing = problem
        else:
            raise ValueError(
                "a fixed problem has no other instances to train or score on: name a task, as in "
                "'coverage instances=train'"
            )
        view = View(observations or ("index" if isinstance(testing, TeamMDP) else "local"), window)
        if view != View():
            view.env(problem)  # to refuse bad options before any run
        budget = None if episodes is None else checked_count(episodes, "episodes", MOST_EPISODES)
        return cls(problem, testing, view, budget)

    @property
    def unseen(self) -> bool:
        return isinstance(self.testing, Instances)

    @property
    def n_scored(self) -> int:
        return len(self.testing) if isinstance(self.testing, Instances) else 1

    @cached_property
    def sample(self) -> TeamMDP:
        """The problem, or one of its instances."""
        return first_model(self.training)


def which_set(given: Any, name: str) -> str | range:
    """A set's name or numbers, as `Instances` takes them. The text `100:200` is `range(100, 200)`."""
    if isinstance(given, str) and (ends := re.fullmatch(r"([0-9]{1,10}):([0-9]{1,10})", given)):
        return range(*map(int, ends.groups()))
    if not isinstance(given, range) and given not in ("train", "test"):
        usual = "test" if name == "score_on" else "train"
        raise ValueError(
            f"{name} must be {usual} or a range of numbers, such as 1000:1100; not {quoted(given)}"
        )
    return given


def set_name(instances: Instances) -> str:
    """A set as text: `train`, `test`, or a range such as `100:200`."""
    numbers = instances.numbers
    step = "" if numbers.step == 1 else f":{numbers.step}"
    return instances.name or f"{numbers.start}:{numbers.stop}{step}"


def _held_out(training: Instances, which: str | range) -> Instances:
    if training.name == "test":
        raise ValueError("no method may train on the test set: give instances=train, which is scored on test")
    testing = training.of(which)
    checked_count(len(testing), "the number of instances to score on", MOST_SCORED)
    if testing.name != "test" and any(number in training.numbers for number in testing.numbers):
        first, last = sorted((training.numbers[0], training.numbers[-1]))
        raise ValueError(
            f"score_on={set_name(testing)} has instances that are trained on: "
            f"choose numbers outside {first} to {last}"
        )
    return testing
