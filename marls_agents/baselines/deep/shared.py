"""Central training of one network that every agent then runs alone, on its own observation and its id."""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from marls_agents.baselines.deep.inputs import Inputs, Shape
from marls_agents.baselines.deep.learner import DeepLearner, tabulated
from marls_agents.baselines.deep.settings import Settings
from marls_agents.policy import Policy
from marls_envs import TeamEnv
from marls_envs.api.encoding import ENCODINGS, Code, Encoding
from marls_envs.api.local_views import LOCAL
from marls_envs.common.limits import check_memory
from marls_envs.model.hidden.briefing import HiddenBriefing

if TYPE_CHECKING:
    from marls_agents.baselines.deep.layers import AgentNetwork

_WARM_UP = 8  # the updates after which the average of the weights still keeps only half of itself


class Rollout(NamedTuple):
    """N episodes as they were observed: (H, N, K, ...), (H, N, ...), (H, N, K) and (H, N)."""

    views: np.ndarray
    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray


class NetworkPolicy:
    """The best actions (N, K) for the agents' observations (N, K, ...), of the kind `observations`."""

    def __init__(self, network: AgentNetwork, inputs: Inputs, observations: str, n_agents: int) -> None:
        self.observations = observations
        self._network, self._inputs, self._n_agents = network, inputs, n_agents

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        seen, each = np.asarray(observations), (self._n_agents, *(self._inputs.space.shape or ()))
        if seen.shape[1:] != each:
            raise ValueError(
                f"this policy acts on observations={self.observations!r}, of shape {each} for each team; "
                f"not {seen.shape[1:]}"
            )
        return self._network.scores(self._inputs.views(self._inputs.checked(seen))).argmax(axis=-1)


class SharedLearner(DeepLearner):
    """A learner of one network, which all agents run.

    observations: the kind that the agents act on; by default the env's.
    settings: any field of the learner's `settings`, whose defaults are `_OWN_CELL` or `_LOCAL`.
    """

    given = "samples"
    _FORMAT = "marls shared network", 1
    _OWN_CELL: ClassVar[Settings]
    _LOCAL: ClassVar[Settings]
    _SEES_STATE: ClassVar[bool] = True

    def __init__(
        self, env: TeamEnv, seed: int | None = 0, observations: str | None = None, **settings: Any
    ) -> None:
        super().__init__(env, seed)
        self.observations = env.observations if observations is None else observations
        defaults = self._LOCAL if self.observations in LOCAL else self._OWN_CELL
        self.settings = defaults.updated(settings, type(self).__name__)
        self._has_table = env.instances is None and self.observations in ("index", *ENCODINGS)
        # Indices take far less room than their encodings.
        self._simulated = "index" if self._has_table else self.observations
        self._simulator = env.vector(
            self.settings.rollout, observations=self._simulated, masks=False, penalty=0.0
        )
        space = self._simulator.agent_observation_space
        self._inputs = Inputs(space, self._encoding(space))
        n_agents, horizon, _, n_actions = self._sizes
        blank = self._blank_step()
        state_width = self._inputs.state(blank.states).size if self._SEES_STATE else 0
        self._shape = Shape(n_agents, n_actions, self._inputs.views(blank.views[0]).size, state_width)
        check_memory(
            24.0 * horizon * self.settings.rollout * (self._shape.team + n_agents * self.settings.width),
            f"a rollout of {type(self).__name__}",
            "lower rollout or the horizon",
        )
        self.networks = [self._network(int(np.random.default_rng([0, self.seed]).integers(2**31)))]

    @property
    def policy(self) -> Policy | NetworkPolicy:
        """The agents' best actions now: a table where there can be one, which is scored exactly."""
        network = self.networks[0].average.frozen()
        acting = NetworkPolicy(network, self._inputs, self._simulated, self._shape.n_agents)
        if not self._has_table:
            return acting
        return tabulated(
            lambda states, step: acting(np.stack([states, np.full_like(states, step)], axis=-1)),
            self._sizes,
            max(self._shape.view, self.settings.width),
        )

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The best actions, ready for `env.step`, for observations by agent as `env` gives them."""
        names, kind = self.env.possible_agents, self.env.observations
        if kind not in (self.observations, self._simulated):
            raise ValueError(
                f"this {type(self).__name__} acts on observations={self.observations!r}, and its env gives "
                f"{kind!r}: make the env with the same kind"
            )
        if not isinstance(observations, Mapping) or any(name not in observations for name in names):
            raise ValueError(f"observations must be a dict with an entry for each of {', '.join(names)}")
        seen = [observations[name] for name in names]
        seen = [own["observation"] if isinstance(own, Mapping) else own for own in seen]
        inputs = self._inputs
        if kind != self._simulated:  # the env has encoded them already
            inputs = Inputs(spaces.Box(-1.0, 1.0, (self._shape.view,)), None)
        if any(np.shape(own) != inputs.space.shape for own in seen):
            raise ValueError(f"each observation must have the shape {inputs.space.shape}, as {kind!r} has")
        acting = NetworkPolicy(self.networks[0].average, inputs, kind, len(names))
        return dict(zip(names, acting(np.array([seen]))[0].tolist(), strict=True))

    def _update(self, rng: np.random.Generator) -> None:
        self._train(self._play(rng), rng)
        # The early weights are soon out of date, so the average starts with a short memory.
        share = max(self.settings.rollout / self.settings.averaging, _WARM_UP / (_WARM_UP + self._updates))
        self.networks[0].average.move_towards(self.networks[0].actor, min(share, 1.0))

    def _play(self, rng: np.random.Generator) -> Rollout:
        """One rollout. The team pays for all its agents' breaches."""
        simulator, record, penalties = self._simulator, [], []
        seen, _ = simulator.reset(seed=int(rng.integers(2**63)))
        for _ in range(self._sizes.horizon):
            views = simulator.agent_views(seen)
            state = simulator.state() if self._SEES_STATE else np.empty((len(views), 0), np.float32)
            actions = self._explore(self.networks[0].actor.scores(self._inputs.views(views)), rng)
            seen, rewards, *_, infos = simulator.step(actions)
            record.append((views, state, actions, rewards))
            breaches = infos["breaches"].sum(axis=1) if "breaches" in infos else np.zeros_like(rewards)
            penalties.append(self._penalty * breaches)
        played = Rollout(*map(np.stack, zip(*record, strict=True)))
        earned = played.rewards
        if isinstance(self.env.briefing, HiddenBriefing) or self.env.briefing.reward.n_choices == 1:
            # Pay for a place goes to the move that led there. A local view shows only what is left once
            # the agent has arrived, so no value of that view could account for it.
            earned = np.concatenate([earned[1:], np.zeros_like(earned[:1])])
        return played._replace(rewards=earned - penalties)

    def _blank_step(self) -> Rollout:
        """One step of one episode, for its shapes and types."""
        n_agents, own, whole = self._sizes.n_agents, self._inputs.space, self._simulator.state_space
        views = np.zeros((n_agents, *(own.shape or ())), own.dtype)
        state = np.zeros(whole.shape or (), whole.dtype) if self._SEES_STATE else np.empty(0, np.float32)
        return Rollout(views, state, np.zeros(n_agents, np.int64), np.zeros(()))

    def _encoding(self, space: spaces.Space) -> Encoding | None:
        if self._has_table:
            return self.env.encoding("features" if self.observations == "index" else self.observations)
        # The numbers of the states mean other places in each instance, so nothing better can be said of them.
        return Encoding(*map(Code, space.nvec.tolist())) if isinstance(space, spaces.MultiDiscrete) else None

    @classmethod
    def _misfit(cls, saved: dict[str, Any], env: TeamEnv) -> str | None:
        with contextlib.suppress(ValueError):  # it may not give such observations at all
            if isinstance(env, TeamEnv) and _layout(env, saved["options"]["observations"]) == saved["layout"]:
                return None
        wanted = ", ".join(f"{name}={value}" for name, value in saved["layout"].items())
        return f"needs a TeamEnv like the one that it learned in: {wanted}"

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"layout": _layout(self.env, self.observations)}

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "observations": self.observations}

    @abstractmethod
    def _network(self, seed: int) -> Any:
        """Something with an `actor` and its `average`, which are `AgentNetwork`s."""

    @abstractmethod
    def _explore(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The actions (N, K) to try, given the actor's `scores` (N, K, A)."""

    @abstractmethod
    def _train(self, played: Rollout, rng: np.random.Generator) -> None: ...


def _layout(env: TeamEnv, observations: str) -> dict[str, Any]:
    """What an env must share with another for a learner to go on in it."""
    n_agents, horizon, _, n_actions = env.briefing.sizes
    copy = env.vector(1, observations=observations, masks=False)
    return {
        "instances": env.instances is not None,
        "agents": n_agents,
        "horizon": horizon,
        "actions": n_actions,
        "places": env.mdp.n_states if env.instances is None else env.instances.n_places,
        "observation": list(copy.agent_observation_space.shape or ()),
        "state": list(copy.state_space.shape or ()),
    }
