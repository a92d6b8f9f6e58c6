"""A learning curve, scored from outside the learner with the true model.

Each `episode` has its `return`, in reward. `value` is the true value of the policy to deploy, at episodes 1,
2, 3, 5, 7, 10, 15 and so on, and at the last. Under rules, that policy also has a `home_chance`, `meetings`
and `kept`. With `--regret`, `played_value` is the value of the episode's own policy, and `regret_low`,
`regret_high`, `half_regret_low` and `half_regret_high` are the regrets so far.
"""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from marls_agents.constraints.ends import rest
from marls_agents.constraints.rules import with_deadlines_only
from marls_agents.constraints.summary import ComplianceSummary
from marls_agents.learners.regret import RegretLog, optimum_interval
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import Evaluation, evaluate
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_agents.results.plan import Plan
from marls_envs import TeamMDP
from marls_envs.common.csv_files import write_csv
from marls_envs.common.files import PathLike

if TYPE_CHECKING:
    from marls_agents.learners.ucb_gvi.learner import UCBGVI

_MARKS = {"1", "15", "2", "3", "5", "7"}
_BROKEN = (
    "the learned policy breaks a rule, so it is not a plan to follow, and its upper bound is that of the "
    "same mission without homes or separation"
)


def is_mark(episode: int) -> bool:
    """True at 1, 2, 3, 5, 7, 10, 15, 20, 30...: scoring a policy can cost more than many episodes do."""
    return str(episode).rstrip("0") in _MARKS


class LearningCurve:
    """A callback for `learn`, from the first episode on.

    returns: what each episode earned.
    values: by episode, the true value of the policy to deploy; only at marks, and at the `finish`.
    conduct: under rules, how each of those policies keeps them.
    played: if `regret`, the true value of each episode's own policy.
    """

    def __init__(self, mdp: TeamMDP, regret: bool = False) -> None:
        self.mdp = mdp
        self.returns: list[float] = []
        self.values: dict[int, float] = {}
        self.conduct: dict[int, ComplianceSummary] = {}
        self.played = RegretLog(mdp) if regret else None

    def __call__(self, learner: UCBGVI) -> None:
        self.returns.append(learner.last_return or 0.0)
        if self.played is not None:
            self.played(learner)
        if is_mark(learner.episodes):
            self._score(learner)

    def _score(self, learner: UCBGVI) -> Evaluation:
        mdp = self.mdp
        evaluation = evaluate(mdp, learner.policy)
        self.values[learner.episodes] = evaluation.value
        if mdp.rules:
            self.conduct[learner.episodes] = ComplianceSummary.of_table(mdp, learner.policy.compact(mdp))
        return evaluation

    def finish(self, learner: UCBGVI, time_limit: float | None = None) -> Plan:
        """The learned policy as a plan. Its bound is that of `plan(mdp, time_limit)`.

        That holds only within the rules. A policy that breaks one gets a bound that holds for any.
        """
        mdp, evaluation = self.mdp, self._score(learner)
        actions = learner.policy.compact(mdp).copy()
        for agent, table in enumerate(actions):
            rest(mdp, agent, table)  # the environment did this for it
        conduct = self.conduct.get(learner.episodes)
        broken = conduct is not None and not conduct.kept
        bounded = with_deadlines_only(mdp) if broken else mdp
        best = plan(bounded, time_limit, learner.seed)
        learning: dict[str, Any] = {
            "episodes": list(self.values),
            "values": list(self.values.values()),
            "gpo": None,
            "mode": learner.mode,
            "reward": learner.reward,
        }
        with contextlib.suppress(UnresolvedConflictError):
            learning["gpo"] = gpo(mdp, seed=learner.seed).value
        if self.played is not None:
            self.played.optimum = optimum_interval(mdp, best)
            learning |= {"regret": list(self.played.regret()), "half_regret": list(self.played.regret(0.5))}
        details = {"learning": learning} | ({"notes": [_BROKEN], "broke_rules": True} if broken else {})
        return certified_plan(mdp, actions, evaluation, best.upper_bound, "ucb-gvi", details)

    def write_csv(self, path: PathLike) -> None:
        """One row for each episode, in the model's units."""
        episodes = range(1, len(self.returns) + 1)
        columns: dict[str, Any] = {
            "episode": episodes,
            "return": self.returns,
            "value": [self.values.get(episode) for episode in episodes],
        }
        if self.mdp.rules:
            for name in ComplianceSummary._fields:
                columns[name] = [getattr(self.conduct.get(episode), name, None) for episode in episodes]
        if self.played is not None:
            columns["played_value"] = self.played.values
            for name, alpha in ("regret", 1.0), ("half_regret", 0.5):
                columns[f"{name}_low"], columns[f"{name}_high"] = self.played.curves(alpha).tolist()
        write_csv(path, columns, zip(*columns.values(), strict=True))

    def to_data(self) -> dict[str, Any]:
        """For a checkpoint's `details`."""
        return {
            "returns": np.array(self.returns),
            "values": list(self.values.items()),
            "conduct": [[episode, *each] for episode, each in self.conduct.items()],
            "played": None if self.played is None else np.array(self.played.values),
        }

    @classmethod
    def from_data(cls, mdp: TeamMDP, data: dict[str, Any]) -> LearningCurve:
        curve = cls(mdp, regret=data["played"] is not None)
        curve.returns, curve.values = data["returns"].tolist(), dict(data["values"])
        curve.conduct = {episode: ComplianceSummary.read(*each) for episode, *each in data.get("conduct", ())}
        if curve.played is not None:
            curve.played.values = data["played"].tolist()
        return curve
