"""A controller's mean return on the hidden truth, beside a ceiling and what is earned with nothing hidden."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from marls_agents.baselines.hidden.methods import CONTROLLERS, RIVALS
from marls_agents.constraints.compliance import Compliance
from marls_agents.constraints.summary import pooled_compliance
from marls_agents.control.hidden.controller import BeliefController
from marls_agents.control.hidden.playing import Player
from marls_agents.control.hidden.receding import RecedingGPO
from marls_agents.experiments.hidden.figures import AS_MODELLED, hidden_figures
from marls_agents.planners.bounds.least import least_steps
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.hidden.ceilings import CONFIDENCE, Ceiling, ceiling
from marls_agents.planners.hidden.known_models import paid_for, table_along, without_misses, without_slips
from marls_agents.policy import Policy
from marls_agents.results.hidden import HiddenResult
from marls_agents.results.result import Rival, RivalScores
from marls_agents.search import Progress
from marls_agents.search.clock import Clock
from marls_envs.beliefs.snapshot import Snapshot
from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_HORIZON, memory_budget
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.reach import weights_in_sight

_MOST_REVEALED = 50
_PLAYING, _REVEALING = 0.55, 0.1
"""Shares of a time limit. The ceiling has the rest."""
_STEPS_A_STATE = 10
"""With a goal, an episode is given up after this many."""


class Episodes(NamedTuple):
    """E episodes. returns, steps, conflicts: (E,). at_home: (E, K). by_step: the mean return so far."""

    returns: np.ndarray
    steps: np.ndarray
    conflicts: np.ndarray
    at_home: np.ndarray
    by_step: np.ndarray


@dataclass
class Simulation:
    """One method on one problem. until: the share of the floor in sight at which an episode ends."""

    problem: HiddenProblem
    method: str
    seed: int = 0
    until: float | None = None

    def __post_init__(self) -> None:
        mdp, names = self.problem.mdp, CONTROLLERS[self.problem.briefing.hides]
        if self.method not in names:
            raise ValueError(
                f"{self.problem.scene.task} has no method {quoted(self.method)}: "
                f"{option('method')} may be {listed([*names], 10)}"
            )
        self._goal = math.inf
        if self.until:
            if self.problem.targets is not None:
                raise ValueError(f"{option('until')} is for a hidden map, and not for hidden targets")
            most = memory_budget() / mdp.n_states / (2 * mdp.n_agents + 4)
            horizon = int(min(_STEPS_A_STATE * mdp.n_states + 100, MAX_HORIZON, most))
            self.problem = replace(self.problem, mdp=mdp.replace(horizon=horizon))
            weights = weights_in_sight(mdp)
            assert weights is not None
            self._goal = (math.ceil(self.until * weights[0].sum() - 1e-9) - 0.5) / self.problem.scale

    @cached_property
    def controller(self) -> BeliefController:
        return CONTROLLERS[self.problem.briefing.hides][self.method](self.problem, seed=self.seed)

    @cached_property
    def _player(self) -> Player:
        return Player(self.problem, self.controller, self.seed, self._goal)

    def play(
        self,
        count: int,
        clock: Clock | None = None,
        progress: Progress | None = None,
        player: Player | None = None,
    ) -> Episodes:
        """At most `count` episodes: fewer, but at least one, if the time is up or at Ctrl-C."""
        player, rows, gains = player or self._player, list[Any](), np.zeros(self.problem.horizon)
        try:
            while len(rows) < count and (
                not rows or clock is None or clock.allows(clock.elapsed / len(rows))
            ):
                so_far = []
                for earned in player.steps(len(rows)):
                    so_far.append(earned)
                    if progress:
                        progress("simulating", len(rows) / count, f"episode {len(rows) + 1:,} of {count:,}")
                gains[: len(so_far)] += np.diff(so_far, prepend=0)
                rows.append((so_far[-1], len(so_far), *player.conduct()))
        except KeyboardInterrupt:
            if not (rows and progress):
                raise
            warn(f"interrupted after {counted(len(rows), 'episode')}: again, and there is no result")
        returns, steps, conflicts, at_home = map(np.array, zip(*rows, strict=True))
        return Episodes(returns, steps, conflicts, at_home, gains[: steps.max()].cumsum() / len(rows))

    def result(
        self, count: int, time_limit: float | None = None, progress: Progress | None = None
    ) -> HiddenResult:
        problem, clock = self.problem, Clock(time_limit)
        played = self.play(count, clock.until(_PLAYING * (clock.limit or 0)), progress or (lambda *_: None))
        count, figures, details = len(played.returns), self._figures(played), dict[str, Any]()
        if self.until:
            top = self._with_goal(played, figures, details)
        else:
            revealed = self._revealed(
                min(count, _MOST_REVEALED), clock.until(clock.elapsed + _REVEALING * (clock.limit or 0))
            )
            if progress:
                progress("bounding", 1.0, "")
            top = ceiling(problem, clock.remaining, self.seed)
            figures["revealed"] = top.revealed if revealed is None else revealed
            figures["bound_confidence"] = CONFIDENCE if top.samples else None
        outline, actions = self._first_episode()
        value, shares = float(played.returns.mean()), evaluate(outline, Policy(actions)).contributions
        details["hidden"] = hidden_figures(problem, played.by_step, figures)
        details["caveats"] = [*self._caveats(count, value, top)]
        shares = shares * (played.returns.item(0) / (shares.sum() or 1))
        error = _standard_error(played.returns, top.bound)
        result = HiddenResult(
            Policy(actions), value, top.bound, shares, None, error, self.method, details, None, outline
        )
        result.animate, result.find_rivals = self.animate, lambda: self.rivals(count)
        return result

    def rivals(self, count: int) -> RivalScores:
        """The other methods, on the same episodes."""
        found, scale = [], self.problem.scale
        for name in CONTROLLERS[self.problem.briefing.hides].keys() & RIVALS.keys() - {self.method}:
            played = replace(self, method=name).play(count)
            amounts = played.steps if self.until else scale * played.returns
            amount = math.inf if self.until and played.returns.min() < self._goal else float(amounts.mean())
            found.append(Rival(RIVALS[name], amount, _standard_error(amounts, 0.0)))
        found.sort(key=lambda rival: (rival.amount if self.until else -rival.amount, rival.name))
        return RivalScores(found, in_steps=bool(self.until))

    def animate(self, path: PathLike, size: int, step: int | None, episode: int | None) -> None:
        from marls_envs.render.beliefs import write_episode  # only pictures need Pillow

        steps = len([*self._player.steps(episode or 0)]) if self.until else self.problem.horizon
        problem = replace(self.problem, mdp=self.problem.mdp.replace(horizon=steps))
        snapshots: Iterator[Snapshot] = (
            self._player.simulator.shown(0) for _ in self._player.steps(episode or 0)
        )
        write_episode(path, problem, snapshots, size, step)

    def _figures(self, played: Episodes) -> dict[str, Any]:
        mdp, count = self.problem.mdp, len(played.returns)
        figures: dict[str, Any] = {"simulated": True, "episodes": count, "meetings": None}
        if mdp.rules:
            found = Compliance.of(mdp, played.at_home.mean(axis=0), float(played.conflicts.mean()))
            figures["meetings"] = found.conflicts
            figures["home_chance"] = None if found.home_chance is None else found.home_chance.tolist()
            figures["rules_kept"] = pooled_compliance(mdp, [found], np.array([count])).kept
        return figures

    def _with_goal(self, played: Episodes, figures: dict[str, Any], details: dict[str, Any]) -> Ceiling:
        """Every episode is a walk without slips, so the quickest on the known map bounds them all."""
        known, scale = without_misses(without_slips(self.problem)), self.problem.scale
        if short := int(np.count_nonzero(played.returns < self._goal)):
            raise ValueError(
                f"in {counted(short, 'episode')} the method {self.method} had not reached its goal after "
                f"{played.steps.max():,} steps: lower {option('until')}, or raise {option('agents')}"
            )
        least = least_steps(
            known, (self._goal * scale + 0.5) / known.reward.scale, reached=int(played.steps.min())
        )
        figures["horizon"] = round(float(played.steps.mean()), 2)
        details |= {"minimised": "horizon", "least_possible": least or 1}
        weights = weights_in_sight(known)
        assert weights is not None
        return Ceiling(float(weights[0].sum()) / scale)

    def _revealed(self, count: int, clock: Clock) -> float | None:
        if self.problem.targets is None:
            return None
        player = Player(self.problem, RecedingGPO(self.problem), self.seed, revealing=True)
        return float(self.play(count, clock, player=player).returns.mean())

    def _first_episode(self) -> tuple[Any, np.ndarray]:
        """Its outline, and the actions (K, H, S) that lead along its routes."""
        problem, simulator, cells, unpaid = self.problem, self._player.simulator, [], []
        is_paid: Any = False
        for _ in self._player.steps(0):
            cells.append(simulator.states[0].copy())
            if problem.targets is not None:
                waiting = simulator.target_cells[0][~np.broadcast_to(is_paid, problem.targets.count)]
                unpaid.append(np.bincount(waiting, minlength=problem.n_states))
                is_paid = simulator.detected[0] & problem.targets.cumulative
        outline = without_slips(problem).replace(horizon=len(cells))
        outline = paid_for(outline, problem, np.array(unpaid, float)) if unpaid else outline
        return outline, table_along(problem, np.array(cells))

    def _caveats(self, count: int, value: float, top: Ceiling) -> Iterator[str]:
        if count == 1:
            yield f"This is one episode of the method {self.method}, so it has no standard error."
        else:
            yield (
                f"These are means over {count:,} episodes of the method {self.method}. "
                "The agents' own figures, the routes and the maps are those of the first."
            )
        if top.samples:
            paths = counted(top.samples, "random path")
            yield f"The bound rests on {paths} of each target, and has {percent(CONFIDENCE)} confidence."
        if self.problem.targets is not None:
            yield AS_MODELLED
        if value > top.bound:
            yield "The bound is on the mean of all episodes, and these were lucky."


def _standard_error(amounts: np.ndarray, most: float) -> float:
    """If several all agree, it is what one more episode could change."""
    if len(amounts) == 1:
        return 0.0
    return (
        float(amounts.std(ddof=1)) / len(amounts) ** 0.5 if np.ptp(amounts) > 1e-12 else most / len(amounts)
    )
