"""Local search over teams: best responses, then a large-neighbourhood search that replans a few agents."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from marls_agents.planners.best_response.responders import Responder, Response
from marls_envs.model.reward import Effect

Team = list[Response]


@dataclass(frozen=True)
class LocalSearchParams:
    """How the agents are planned again.

    first_rounds, rounds: the most rounds of best responses, at first and after each perturbation.
    worthwhile: the rounds end once one gains less than this share of an agent's mean value.
    most_replanned: a perturbation plans from two to so many agents again.
    least_overlap, least_odds: the others among them are drawn by their overlap with the first, plus this
        share of its value, times the square of a random number from `least_odds` to 1.
    """

    first_rounds: int = 3
    rounds: int = 2
    worthwhile: float = 1e-3
    most_replanned: int = 4
    least_overlap: float = 0.01
    least_odds: float = 0.1


PARAMS = LocalSearchParams()


class LocalSearch:
    """Improves a team without end. `steps()` pauses after each response; `best` is then worth `value`."""

    def __init__(self, responder: Responder, team: Team, rng: np.random.Generator) -> None:
        self._responder = responder
        self._rng = rng
        self.best, self.value = team, self._worth(team)

    def steps(self) -> Iterator[None]:
        yield from self._best_responses(list(self.best), range(len(self.best)), PARAMS.first_rounds)
        while True:
            team, chosen = list(self.best), self._overlapping(self.best)
            # A faint copy of an agent's old policy keeps the others from simply taking it over.
            faded = {
                agent: self._responder.thinned(team[agent].effect, self._rng.random()) for agent in chosen
            }
            for agent in chosen:
                present = [*_effects(team, list(faded)), *faded.values()]
                team[agent] = self._responder.respond(agent, present, None, self._rng)
                del faded[agent]
                yield
            yield from self._best_responses(team, chosen, PARAMS.rounds)

    def _best_responses(self, team: Team, agents: Sequence[int], rounds: int) -> Iterator[None]:
        """Plan each of the agents again against the rest, in place, for as long as that pays."""
        self._offer(team, value := self._worth(team))
        for _ in range(rounds):
            before = value
            for agent in agents:
                value = improve_agent(self._responder, team, agent, value, self._rng)
                self._offer(team, value)
                yield
            if value - before <= PARAMS.worthwhile * abs(value) / len(team):
                return

    def _overlapping(self, team: Team) -> list[int]:
        """A random agent and a few more, most likely those whose work it duplicates."""
        count = int(self._rng.integers(2, PARAMS.most_replanned + 1))
        first, *others = self._rng.permutation(len(team)).tolist()
        if len(team) > PARAMS.most_replanned:
            alone = self._worth([team[first]])
            added = [self._worth([team[other], team[first]]) - self._worth([team[other]]) for other in others]
            overlap = alone - np.array(added) + PARAMS.least_overlap * alone
            odds = overlap * self._rng.uniform(PARAMS.least_odds, 1, len(others)) ** 2
            others = [others[place] for place in np.argsort(-odds)]
        return self._rng.permutation([first, *others[: count - 1]]).tolist()

    def _worth(self, team: Team) -> float:
        return self._responder.value(_effects(team))

    def _offer(self, team: Team, value: float) -> None:
        if value >= self.value:  # among equal teams it moves on
            self.best, self.value = list(team), value


def improve_agent(
    responder: Responder, team: Team, agent: int, value: float, rng: np.random.Generator | None = None
) -> float:
    """Give one agent of a team that is worth `value` its best response, in place. Returns the new value."""
    old = team[agent]
    team[agent] = responder.respond(agent, _effects(team, [agent]), old, rng)
    if (new_value := responder.value(_effects(team))) < value:  # a heuristic response can be worse
        team[agent] = old
    return max(value, new_value)


def _effects(team: Team, without: Sequence[int] = ()) -> list[Effect]:
    return [member.effect for agent, member in enumerate(team) if agent not in without]
