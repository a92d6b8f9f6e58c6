"""Local search over teams: best response, continuous greedy, then perturbation.

Continuous greedy is due to Calinescu, Chekuri, Pál and Vondrák.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from marls_agents.planners.best_response.responders import Responder, Response
from marls_envs.model.reward import Effect

Team = list[Response]

_GREEDY_ROUNDS = 8
_MOVES_PER_AGENT = 25
"""Perturbations in the first spell of annealing. Each later spell is half as long again."""


class LocalSearch:
    """`steps()` pauses after each single-agent plan; `best` and `value` are then the best team so far."""

    def __init__(self, responder: Responder, team: Team, rng: np.random.Generator, affordable: float) -> None:
        """`affordable` is about how many steps there will be, so that no phase is begun that cannot end."""
        self._responder = responder
        self._rng = rng
        self._agents = np.arange(len(team))
        self._affordable = affordable
        self.best, self.value = team, self._worth(team)

    def steps(self) -> Iterator[None]:
        yield from self._settle(list(self.best), self._agents, patience=3)
        if len(self._agents) > 1 and self._affordable > 3 * _GREEDY_ROUNDS * len(self._agents):
            yield from self._continuous_greedy()
        moves = min(_MOVES_PER_AGENT * len(self._agents), max(self._affordable / 10, 1))
        while True:
            yield from self._anneal(int(moves))
            yield from self._settle(list(self.best), self._agents, patience=2)
            if len(self._agents) > 1 and moves >= _MOVES_PER_AGENT * len(self._agents):
                yield from self._continuous_greedy()
            moves *= 1.5

    def _settle(self, team: Team, agents: Iterable[int], patience: int) -> Iterator[None]:
        """Re-plan each of the agents against the rest, in place, for as long as that pays."""
        value = self._offer(team)
        for _ in range(patience):
            before = value
            for agent in agents:
                old = team[agent]
                team[agent] = self._responder.respond(agent, _effects(team, [agent]), old, self._rng)
                if (new_value := self._offer(team)) >= value:
                    value = new_value
                else:  # a heuristic response can be worse
                    team[agent] = old
                yield
            if value - before <= 1e-3 * abs(value) / len(team):
                return

    def _continuous_greedy(self) -> Iterator[None]:
        """Grow each agent's mixture of policies in small steps, then round by best response."""
        share = 1 / _GREEDY_ROUNDS
        mixtures: dict[int, Effect] = {}
        for _ in range(_GREEDY_ROUNDS):
            for agent in self._rng.permutation(self._agents):
                added = self._responder.respond(agent, list(mixtures.values()), None, self._rng).effect
                earlier = [mixtures.pop(agent)] if agent in mixtures else []
                mixtures[agent] = self._responder.blend([added, *earlier], [share, 1.0][: 1 + len(earlier)])
                yield
        team = list(self.best)
        for agent in self._rng.permutation(self._agents):
            del mixtures[agent]
            team[agent] = self._responder.respond(agent, list(mixtures.values()), None, self._rng)
            mixtures[agent] = team[agent].effect
            yield
        yield from self._settle(team, self._agents, patience=3)

    def _anneal(self, moves: int) -> Iterator[None]:
        """Re-plan a few overlapping agents at a time, and accept slight losses, fewer and fewer."""
        team, value = self.best, self.value
        for move in range(moves):
            chosen = self._overlapping(team)
            trial = list(team)
            # A faint copy of an agent's old policy keeps the others from simply taking it over.
            ghosts = {
                agent: self._responder.blend([team[agent].effect], [self._rng.random()]) for agent in chosen
            }
            for agent in chosen:
                present = _effects(trial, list(ghosts)) + [ghosts[other] for other in ghosts]
                trial[agent] = self._responder.respond(agent, present, None, self._rng)
                del ghosts[agent]
                yield
            yield from self._settle(trial, chosen, patience=2)
            temperature = 0.01 * abs(value) / len(team) * (1 - move / moves)
            if (new_value := self._worth(trial)) >= value - temperature * self._rng.exponential():
                team, value = trial, new_value

    def _overlapping(self, team: Team) -> list[int]:
        """A random agent and up to three more, most likely those whose work it duplicates."""
        count = min(int(self._rng.integers(2, 5)), len(team))
        if len(team) <= 4:
            return self._rng.permutation(self._agents)[:count].tolist()
        first = int(self._rng.integers(len(team)))
        others = np.delete(self._agents, first)
        alone = self._worth([team[first]])
        overlap = [
            alone + self._worth([team[other]]) - self._worth([team[other], team[first]]) for other in others
        ]
        odds = (np.array(overlap) + 0.01 * alone) * self._rng.uniform(0.1, 1, len(others)) ** 2
        return self._rng.permutation([first, *others[np.argsort(-odds)[: count - 1]]]).tolist()

    def _worth(self, team: Team) -> float:
        return self._responder.value(_effects(team))

    def _offer(self, team: Team) -> float:
        value = self._worth(team)
        if value > self.value:
            self.best, self.value = list(team), value
        return value


def _effects(team: Team, without: Sequence[int] = ()) -> list[Effect]:
    return [member.effect for agent, member in enumerate(team) if agent not in without]
