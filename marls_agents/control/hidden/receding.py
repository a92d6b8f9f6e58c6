"""GPO in closed loop: at every step the agents plan in turn, on the belief, for their marginal gain.

Each agent keeps a walk. In its turn it plans a new one against the walks of all its group, and then everyone
takes a first move. A *seeker* is paid for the unseen cells, or the likely targets, that it is the first to
look at. Where targets pay at every step, an agent that has one of its own in view *follows* instead: it is
paid for the detections that it expects, without the targets that the others have in view.

Two weights make up for a short look ahead where things pay once. Ground near the end of a team-mate's walk
counts less, since that agent will go on from there. And if there is time to finish a map, small pockets count
more, since coming back for them would cost far more than seeing them now.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its subpackages load on first use

from marls_agents.control.hidden.controller import BeliefController, Outset
from marls_agents.planners.hidden.beam import best_goal, note_arrivals
from marls_agents.planners.hidden.ground import Ground
from marls_agents.planners.hidden.lookahead import NO_WALK, Lookahead, repeats_of
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import checked_number
from marls_envs.model.hidden.briefing import HiddenBriefing, Targets
from marls_envs.model.hidden.maps import SEEN, WALL
from marls_envs.model.reach import FAR


@dataclass(frozen=True)
class RecedingParams:
    """The settings that `RecedingGPO` has no argument for."""

    crowding: float = 0.9
    spread: float = 20.0
    """Ground d moves from the end of a team-mate's walk counts 1 - crowding * exp(-d / spread)."""
    sector: float = 1.5
    """How strongly an agent that is out of contact with some of its team prefers its own side of the map."""
    ample: float = 4.0
    """There is time to finish if the team could sweep this many times what is left."""
    following: Lookahead = Lookahead(depth=3, width=24, discount=0.6)  # noqa: RUF009
    in_view: float = 0.3
    """The expected number of targets in view from which an agent follows them."""
    leaving: float = 0.8
    """It leaves them for a richer view, if that is still richer at this discount for each move to it."""
    claim: float = 0.9
    """The share of a target that is left to the agent that has it in view."""
    faint: float = 0.05
    """A smaller chance of being in view claims nothing."""


PARAMS = RecedingParams()


class RecedingGPO(BeliefController):
    """The paper's greedy algorithm, run again at every step on what has been sensed, to map or to track.

    depth, width: the moves that an agent looks ahead, and the walks in its beam.
    discount: what a move counts beside the one before.
    """

    def __init__(
        self, env: Any, seed: int | None = 0, depth: int = 16, width: int = 32, discount: float = 0.93
    ) -> None:
        if not 0 < checked_number(discount, "discount") < 1:
            raise ValueError(f"discount must lie strictly between 0 and 1, not {discount}")
        sizes = checked_count(depth, "depth", 200), checked_count(width, "width", 10_000)
        self._seeking = Lookahead(*sizes, float(discount))
        super().__init__(env, seed)

    def begin(self, briefing: HiddenBriefing, seed: int | None = None) -> None:
        super().begin(briefing, seed)
        self._sectors: dict[int, np.ndarray] = {}
        self.walks = [NO_WALK] * briefing.sizes.n_agents
        """For each agent, the cells that it meant to go through when it last chose."""

    def _next_cells(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> list[int]:
        for agent, cell, _ in outsets:
            walk = self.walks[agent]
            walk = walk[1:] if cell in walk[:1] else walk
            is_open = (ground.moves[np.append(cell, walk)[:-1]] == walk[:, None]).any(axis=1)
            self.walks[agent] = walk if is_open.all() else walk[: is_open.argmin()]
        seekers, targets = outsets, self.briefing.targets
        if targets is None:
            weights = self._unseen(group, ground, outsets)[None]
        else:
            assert group.chances is not None
            beliefs = group.chances.reshape(targets.count, -1)
            unclaimed = beliefs.sum(axis=0)
            if not targets.cumulative:
                seekers = self._follow(targets, beliefs, unclaimed, ground, outsets)
            ahead = self._seeking if targets.cumulative else PARAMS.following
            weights = targets.forecast(unclaimed, ahead.depth)
        for own in seekers:
            is_whole = len(group.agents) == self.briefing.sizes.n_agents
            mates = [each for each in outsets if each is not own]
            self._seek(own, mates, weights if is_whole else weights * self._sector(own.agent), ground)
        return [self.walks[each.agent].item(0) for each in outsets]

    def _unseen(self, group: GroupSituation, ground: Ground, outsets: list[Outset]) -> np.ndarray:
        """float32 (S,): what it is worth to see each cell."""
        unseen, swath = (group.map & (WALL | SEEN) == 0).astype(np.float32), 2 * ground.sight + 1
        if sum(each.terrain.latest.max() for each in outsets) * float(swath) > PARAMS.ample * unseen.sum():
            unseen /= 0.1 + scipy.ndimage.uniform_filter(unseen, max(swath, 3), mode="constant")
        return unseen.ravel()

    def _sector(self, agent: int) -> np.ndarray:
        """float32 (S,): the weights that send each agent its own way, without a word from the others."""
        briefing = self.briefing
        if agent not in self._sectors:
            across, along = (briefing.place_xy - briefing.place_xy.mean(axis=0)).T
            turn = np.arctan2(along, across) - 2 * np.pi * agent / briefing.sizes.n_agents
            self._sectors[agent] = np.exp(PARAMS.sector * (np.cos(turn) - 1)).astype(np.float32)
        return self._sectors[agent]

    def _seek(self, own: Outset, mates: list[Outset], weights: np.ndarray, ground: Ground) -> None:
        arrivals = np.full(len(ground.flags), FAR, np.int32)
        for mate in mates:
            note_arrivals(mate.terrain.views, self.walks[mate.agent], arrivals)
        if mates and (self.briefing.targets is None or self.briefing.targets.cumulative):
            gaps = ground.distances(
                np.array([[each.cell, *self.walks[each.agent][-1:]][-1] for each in mates])
            )
            weights = weights * (1 - PARAMS.crowding * np.exp(gaps.astype(np.float32) / -PARAMS.spread))
        last, repeats = self.walks[own.agent], repeats_of(self.briefing.detection[own.agent])
        self.walks[own.agent] = self._seeking.seek(
            ground, own.terrain, own.cell, weights, last, arrivals, repeats
        )

    def _follow(
        self,
        targets: Targets,
        beliefs: np.ndarray,
        unclaimed: np.ndarray,
        ground: Ground,
        outsets: list[Outset],
    ) -> list[Outset]:
        """Plan for those that follow, and return the others. Their claims leave `unclaimed` (L*S,)."""
        layers = beliefs.reshape(targets.count, targets.n_layers, -1)
        nobody = np.full(len(ground.flags), FAR, np.int32)

        def in_view(agent: int, cell: int) -> np.ndarray:
            chances = layers[:, :, ground.view(agent, cell)].sum(axis=(1, 2))
            return np.where(chances > PARAMS.faint, chances, 0)

        def settle() -> None:
            """Bring `left` and `unclaimed` in line with `shares`."""
            now = np.prod(1 - PARAMS.claim * shares, axis=0)
            for target in np.flatnonzero(now != left):
                unclaimed[:] += (now - left)[target] * beliefs[target]
            left[:] = now

        shares = np.array([in_view(agent, cell) for agent, cell, _ in outsets])
        left, seekers = np.ones(targets.count, np.float32), []
        for row in np.argsort(shares.sum(axis=1), kind="stable"):
            (agent, cell, terrain), own = outsets[row], shares[row].copy()
            shares[row] = 0
            settle()
            if own @ left > PARAMS.in_view:
                steady = np.maximum(targets.forecast(unclaimed, PARAMS.following.depth), 0)
                distances = ground.distances(cell)
                goal = best_goal(terrain, steady[0], nobody, distances, PARAMS.leaving)
                if distances[goal] <= PARAMS.following.depth:
                    self.walks[agent] = PARAMS.following.follow(terrain, cell, steady, self.walks[agent])
                    shares[row] = in_view(agent, self.walks[agent].item(0))
                    continue
            seekers.append(outsets[row])
        settle()
        np.maximum(unclaimed, 0, out=unclaimed)
        return seekers
