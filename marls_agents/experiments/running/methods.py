"""The methods that can be compared: ours by name, and users' by import path.

docs/own-method.md has the protocol.
"""

from __future__ import annotations

import dis
import hashlib
import importlib
import importlib.metadata
import importlib.util
import inspect
import math
import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from marls_agents.experiments.running.content import content_of, is_found_by_name
from marls_agents.experiments.running.released_names import released_name
from marls_agents.results.plan import Plan
from marls_envs import TeamEnv
from marls_envs.common.lazy import imported
from marls_envs.common.wording import quoted, suggestion
from marls_envs.model.hidden.briefing import HIDDEN, TARGETS, WALLS
from marls_envs.model.hidden.problem import HiddenProblem

GIVEN = {
    "nothing": "no knowledge of the problem",
    "view": "only its local view, as a learner has it",
    "samples": "only sampled episodes",
    "sensors": "episodes and the sensors, but not the weights",
    "oracle": "episodes and the reward oracle",
    "belief": "the briefing, and the exact belief that follows from what it has sensed",
    "model": "the whole model",
    "undeclared": "whatever it read from the env",
}
KNOWN = "nothing"
ANY = KNOWN, *HIDDEN
YARDSTICK = "receding-bounded"
"""The reference where something is hidden: `receding`, which stands for GPO there, with a ceiling."""
_EFFORT_IN_SET = 1.0
_SB3, _TORCHRL = "stable_baselines3", "torchrl"
_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def finished(result: Plan) -> Plan:
    """The plan, unless Ctrl-C cut it short: a planner's best so far must not be stored as its result."""
    if result.stopped == "interrupted":
        raise KeyboardInterrupt
    return result


def upper_bound(problem: Any, time_limit: float | None, seed: int, in_set: bool = False) -> float:
    """For a model, or for a problem with a hidden state. The many instances of a set get less effort."""
    if not isinstance(problem, HiddenProblem):
        return finished(imported("marls_agents:plan")(problem, time_limit, seed)).upper_bound
    effort = {"effort": _EFFORT_IN_SET} if in_set else {}
    return float(imported("marls_agents:ceiling")(problem, time_limit, seed, **effort).bound)


def hides(problem: Any) -> str:
    """What is hidden in a model, or `KNOWN`."""
    return problem.briefing.hides if isinstance(problem, HiddenProblem) else KNOWN


def _controller(name: str, otherwise: Any, env: TeamEnv, seed: int, **options: Any) -> Any:
    """The controller of that name if something is hidden, and `otherwise` the method for a known model."""
    if hides(env.mdp) == KNOWN:
        return otherwise(env, seed, **options)
    return imported("marls_agents.baselines.hidden.methods:CONTROLLERS")[hides(env.mdp)][name](
        env, seed, **options
    )


def _yardstick(env: TeamEnv, seed: int, in_set: bool) -> Any:
    controller = _ours("RecedingGPO", env, seed)
    controller.upper_bound = upper_bound(env.mdp, None, seed, in_set)
    return controller


def _planner(name: str, env: TeamEnv, seed: int, **options: Any) -> Any:
    return finished(imported(f"marls_agents:{name}")(env.mdp, seed=seed, **options))


def _ours(name: str, env: TeamEnv, seed: int, **options: Any) -> Any:
    return imported(f"marls_agents:{name}")(env, seed=seed, **options)


def _unpooled(env: TeamEnv, seed: int, **options: Any) -> Any:
    return _ours("UCBGVI", TeamEnv(env.mdp, declare_shared=False), seed, **options)


class BuiltIn(NamedTuple):
    """One of our own methods.

    given: for those whose objects do not say so themselves.
    needs: the module of the `baselines` extra that it imports.
    seedless: it draws no random numbers where the reward has exact marginals.
    observes: it learns from whatever the env shows. Other learners know the states of one fixed problem.
    suits: what may be hidden in its problems.
    """

    build: Callable[..., Any]
    learns: bool
    given: str | None = None
    needs: str | None = None
    seedless: bool = False
    observes: bool = False
    suits: tuple[str, ...] = (KNOWN,)


BUILT_IN = {
    "plan": BuiltIn(partial(_planner, "plan"), False, "model"),
    "gpo": BuiltIn(
        partial(_controller, "gpo", partial(_planner, "gpo")),
        False,
        "model",
        seedless=True,
        suits=(KNOWN, TARGETS),
    ),
    "ucb-gvi": BuiltIn(partial(_ours, "UCBGVI"), True),
    "ucb-gvi-unpooled": BuiltIn(_unpooled, True),
    "ucb-gvi-unknown": BuiltIn(partial(_ours, "UCBGVI", reward="unknown"), True),
    "random-logs": BuiltIn(partial(_ours, "RandomLogs"), True),
    "random-logs-unknown": BuiltIn(partial(_ours, "RandomLogs", reward="unknown"), True),
    "ippo": BuiltIn(partial(_ours, "IPPO"), True, needs=_SB3, suits=ANY),
    "ippo-shared": BuiltIn(partial(_ours, "IPPO", shared=True), True, needs=_SB3, suits=ANY),
    "ippo-difference": BuiltIn(partial(_ours, "IPPO", difference_rewards=True), True, needs=_SB3),
    "central-ppo": BuiltIn(partial(_ours, "CentralPPO"), True, needs=_SB3, suits=ANY),
    "mappo": BuiltIn(partial(_ours, "MAPPO"), True, needs=_SB3, observes=True, suits=ANY),
    "marginal-ppo": BuiltIn(partial(_ours, "MarginalPPO"), True, needs=_SB3, observes=True, suits=ANY),
    "vdn": BuiltIn(partial(_ours, "VDN"), True, needs=_TORCHRL, observes=True, suits=ANY),
    "qmix": BuiltIn(partial(_ours, "QMIX"), True, needs=_TORCHRL, observes=True, suits=ANY),
    "scripted": BuiltIn(partial(_ours, "Scripted"), False, observes=True, suits=ANY),
    "greedy": BuiltIn(partial(_controller, "greedy", partial(_ours, "OneStepGreedy")), False, suits=ANY),
    "alone": BuiltIn(partial(_ours, "EachAlone"), False, seedless=True),
    "lawnmower": BuiltIn(partial(_planner, "lawnmower"), False, "model"),
    "random": BuiltIn(partial(_controller, "random", partial(_ours, "RandomTeam")), False, suits=ANY),
    **{
        name: BuiltIn(partial(_controller, name, None), False, suits=suits)
        for names, suits in {
            ("receding",): HIDDEN,
            ("frontier", "coordinated", "assignment"): (WALLS,),
            ("chase", "peak"): (TARGETS,),
        }.items()
        for name in names
    },
    YARDSTICK: BuiltIn(_yardstick, False, suits=HIDDEN),
}


class MethodIdentity(NamedTuple):
    """What tells a method from all others.

    name: its path, and a digest of what that leaves open. It is random where there is an `obstacle`.

    edition: as the caller finds it, since a worker does not have the caller's main script.
    known_by_name: whether its path, its options and its one file settle what it does.
    """

    name: str
    edition: str
    known_by_name: bool
    obstacle: str = ""


@dataclass(frozen=True)
class Method:
    """A method to compare, with its options.

    source: a built-in name, `module:attribute`, or the callable itself: `source(env, seed=, **options)`.

    name: its label in tables; by default the source and the options.
    episodes: a budget of its own, in place of the task's or the comparison's.
    only_on: the labels of the tasks that it runs on, in which `*` stands for any text; by default, all.
    """

    source: str | Callable[..., Any]
    options: dict[str, Any] = field(default_factory=dict)
    name: str | None = None
    episodes: int | None = None
    only_on: str | Sequence[str] | None = None

    @property
    def path(self) -> str:
        """Its name, which other callables may share."""
        if isinstance(self.source, str):
            return self.source
        if not callable(self.source):
            raise ValueError(f"a method is a name or something to call, not {self.source!r}")
        return ":".join(map(str, released_name(_definition(self.source))))

    @property
    def label(self) -> str:
        return self.name or " ".join([self.path, *(f"{key}={value}" for key, value in self.options.items())])

    @property
    def built_in(self) -> BuiltIn | None:
        return BUILT_IN.get(self.source) if isinstance(self.source, str) else None

    @property
    def needs_fixed_problem(self) -> bool:
        """Whether it is known, before it runs, that it cannot act on unseen instances."""
        return self.built_in is not None and self.built_in.learns and not self.built_in.observes

    def suits(self, problem: Any) -> bool:
        """False if it is known, before it runs, that it is for another kind of problem."""
        return self.built_in is None or hides(problem) in self.built_in.suits

    def is_meant_for(self, task: str) -> bool:
        """Whether `only_on` matches a task's label. As text, it may join several by commas."""
        patterns = "*" if self.only_on is None else self.only_on
        patterns = [patterns, *patterns.split(",")] if isinstance(patterns, str) else patterns
        if not isinstance(patterns, list | tuple) or not all(isinstance(each, str) for each in patterns):
            raise ValueError(f"only_on must name tasks by their labels, not {self.only_on!r}")
        return any(fnmatchcase(task, re.sub(r"[?[]", r"[\g<0>]", each.strip())) for each in patterns)

    def factory(self) -> Callable[..., Any]:
        """What builds the method. This imports the user's module."""
        if not isinstance(self.source, str):
            return self.source
        if self.built_in:
            return self.built_in.build
        if not is_import_path(self.source):
            raise ValueError(
                f"there is no method {quoted(self.source)}: {suggestion(self.source, BUILT_IN)} "
                "(your own is named module:Class)"
            )
        try:
            return imported(self.source)
        except Exception as error:
            raise ValueError(f"cannot import {self.source}: {type(error).__name__}: {error}") from error

    def check(self, trial: TeamEnv) -> None:
        """Fail now if it could never run. A built-in method tries its options on the small env `trial`."""
        factory = self.factory()
        module = self.built_in.needs if self.built_in else None
        if module and not importlib.util.find_spec(module):
            raise ValueError(f"{self.path} needs {module}: run pip install 'marls[baselines]'")
        try:
            if not self.built_in:
                inspect.signature(factory).bind(trial, seed=0, **self.options)
            elif self.options:
                factory(trial, seed=0, **self.options)
        except TypeError as error:
            raise ValueError(
                f"{self.label} cannot be called as method(env, seed=, **options): {error}"
            ) from None

    def edition(self) -> str:
        """A mark that changes with its code: the version of marls, or a digest of the user's file."""
        if self.built_in:
            return "marls " + importlib.metadata.version("marls")
        try:
            source = inspect.getsource(inspect.getmodule(_definition(self.factory())))  # type: ignore[arg-type]
        except (OSError, TypeError):
            return "unknown"
        return hashlib.sha256(source.encode()).hexdigest()[:16]

    def identify(self) -> MethodIdentity:
        plain = is_plain_data(self.options)
        if self.built_in and plain:
            return MethodIdentity(self.path, self.edition(), known_by_name=True)
        factory = self.factory()
        content = content_of((False if self.built_in else factory, sorted(self.options.items())), self.module)
        name = f"{self.path} {content.digest or secrets.token_hex(16)}"
        in_one_file = is_found_by_name(factory) and content.modules == {self.module} != {"__main__"}
        known_by_name = plain and in_one_file and not content.obstacle
        if any(_has_hooks_beside_policy(kind, content.classes) for kind in content.classes):
            # Earlier releases ignored those, so their runs must not be found.
            name, known_by_name = f"{name} with hooks", False
        return MethodIdentity(name, self.edition(), known_by_name, content.obstacle)

    @property
    def module(self) -> str:
        return _definition(self.factory()).__module__ or ""


def _has_hooks_beside_policy(kind: type, users: Sequence[type]) -> bool:
    """Whether the `users` classes give `reset` or `observations` to one that has a `policy` or `act`."""
    members = [pair for base in kind.__mro__ if base in users for pair in vars(base).items()]
    steps = [step for _, each in members if inspect.isfunction(each) for step in dis.get_instructions(each)]
    names = {name for name, _ in members} | {step.argval for step in steps if step.opname == "STORE_ATTR"}
    return bool(names & {"reset", "observations"} and {*names, *dir(kind)} & {"policy", "act"})


def is_plain_data(value: Any) -> bool:
    """Whether JSON holds it as it is."""
    if type(value) is dict:
        return all(type(key) is str and is_plain_data(entry) for key, entry in value.items())
    if type(value) is list:
        return all(map(is_plain_data, value))
    return value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


def _definition(source: Any) -> Any:
    """The function or class behind a partial or a callable object."""
    while isinstance(source, partial):
        source = source.func
    return source if hasattr(source, "__qualname__") else type(source)


def is_import_path(source: str) -> bool:
    return bool(_IMPORT_PATH.fullmatch(source))
