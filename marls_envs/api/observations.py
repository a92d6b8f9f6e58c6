"""The problems that an environment can play, the views that it offers, and the simulator for each."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from marls_envs.api.encoding import ENCODINGS, Encoding
from marls_envs.api.hidden.mapping import MappingSimulator
from marls_envs.api.hidden.tracking import TrackingSimulator
from marls_envs.api.hidden.views import WHOLE_BELIEF
from marls_envs.api.instance_cache import InstanceCache
from marls_envs.api.local_views import LOCAL, LocalView, ViewSizes
from marls_envs.api.own_views import EncodedView, IndexView, PlaceCode, TeamView
from marls_envs.api.packed_simulator import PackedSimulator
from marls_envs.api.packing import PackedTeams, pack, size_of
from marls_envs.api.simulator import InstanceSimulator, ModelSimulator, Simulator
from marls_envs.common.limits import check_memory
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances

OBSERVATIONS = "index", *ENCODINGS, *LOCAL

Problem = TeamMDP | HiddenProblem | Instances


class EnvOptions(NamedTuple):
    """The options that every form of the environment takes. `TeamEnv` describes them."""

    observations: str
    masks: bool
    penalty: float
    window: int | None


def first_model(problem: Problem) -> TeamMDP:
    """A `HiddenProblem` passes for a model here: it has the sizes, starts, rules and scene of one."""
    first: Any = problem[problem.numbers[0]] if isinstance(problem, Instances) else problem
    return first


def known_model(problem: Problem) -> TeamMDP:
    """`first_model`, or where that has a hidden state, the model that it wraps."""
    first: Any = first_model(problem)
    return first.mdp if isinstance(first, HiddenProblem) else first


def simulator_for(problem: Problem, options: EnvOptions, n_teams: int | None = None) -> Simulator:
    """The simulator of a vector env of `n_teams`, or else of a single env. It alone tells problems apart."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"an environment needs a TeamMDP or Instances, not {problem!r}; for a built-in task, call make()"
        )
    kind, like = options.observations, first_model(problem)
    kinds = (*OBSERVATIONS, WHOLE_BELIEF) if isinstance(like, HiddenProblem) else OBSERVATIONS
    if kind not in kinds:
        raise ValueError(f"observations must be one of {', '.join(kinds)}; not {kind!r}")
    if options.window is not None and kind not in LOCAL:
        raise ValueError(f"window has no effect unless observations is {' or '.join(LOCAL)}")
    if isinstance(like, HiddenProblem):
        hidden = MappingSimulator if like.targets is None else TrackingSimulator
        return hidden(problem, n_teams or 1, kind, options.window, options.penalty)
    factory = _ModelFactory(problem, options)
    if n_teams:
        check_memory(factory.bytes_for_each() * n_teams, f"{n_teams:,} copies", "lower num_envs")
    if not isinstance(problem, Instances):
        return factory.simulator(like, n_teams or 1)
    if n_teams and PackedSimulator.can_play(like):
        cache = InstanceCache(problem, n_teams)
        return PackedSimulator(like, cache, factory.view(like, n_teams, cache), options.penalty)
    if n_teams:
        check_memory(4 * size_of(pack(like)) * n_teams, f"{n_teams:,} instances at once", "lower num_envs")
    return InstanceSimulator(problem, factory.simulator, n_teams or 1)


class _ModelFactory:
    """Makes the views and simulators of a `TeamMDP`, or of the instances of a set, which share one space."""

    def __init__(self, problem: Problem, options: EnvOptions) -> None:
        kind, self._like, self._options = options.observations, first_model(problem), options
        self._n_places = problem.n_places if isinstance(problem, Instances) else None
        self._sizes = ViewSizes(self._like, options.window) if kind in LOCAL else None
        self._encoding = Encoding.of(self._like, kind) if kind in ENCODINGS else None

    def simulator(self, mdp: TeamMDP, n_teams: int = 1) -> Simulator:
        return ModelSimulator(mdp, n_teams, self.view(mdp, n_teams), self._options.penalty)

    def view(self, mdp: TeamMDP, n_teams: int, packed: PackedTeams | None = None) -> TeamView:
        """For teams that all play `mdp`, or else what is `packed` for each."""
        if self._sizes:
            channels = self._options.observations == "local_channels"
            return LocalView(packed or PackedTeams.of(mdp, n_teams), self._sizes, channels)
        if self._encoding and self._n_places:
            code = PlaceCode(packed or PackedTeams.of(mdp, n_teams), self._n_places, self._encoding.state)
            return EncodedView(self._encoding._replace(state=code))
        if self._encoding:
            return EncodedView(self._encoding)
        return IndexView(self._n_places or mdp.n_states, mdp.horizon)

    def bytes_for_each(self) -> float:
        """The memory that a vector env takes for each team, roughly."""
        mdp, memory = self._like, self._like.reward.new_memory(1)
        space = self.view(mdp, 1).space(mdp.n_agents)
        each = 8.0 * math.prod(space.shape or ()) * np.dtype(space.dtype).itemsize
        if memory is not None:
            each += 2 * memory.nbytes + (8 * (mdp.reward.n_items or 0) if self._sizes else 0)
        return each + (192 if mdp.rules else 64) * mdp.n_agents
