"""Best responses that pay a price for each conflict."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.traffic import Presence, traffic_of
from marls_agents.planners.best_response.responders import Responder, Response
from marls_envs import TeamMDP
from marls_envs.model.reward import Effect

# The estimated seconds that conflicts add to a response: once, for each step of each agent, and for each
# entry of the table of penalties.
_CALL_SECONDS, _ENTRY_SECONDS = 5e-4, 3e-9
_DETERMINISTIC_STEP_SECONDS, _STOCHASTIC_STEP_SECONDS = 1e-6, 1e-5


class Placed(NamedTuple):
    """An effect, and where its agent goes. A thinned one is in nobody's way."""

    effect: Effect
    presence: Presence | None


class ConflictPenaltyResponder:
    """A `Responder` for which the value of a whole team is its reward less `price` for each conflict."""

    def __init__(self, mdp: TeamMDP, responder: Responder, price: float) -> None:
        self._mdp, self._responder, self.price = mdp, responder, price
        self.traffic = traffic_of(mdp)

    @property
    def effort(self) -> float:
        mdp = self._mdp
        each = _DETERMINISTIC_STEP_SECONDS if mdp.dynamics.deterministic else _STOCHASTIC_STEP_SECONDS
        table = _ENTRY_SECONDS * mdp.horizon * mdp.n_states * mdp.n_actions
        return self._responder.effort + _CALL_SECONDS + mdp.n_agents * mdp.horizon * each + table

    def member(self, agent: int, actions: np.ndarray) -> Response:
        return self._placed(agent, self._responder.member(agent, actions))

    def respond(
        self,
        agent: int,
        others: Sequence[Placed],
        current: Response | None = None,
        rng: np.random.Generator | None = None,
        penalties: sparse.csr_array | None = None,
    ) -> Response:
        due = self.price * self.traffic.hazards(agent, _presences(others))
        if penalties is not None:
            due = due + penalties
        if current is not None:
            current = Response(current.actions, current.effect.effect)
        effects = [each.effect for each in others]
        return self._placed(agent, self._responder.respond(agent, effects, current, rng, due))

    def thinned(self, effect: Placed, chance: float) -> Placed:
        return Placed(self._responder.thinned(effect.effect, chance), None)

    def value(self, team: Sequence[Placed]) -> float:
        if len(team) < self._mdp.n_agents:
            return self.reward(team)
        return self.reward(team) - self.price * self.conflicts(team)

    def reward(self, team: Sequence[Placed]) -> float:
        return self._responder.value([each.effect for each in team])

    def conflicts(self, team: Sequence[Placed]) -> float:
        return self.traffic.conflicts(_presences(team))

    def _placed(self, agent: int, member: Response) -> Response:
        return Response(member.actions, Placed(member.effect, self.traffic.presence(agent, member.actions)))


def _presences(team: Sequence[Placed]) -> list[Presence]:
    return [each.presence for each in team if each.presence is not None]
