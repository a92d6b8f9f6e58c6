"""What a planner returns, and its file format.

The format is `marls plan`, version 2.

- `actions`: the policy (K, H, S), as bytes, or as 32-bit integers if there are more than 256 actions.
- `value`, `stderr`, `upper_bound`, `contributions`, `method`, `details`: as in `Plan`.
- `score`: `value`, `bound` and `stderr` in the user's units, where null is infinite; their `name` and `unit`;
  `minimise`; and whether the planner `measured` them. If it did not, they are converted again on loading.
- `problem`: the stored problem, or null.

Version 1 has no `score`, and no `problem` if the reward was not built in. Its search may have called a
placement optimal in reward while the gap in distance was open, so the summary then says `progress ended`.

`marls hidden`, version 1, is a simulation or a search, with the same keys. Its `actions` are the first
episode's routes, and `details.hidden` has its other figures. It holds no beliefs.
"""

from __future__ import annotations

import base64
import html
import io
import math
import pkgutil
import warnings
from typing import Any, cast

from marls_agents.policy import Policy
from marls_agents.results.base import BasePlan
from marls_agents.results.mission import Mission
from marls_agents.results.plan_map import map_view_of
from marls_agents.results.plan_mission import mission_of
from marls_agents.results.plan_records import assignment_rows, records_of, route_rows, site_rows
from marls_agents.results.plan_summary import summary_of
from marls_agents.results.records import Records, Row
from marls_agents.results.result import MapView, RivalScores
from marls_agents.results.runs import likeliest_run, problem_of, random_run
from marls_agents.results.summary import Summary, or_inf
from marls_agents.results.text import summary_text
from marls_envs import Scene
from marls_envs.common.archive import kind_of_archive, read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent
from marls_envs.model.objective import Score
from marls_envs.scenarios.stored_problem import problem_from_data, problem_to_data

FORMAT, VERSION = "marls plan", 2
_PLAIN_FIELDS = "value", "upper_bound", "contributions", "stderr", "method", "details"
_OF_THE_PROBLEM = "warnings", "lost", "battery", "steps_allowed", "caveats", "has_goals"
_RIVALS = "marls_agents.baselines.rivals:rivals_of"
_LOADERS = {
    "marls hidden": "marls_agents.results.hidden:load_hidden",
    "marls sites": "marls_agents.results.siting_plan:load_sites",
    "marls survey": "marls_agents.results.survey_plan:load_survey",
}
"""Found by name when they are needed: they lie above this module, or are slow to import."""


class Plan(BasePlan):
    """A policy with its certificate. Its fields are in reward; `score` and `summary()` use the user's units.

    value: the expected return, with `stderr` 0 where it is exact.
    upper_bound: no policy, not even a centrally controlled one, earns more.
    contributions: (K,), what each agent adds to those before it; they sum to `value`.
    mdp: None only in a loaded plan whose reward was Python code, or is not registered.
    details: plain data that is saved with the plan, such as the command that made it. The attributes
        `stopped`, `notes`, `warnings`, `lost`, `team_sizes`, `minimised` and `least_possible` are its keys.
    measured: the score, from a planner that worked in the user's units. It is preferred to a conversion,
        so whoever changes the policy or the bound must change it too.
    outline: where `mdp` is None, the problem without its reward, which is enough to draw and export.
    """

    _format = FORMAT, VERSION

    @property
    def scene(self) -> Scene | None:
        """Where the problem lies in the world, if anywhere. It needs the problem."""
        return problem_of(self).scene

    @property
    def drawable(self) -> bool:
        """Whether the plan has enough of its problem to be drawn and exported."""
        return self.problem is not None

    def summary(self) -> Summary:
        """The figures that `print(plan)` and `--json` show."""
        return summary_of(self)

    def records(self) -> Records:
        """The rows of an export: the sites and whom they serve, or else the routes."""
        return records_of(self)

    def mission(self) -> Mission:
        """The likeliest routes as stops and straight legs, in seconds."""
        return mission_of(self)

    def map_view(self) -> MapView:
        """What the report's maps show."""
        return map_view_of(self)

    def rivals(self) -> RivalScores | None:
        """What simple methods get on the same problem. None if the reward is missing or all are too slow."""
        scores: RivalScores | None = pkgutil.resolve_name(_RIVALS)(self)
        return scores

    def draw(self, path: PathLike, size: int = 640, step: int | None = None, seed: int | None = None) -> None:
        """Write a `.gif` of the likeliest run up to `step`, or a `.png`. A `seed` picks a random run."""
        from marls_envs.render.animation import write_run  # only pictures need Pillow

        run = likeliest_run(self) if seed is None else random_run(self, seed)
        write_run(path, problem_of(self), run.states, run.actions, size, step)

    @property
    def sites(self) -> list[Row]:
        """A row for each agent: the site that it opens, or where its likeliest route ends."""
        return site_rows(self)

    @property
    def routes(self) -> list[Row]:
        """A row for each agent and step of the likeliest routes."""
        return route_rows(self)

    @property
    def assignments(self) -> list[Row]:
        """A row for each demand point, with the site that serves it. Empty unless facilities serve demand."""
        return assignment_rows(self)

    def save(self, path: PathLike) -> None:
        """Write the plan with its problem, atomically."""
        objective, score = self.objective, self.score
        content = {
            "actions": self.policy.compact(),
            "problem": self.problem and problem_to_data(self.problem),
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "score": {
                **{key: None if part == math.inf else part for key, part in score._asdict().items()},
                **{"name": objective.name, "unit": objective.unit, "measured": self.measured is not None},
            },
        }
        write_archive(path, *self._format, content)

    def __str__(self) -> str:
        return summary_text(self.summary())

    def __repr__(self) -> str:
        figures = f"value={self.value:.6g}, upper_bound={self.upper_bound:.6g}"
        return f"Plan({figures}, certified={percent(self.certified, math.floor, 1)})"

    def _repr_png_(self) -> bytes | None:
        """For notebooks: the end of the likeliest run."""
        from marls_envs.render.animation import frames_of  # only pictures need Pillow

        if self.problem is None:
            return None
        run, stream = likeliest_run(self), io.BytesIO()
        frames_of(self.problem, run.states, run.actions)[-1].save(stream, "PNG")
        return stream.getvalue()

    def _repr_html_(self) -> str:
        """For notebooks: the summary above the picture."""
        text, picture = f"<pre>{html.escape(str(self))}</pre>", self._repr_png_()
        if picture is None:
            return text
        return f'{text}<img alt="The plan" src="data:image/png;base64,{base64.b64encode(picture).decode()}">'


def load(path: PathLike) -> Plan:
    """Read what `Plan.save` wrote. It may also be a `SurveyPlan`, `SitingPlan` or `HiddenResult`."""
    if loader := _LOADERS.get(kind_of_archive(path) or ""):
        return cast(Plan, pkgutil.resolve_name(loader)(path))
    plan = read_archive(path, FORMAT, VERSION, plan_of)
    if plan.outline is not None and plan.outline.reward.arguments() is not None:
        warnings.warn(f"{path} can be shown, but has no mdp: {plan.outline.reward.why_missing}", stacklevel=2)
    return plan


def plan_of(content: dict[str, Any], version: int) -> Plan:
    problem = None if content["problem"] is None else problem_from_data(content["problem"])
    mdp, outline = (None, problem) if problem and problem.reward.why_missing else (problem, None)
    policy = Policy(Policy(content["actions"]).compact(problem))
    plain = {name: content[name] for name in _PLAIN_FIELDS}
    plain |= {name: float(plain[name]) for name in ("value", "upper_bound", "stderr")}
    if problem is not None:
        problem.origin = {key: each for key, each in plain["details"].items() if key in _OF_THE_PROBLEM}
    measured = None
    if version > 1 and (score := content["score"])["measured"]:
        value, bound = or_inf(score["value"]), or_inf(score["bound"])
        measured = Score(value, bound, float(score["stderr"]), bool(score["minimise"]))
    return Plan(policy=policy, mdp=mdp, measured=measured, outline=outline, **plain)
