"""One description of a job, whether it came from flags, from a YAML file or from Python."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marls_envs.common.errors import SettingError
from marls_envs.common.spelling import option
from marls_envs.options.option import Given, Option, with_any, without
from marls_envs.options.setup import Setup
from marls_envs.options.shared import MISSION, RULES, SEED
from marls_envs.options.types import Choice, Count, Duration, Number, Share
from marls_envs.tasks.registry import BY_NAME, task_named
from marls_envs.tasks.task import Task

PLANNERS = "plan", "gpo"
_CONTROLLERS = "receding", "frontier", "coordinated", "assignment", "chase", "peak", "greedy", "random"
METHOD = Option(
    "method",
    Choice(*PLANNERS, *_CONTROLLERS),
    "The best that marls has, or the paper's greedy algorithm alone. To simulate, it names a controller.",
    "plan",
)
METHOD.kind.metavar = Choice(*PLANNERS).metavar  # `marls simulate` has a flag of its own
EPISODES = Option("episodes", Count(10**9), "How many episodes to simulate, or to learn from.")
TIME_LIMIT = Option(
    "time_limit",
    Duration(),
    "Work this long at most, once the files are read.",
    otherwise="until progress ends",
)
UNTIL = Option(
    "until",
    Share(),
    "Cover this share of what can be reached, as in 100%: in the fewest steps, or with the fewest agents "
    "if the horizon or the duration is given, or they do not move.",
    section=MISSION,
    implies={"slip": 0.0, "detection": 1.0, "cumulative": True, "objective": "cover"},
)
ACCELERATION = Option(
    "acceleration",
    Number(may_be_zero=False),
    "Of drones over an area, in m/s². Their turns, climb and landing then count against the duration.",
    otherwise="2.5 if a drone's mission is exported",
    section=MISSION,
    only_if=lambda given: with_any("area")(given) or with_any("speed")(given) or without("map")(given),
)
PLANNING = UNTIL, ACCELERATION, *RULES, METHOD, EPISODES, TIME_LIMIT, SEED
"""The options of every job, whatever its task."""

# The fields that were released, in their order. Any other option is a keyword, and is kept in `others`.
_FIELDS = (
    *("map", "targets", "demand", "sites", "distances", "graph", "columns", "cell_size", "preset", "agents"),
    *("horizon", "starts", "radius", "detection", "slip", "wind", "footprint", "cumulative", "team"),
    *("objective", "existing", "neighbours", "method", "time_limit", "seed", "source"),
)
_UNSET: dict[str, Any] = {"team": (), METHOD.name: METHOD.default, SEED.name: SEED.default}
_Record: Any = dataclasses.make_dataclass(
    "Scenario",
    [
        ("task", str),
        *(
            (key, Any, dataclasses.field(default_factory=dict) if key == "columns" else _UNSET.get(key))
            for key in _FIELDS
        ),
        ("others", Mapping, dataclasses.field(default_factory=dict)),
    ],
    frozen=True,
)


class Scenario(_Record):
    """A task and its options. Each is a keyword here, a flag of `marls plan` and a key of a scenario file.

    Each is also an attribute, which is None where the task's default applies.
    source: the scenario file that this came from.
    """

    def __init__(self, task: str, *fields: Any, **options: Any) -> None:
        named = {key: options.pop(key) for key in (*_FIELDS, "others") if key in options}
        values = dict(vars(_Record(task, *fields, **named)))
        del values["task"]
        source, others = values.pop("source"), values.pop("others")
        values = {key: value for key, value in values.items() if not _is_unset(key, value)}
        given = checked(definition := task_named(task), {**others, **values, **options})
        known = {key: given.pop(key) for key in _FIELDS if key in given}
        super().__init__(definition.name, **known, source=source, others=given)
        self.setup()  # the options must also agree with each other

    __signature__ = inspect.signature(_Record)

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or not any(key in with_planning(task).by_name for task in BY_NAME.values()):
            raise AttributeError(f"a Scenario has no option {key!r}")
        return self.others.get(key)

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set."""
        fields = {key: getattr(self, key) for key in _FIELDS if key != "source"}
        return {key: value for key, value in fields.items() if not _is_unset(key, value)} | dict(self.others)

    @property
    def n_agents(self) -> int | None:
        """The size of the whole team, if it is given."""
        return self.setup().n_agents

    @property
    def on_grid(self) -> bool:
        """Whether places are positions. Otherwise they are ids."""
        return task_named(self.task).on_grid(self.given)

    def files(self) -> list[Path]:
        """Every file that this scenario reads, so that no output overwrites one."""
        read = with_planning(task_named(self.task)).files(self.given)
        return [*read, Path(self.source)] if self.source else read

    def setup(self) -> Setup:
        """The input of the task's builder."""
        return with_planning(task_named(self.task)).setup(self.given)

    def overridden(self, options: Given, folder: Path | None = None) -> Scenario:
        """With each of `options` that is not None in place of its own. `folder` is as in `Task.checked`."""
        task, given = task_named(self.task), self.given
        for key, value in checked(task, options, folder, given).items():
            kind = with_planning(task).by_name[key].kind
            given[key] = kind.merged(given[key], value) if key in given else value
        return Scenario(self.task, **given, source=self.source)


@functools.cache
def with_planning(task: Task) -> Task:
    """The task with the options that every job has."""
    missing = [each for each in PLANNING if each.name not in task.by_name]
    return dataclasses.replace(task, options=[*task.options, *missing])


def checked(
    task: Task, values: Given, folder: Path | None = None, beside: Given | None = None
) -> dict[str, Any]:
    """`Task.checked`, with the options of planning. It also says which tasks a misplaced option is for."""
    known = with_planning(task)
    values = dict(values)
    for key in [key for key in values if key not in known.keywords]:
        owners = [other.name for other in BY_NAME.values() if key in other.keywords]
        if owners and values.pop(key) is not None:
            raise SettingError(f"{option(key)} is for {' and '.join(owners)}, not for {task.name}", key)
    return known.checked(values, folder, beside or ())


def _is_unset(key: str, value: Any) -> bool:
    unset = {} if key == "columns" else _UNSET.get(key)
    return value is None or (type(value) is type(unset) and value == unset)
