"""Best responses that pay a price for each meeting. Where nothing slips, it is more than a plan can earn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.constraints.flows import SlipTraffic
from marls_agents.constraints.legs import SureTraffic
from marls_agents.constraints.traffic import Presence, Traffic
from marls_agents.planners.best_response.responders import Responder, Response
from marls_envs import TeamMDP
from marls_envs.model.reward import Effect


class Placed(NamedTuple):
    """An effect, and where its agent goes. A blend of policies is in nobody's way."""

    effect: Effect
    presence: Presence | None


def traffic_of(mdp: TeamMDP) -> Traffic:
    return SureTraffic(mdp) if mdp.dynamics.deterministic else SlipTraffic(mdp)


class ConflictPenaltyResponder:
    """The value of a whole team is its reward less the price of its meetings."""

    def __init__(self, mdp: TeamMDP, responder: Responder, price: float) -> None:
        self._mdp, self._responder, self.price = mdp, responder, price
        self.traffic = traffic_of(mdp)

    @property
    def effort(self) -> float:
        mdp = self._mdp
        walks = mdp.n_agents * mdp.horizon * (1e-6 if mdp.dynamics.deterministic else 1e-5)
        return self._responder.effort + 5e-4 + walks + 3e-9 * mdp.horizon * mdp.n_states * mdp.n_actions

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
        current = current and Response(current.actions, current.effect.effect)
        effects = [each.effect for each in others]
        return self._placed(
            agent,
            self._responder.respond(
                agent, effects, current, rng, due if penalties is None else due + penalties
            ),
        )

    def blend(self, effects: Sequence[Placed], shares: Sequence[float]) -> Placed:
        return Placed(self._responder.blend([each.effect for each in effects], shares), None)

    def value(self, team: Sequence[Placed]) -> float:
        whole = len(team) == self._mdp.n_agents
        return self.reward(team) - (self.price * self.meetings(team) if whole else 0.0)

    def reward(self, team: Sequence[Placed]) -> float:
        return self._responder.value([each.effect for each in team])

    def meetings(self, team: Sequence[Placed]) -> float:
        return self.traffic.meetings(_presences(team))

    def _placed(self, agent: int, member: Response) -> Response:
        return Response(member.actions, Placed(member.effect, self.traffic.presence(agent, member.actions)))


def _presences(team: Sequence[Placed]) -> list[Presence]:
    return [each.presence for each in team if each.presence is not None]
