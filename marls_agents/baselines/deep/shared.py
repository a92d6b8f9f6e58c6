"""Central training of one network that every agent then runs alone, on its own observation and its id.

These differ from the published methods in four ways. By default they have no memory, since an observation
holds the time left. Rewards are scaled, so that one set of defaults suits every task. Where a step pays for
where the agents are, that pay is credited to the move that led there, since a local view shows only what is
left after it. VDN and QMIX use TD(lambda) targets and explore mainly by a softmax, and QMIX's mixer starts
near a plain sum.
"""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from marls_agents.baselines.deep.inputs import Inputs, Shape, unmasked
from marls_agents.baselines.deep.learner import DeepLearner, paid_on_leaving, tabulated
from marls_agents.baselines.deep.settings import Settings
from marls_agents.policy import Policy
from marls_envs import TeamEnv
from marls_envs.api.encoding import ENCODINGS, Code, Encoding
from marls_envs.api.local_views import LOCAL
from marls_envs.common.errors import warn
from marls_envs.common.limits import check_memory

if TYPE_CHECKING:
    from marls_agents.baselines.deep.layers import AgentNetwork


class Rollout(NamedTuple):
    """N episodes as observed: (H, N, K, ...), (H, N, ...), (H, N, K), (H, N) and (H, N, K, A or 0)."""

    views: np.ndarray
    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    masks: np.ndarray


class NetworkPolicy:
    """The best actions (N, K) for the agents' observations (N, K, ...), of the kind `observations`.

    If it takes `masks`, they come in a dict, as an env with `masks=True` gives them. With a memory, it must
    be called for the steps in order, and `reset` before an episode that follows an unfinished one.
    """

    def __init__(
        self, network: AgentNetwork, inputs: Inputs, observations: str, shape: Shape, horizon: int
    ) -> None:
        self.observations, self.masks = observations, shape.masked
        self._network, self._inputs, self._shape, self._horizon = network, inputs, shape, horizon
        self.reset()

    def reset(self, n_teams: int | None = None) -> None:
        self._memory, self._step = None, 0

    def __call__(self, observations: Any) -> np.ndarray:
        (seen, masks), each = (
            unmasked(observations),
            (self._shape.n_agents, *(self._inputs.space.shape or ())),
        )
        teams = seen.shape[:2]
        if self.observations in LOCAL and seen.shape[2:] == each[1:] and teams[1] % each[0] == 0:
            # A team of several times the size acts as several teams: the agents take their ids in turn.
            seen = seen.reshape(-1, *each)
            masks = masks.reshape(*seen.shape[:2], masks.shape[-1])
        if seen.shape[1:] != each:
            raise ValueError(
                f"this policy acts on observations={self.observations!r}, of shape {each} for each team; "
                f"not {seen.shape[1:]}"
            )
        if self.masks and not masks.shape[-1]:
            warn("without masks the agents may not come home: make the env with masks=True")
            masks = np.ones((*seen.shape[:2], self._shape.n_actions), np.int8)
        if self._step == self._horizon:
            self.reset()
        if self._memory is not None and self._memory.shape[1] != seen.shape[0] * seen.shape[1]:
            raise ValueError("this policy remembers an episode of other teams: call its reset() first")
        views = self._inputs.views(self._inputs.checked(seen), masks if self.masks else masks[..., :0])
        (scores, self._memory), self._step = self._network.step(views, self._memory), self._step + 1
        return scores.argmax(axis=-1).reshape(teams)


class SharedLearner(DeepLearner):
    """A learner of one network, which all agents run.

    observations: the kind that the agents act on; by default the env's.
    settings: any field of the learner's `settings`, whose defaults are `_OWN_CELL` or `_LOCAL`.
    """

    given = "samples"
    _FORMAT, _MASKS_SINCE = ("marls shared network", 2), 2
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
        self._by_state = env.instances is None and self.observations in ("index", *ENCODINGS)
        # Indices take far less room than their encodings.
        self._simulated = "index" if self._by_state else self.observations
        self._simulator = env.vector(
            self.settings.rollout, observations=self._simulated, masks=self._masked, penalty=0.0
        )
        space: Any = self._simulator.agent_observation_space
        space = space["observation"] if self._masked else space
        self._inputs = Inputs(space, self._encoding(space))
        n_agents, horizon, _, n_actions = self._sizes
        blank = self._blank_step()
        state_width = self._inputs.state(blank.states).size if self._SEES_STATE else 0
        view_width = self._inputs.views(blank.views[0], blank.masks[0]).size
        self._shape = Shape(n_agents, n_actions, view_width, state_width, self._masked)
        self._predicting: NetworkPolicy | None = None
        check_memory(
            24.0 * horizon * self.settings.rollout * (self._shape.team + n_agents * self.settings.width),
            f"a rollout of {type(self).__name__}",
            "lower rollout or the horizon",
        )
        self.networks = [self._network(int(np.random.default_rng([0, self.seed]).integers(2**31)))]

    @property
    def policy(self) -> Policy | NetworkPolicy:
        """The agents' best actions now: a table where there can be one, which is scored exactly."""
        acting = self._acting(self.networks[0].average.frozen(), self._inputs, self._simulated)
        if not self._by_state or self.settings.recurrent or self._masks_vary:
            return acting

        def act(states: np.ndarray, step: int) -> np.ndarray:
            seen = np.stack([states, np.full_like(states, step)], axis=-1)
            return acting({"observation": seen, "action_mask": self._masks_in(states, step)})

        return tabulated(act, self._sizes, max(self._shape.view, self.settings.width))

    def reset(self) -> None:
        """Clear the memory of `predict`. It does so itself after the last step of an episode."""
        self._predicting = None

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The best actions, ready for `env.step`, for observations by agent as `env` gives them.

        If it needs masks and the observations have none, it takes those that its env now has.
        """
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
            inputs = Inputs(
                spaces.Box(-1.0, 1.0, (self._shape.view - self._blank_step().masks.shape[1],)), None
            )
        if any(np.shape(own) != inputs.space.shape for own in seen):
            raise ValueError(f"each observation must have the shape {inputs.space.shape}, as {kind!r} has")
        acting = self._predicting = self._predicting or self._acting(self.networks[0].average, inputs, kind)
        team: Any = np.array([seen])
        if self._masked:
            team = {"observation": team, "action_mask": self._shown_masks(observations)}
        return dict(zip(names, acting(team)[0].tolist(), strict=True))

    def _acting(self, network: AgentNetwork, inputs: Inputs, observations: str) -> NetworkPolicy:
        return NetworkPolicy(network, inputs, observations, self._shape, self._sizes.horizon)

    def _update(self, rng: np.random.Generator) -> None:
        self._train(self._play(rng), rng)
        self._update_average()

    def _play(self, rng: np.random.Generator) -> Rollout:
        """One rollout. The team pays for all its agents' breaches."""
        simulator, record, penalties, memory = self._simulator, [], [], None
        seen, _ = simulator.reset(seed=int(rng.integers(2**63)))
        for _ in range(self._sizes.horizon):
            views, masks = unmasked(simulator.agent_views(seen))
            state = simulator.state() if self._SEES_STATE else np.empty((len(views), 0), np.float32)
            scores, memory = self.networks[0].actor.step(self._inputs.views(views, masks), memory)
            actions = self._explore(scores, masks, rng)
            seen, rewards, *_, infos = simulator.step(actions)
            record.append((views, state, actions, rewards, masks))
            breaches = infos["breaches"].sum(axis=1) if "breaches" in infos else np.zeros_like(rewards)
            penalties.append(self._penalty * breaches)
        played = Rollout(*map(np.stack, zip(*record, strict=True)))
        return played._replace(rewards=paid_on_leaving(self.env, played.rewards) - penalties)

    def _blank_step(self) -> Rollout:
        """One step of one episode, for its shapes and types."""
        n_agents, own, whole = self._sizes.n_agents, self._inputs.space, self._simulator.state_space
        views = np.zeros((n_agents, *(own.shape or ())), own.dtype)
        state = np.zeros(whole.shape or (), whole.dtype) if self._SEES_STATE else np.empty(0, np.float32)
        masks = np.zeros((n_agents, self._sizes.n_actions if self._masked else 0), np.int8)
        return Rollout(views, state, np.zeros(n_agents, np.int64), np.zeros(()), masks)

    def _encoding(self, space: spaces.Space) -> Encoding | None:
        if self._by_state:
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
    def _explore(self, scores: np.ndarray, masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The actions (N, K) to try, given the actor's `scores` (N, K, A), which heed any `masks`."""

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
