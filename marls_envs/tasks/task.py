"""A task, described once. Keywords, flags, scenario keys, checks, notes and help all come from it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from marls_envs.common.errors import SettingError, recorded_warnings, warn
from marls_envs.common.lazy import imported
from marls_envs.common.limits import TooLargeError
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion
from marls_envs.model.problem import ProblemModel
from marls_envs.model.scene import Scene
from marls_envs.model.wording import Wording
from marls_envs.options.network import TravelTime
from marls_envs.options.option import Given, Option
from marls_envs.options.setup import Setup
from marls_envs.options.shared import RULES
from marls_envs.options.types import Context, Metres, Switch, as_tuple

if TYPE_CHECKING:
    from marls_envs.model.mdp import TeamMDP


@dataclass(frozen=True, eq=False)
class Task:
    """A family of problems: its options, and the function that builds one problem from them.

    name: its word on the command line and in scenario files. summary: one line for `--help`.
    build: a function from a `Setup` to a problem, or its `module:name`, which is imported on first use.
        The problem is a `TeamMDP`, or any other object with a `scene`. Only a `TeamMDP` or a
        `HiddenProblem` has environments.
    id: the versioned name of its environments, such as `DroneCoverage-v0`. doc: their documentation.
    wording: what its places, its items and its value are called.
    presets: by the value of the `preset` option, the defaults that it sets.
    on_grid: whether, with these options given, places are positions and not ids.
    """

    name: str
    summary: str
    options: Sequence[Option]
    build: Callable[[Setup], ProblemModel] | str
    id: str | None = None
    doc: str = ""
    wording: Wording = field(default_factory=Wording)
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    on_grid: Callable[[Collection[str]], bool] = lambda given: "graph" not in given

    @cached_property
    def by_name(self) -> dict[str, Option]:
        return {each.name: each for each in self.options}

    @cached_property
    def keywords(self) -> dict[str, Option]:
        """Each option by every name that it has."""
        found = dict(self.by_name)
        for each in self.options:
            opposite = each.kind.opposite if isinstance(each.kind, Switch) else None
            found |= dict.fromkeys(filter(None, [*each.aliases, opposite]), each)
        return found

    def checked(
        self, values: Given, folder: Path | None = None, beside: Collection[str] = ()
    ) -> dict[str, Any]:
        """The values that are not None, each converted and under its option's own name.

        folder: for text from flags or a file, where its paths start. beside: other options that are given.
        """
        values = {
            key: value for key, value in values.items() if value is not None or key not in self.keywords
        }
        context = Context(folder, self.on_grid({*values, *beside}))
        given: dict[str, Any] = {}
        for key, value in values.items():
            if (each := self.keywords.get(key)) is None:
                raise SettingError(f"unknown key {quoted(key)}: {suggestion(key, self.keywords)}", key)
            if each.name in given:
                raise SettingError(f"{key} and {each.name} are one option: give it once", key)
            try:
                value = each.kind.convert(value, key, context)
            except (SettingError, TooLargeError) as error:
                vars(error).setdefault("place", (key,))
                raise
            except ValueError as error:
                raise SettingError(str(error), key) from None
            if value is not None:
                given[each.name] = value if key in (each.name, *each.aliases) else not value
        return given

    def setup(self, given: Given, pinned: bool = False) -> Setup:
        """The builder's input, from `checked` values. It raises if they disagree with each other.

        pinned: the value of `Setup.versioned`.
        """
        setup = Setup(self.by_name, given, self.presets, pinned)
        for key in given:
            for other in given.keys() & set(self.by_name[key].excludes):
                raise SettingError(f"{option(key)} and {option(other)} cannot be used together", other)
        for key in given:
            condition = self.by_name[key].only_if
            if condition and (why := condition({**setup.implied, **setup.given})):
                setup.refuse_unused(key, why)
        for key, value in given.items():
            if "graph" not in given and any(isinstance(each, TravelTime) for each in as_tuple(value)):
                raise SettingError(f"{option(key)} can be a time only beside {option('graph')}", key)
        if (team := given.get("team")) and setup.n_agents != len(team):
            raise SettingError(f"agents is {setup.n_agents}, but the team lists {len(team)}", "agents")
        return setup

    def problem(self, setup: Setup) -> ProblemModel:
        """Build the problem. A `TeamMDP` also gets its rules, and as an instance its random starts."""
        from marls_envs.model.hidden.problem import HiddenProblem  # `--help` must not load SciPy
        from marls_envs.model.mdp import TeamMDP
        from marls_envs.tasks.building.random_starts import with_random_starts
        from marls_envs.tasks.building.rules import with_rules

        build = imported(self.build) if isinstance(self.build, str) else self.build
        with recorded_warnings() as warnings:
            problem = build(setup)
            if not isinstance(problem, ProblemModel):
                raise ValueError(
                    f"the builder of {self.name} must return a problem with a scene, not {problem!r}"
                )
            scene = problem.scene or Scene(self.name)
            _check_units(setup, "" if scene.distance_unit == "" else scene.frame.unit)
        mdp = problem.mdp if isinstance(problem, HiddenProblem) else problem
        if not isinstance(mdp, TeamMDP):
            for rule in RULES:
                if rule.name not in self.by_name:  # every job takes it, but nothing would apply it
                    setup.refuse_unused(rule.name, f"on the task {self.name}")
            return problem
        mdp = mdp if mdp.scene else mdp.replace(scene=scene)
        mdp = with_rules(setup, with_random_starts(setup, mdp) if setup.is_instance else mdp)
        battery = {"battery": True, "steps_allowed": mdp.horizon} if "duration" in setup else {}
        mdp.origin = {**mdp.origin, **battery} | ({"warnings": warnings} if warnings else {})
        return replace(problem, mdp=mdp) if isinstance(problem, HiddenProblem) else mdp

    def mdp(self, setup: Setup) -> TeamMDP:
        """Build the problem for an environment or a set of instances: a `TeamMDP` or a `HiddenProblem`."""
        from marls_envs.model.hidden.problem import HiddenProblem
        from marls_envs.model.mdp import TeamMDP

        problem = self.problem(setup)
        if not isinstance(problem, TeamMDP | HiddenProblem):
            raise ValueError(
                f"the task {self.name} has no environment: its problem is a {type(problem).__name__}, "
                "and not a TeamMDP"
            )
        return cast(TeamMDP, problem)

    def files(self, given: Given) -> list[Path]:
        """Every file that these options read, so that no output overwrites one."""
        return [path for key, value in given.items() for path in self.by_name[key].kind.files(value)]


def _check_units(setup: Setup, unit: str) -> None:
    """Refuse lengths in metres on a map of cells, and warn of them where the input names no unit."""
    values = [*setup.given.items(), *(("team", member.radius) for member in setup.team)]
    for key, value in values:
        if unit == "m" or not any(isinstance(each, Metres) for each in as_tuple(value)):
            continue
        if unit == "cells":
            raise SettingError(f"this map is in cells, so {option(key)} takes no unit", key)
        warn(
            f"{option(key)} has a unit and the input names none, so its lengths are taken as metres: "
            f"confirm that with {option('frame', 'metres')}, or give a plain number"
        )
