"""One method on one task with one seed: what identifies the run, and the record that it leaves.

A run is JSON of the `format` "marls run": `version` 1 on a fixed problem, and 2 on a set. A damaged one is
done again, and a newer one is refused.

- `method`, `options`, `problem`, `seed`, `budget`: its identity, of which its file's name is a digest; with
  `observations`, `window`, `trained_on`, `scored_on` and `scoring` where they apply.
- `given`, `edition`: what it was given, and the version of marls or a digest of the method's file.
- `upper_bound`: the certificate of `gpo` or `plan`, or else null.
- `curve`: a list of `{episodes, value, stderr, seconds, cpu_seconds}`.
- `conduct`: under rules, `{home_chance, meetings, kept}` for each point.
- `by_instance`: on a set, the `values` at each point, and the `stderrs` and any `upper_bounds` at the last.

A problem is known by every bit of its model, so a folder from a machine that rounds differently may not be
reused. A user's method or reward is known by its bytecode and all that this reaches. Code that cannot be
pickled, or that calls `eval` or imports by name, is run every time and never stored.

Runs from releases that ignored a class's `reset` or `observations` are made anew; use `--redo` if those were
attached from outside. Runs of the first release are reused only for a built-in reward without rules, and a
method that is built in or lies wholly in one unchanged module.
"""

from __future__ import annotations

import hashlib
import json
import math
import traceback
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marls_agents.constraints.summary import ComplianceSummary
from marls_agents.control.observing import View
from marls_agents.experiments.running.compared_task import ComparedTask, set_name
from marls_agents.experiments.running.content import content_of
from marls_agents.experiments.running.fingerprint import ProblemIdentity
from marls_agents.experiments.running.methods import (
    GIVEN,
    KNOWN,
    Method,
    MethodIdentity,
    hides,
    is_plain_data,
)
from marls_envs import Instances
from marls_envs.common.files import atomic_write

FORMAT, VERSION = "marls run", 2
_FIXED_VERSION = 1  # a run on a fixed problem needs nothing newer, so older releases can still use it


class CurvePoint(NamedTuple):
    """The value after some episodes. The times are what it took to have this policy, without any scoring."""

    episodes: int
    value: float
    stderr: float
    seconds: float
    cpu_seconds: float


class InstanceScores(NamedTuple):
    """A run on a set, instance by instance: `values` at each point of its curve, and the rest at the last."""

    values: list[list[float]]
    stderrs: list[float]
    upper_bounds: list[float] | None

    @classmethod
    def read(cls, values: Any, stderrs: Any, upper_bounds: Any) -> InstanceScores:
        """The scores in a file, checked."""
        rows = np.array([*values, stderrs, *([] if upper_bounds is None else [upper_bounds])], float)
        if rows.ndim != 2 or not np.isfinite(rows).all():
            raise ValueError("the scores must be finite, and of equal length")
        *by_point, errors = rows[: len(values) + 1].tolist()
        return cls(by_point, errors, None if upper_bounds is None else rows[-1].tolist())


@dataclass(frozen=True, eq=False)
class Job:
    """One run to be done. `code` is `users_code()` in the process that made the job.

    followers: jobs that would train the same learner, and are scored with this one's.
    """

    method: Method
    method_identity: MethodIdentity
    task: ComparedTask
    problem_identity: ProblemIdentity
    seed: int
    episodes: int
    code: str | None = None
    followers: tuple[Job, ...] = ()

    @property
    def runs_once(self) -> bool:
        """Whether one run is enough: our planners take another seed on each instance of a set."""
        built_in = self.method.built_in
        return self.task.unseen and built_in is not None and not built_in.learns

    @property
    def seedless(self) -> bool:
        """Whether its value cannot depend on its seed."""
        built_in = self.method.built_in
        if built_in is None or not built_in.seedless or hides(self.task.sample) != KNOWN:
            return False
        return self.task.sample.reward.marginals() is not None

    @property
    def view(self) -> View:
        built_in = self.method.built_in
        return self.task.view if built_in is None or built_in.observes else View()

    @property
    def identity(self) -> dict[str, Any]:
        """All that the result depends on. Labels are not part of it."""
        built_in, training, testing = self.method.built_in, self.task.training, self.task.testing
        identity = {
            "method": self.method_identity.name,
            "options": {
                key: value if is_plain_data(value) else f"<{type(value).__name__}>"  # it is in the digest
                for key, value in self.method.options.items()
            },
            "problem": self.problem_identity.digest,
            "seed": self.seed,
            "budget": 0 if built_in and not built_in.learns else self.episodes,
        }
        if self.view != View():
            identity |= {"observations": self.view.observations, "window": self.view.window}
        if isinstance(testing, Instances):
            identity["scored_on"] = {"set": set_name(testing), "version": testing.version}
        if isinstance(training, Instances) and not self.runs_once:
            identity["trained_on"] = {"set": set_name(training), "first": self.problem_identity.training}
        if self.task.scoring:
            identity["scoring"] = self.task.scoring
        return identity

    @property
    def training_key(self) -> str:
        """What it has in common with all the jobs that train the same learner."""
        scored = "problem", "scored_on", "scoring"
        return _key_of({name: part for name, part in self.identity.items() if name not in scored})

    @cached_property
    def key(self) -> str:
        return _key_of(self.identity)

    @property
    def released_key(self) -> str | None:
        """Its key in the first release, if that tells it from other runs."""
        if not (self.method_identity.known_by_name and self.problem_identity.rounded):
            return None
        by_name = {"method": self.method.path, "problem": self.problem_identity.fingerprint}
        return _key_of(self.identity | by_name)

    @property
    def can_be_found_again(self) -> bool:
        return not (self.method_identity.obstacle or self.problem_identity.obstacle)

    def users_code(self) -> str | None:
        """A digest of the user's method and reward as they now are, if either is involved."""
        method = None if self.method.built_in else (self.method.factory(), self.method.options)
        reward = self.task.sample.reward if self.problem_identity.has_code else None
        if method is None and reward is None:
            return None
        return content_of((method, reward), self.method.module).digest


def _key_of(identity: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class RunRecord:
    """The result of a finished run.

    edition: as `Method.edition` gives it.  upper_bound: the certificate of one of our planners.
    conduct: for each point of the curve, where the problem has rules.
    by_instance: on a set, where the curve and the bound are means over the instances.
    followers: the outcomes of the job's followers. They are stored by themselves.
    """

    given: str
    edition: str
    upper_bound: float | None
    curve: list[CurvePoint]
    conduct: list[ComplianceSummary] | None = None
    by_instance: InstanceScores | None = None
    followers: tuple[RunRecord | Failure, ...] = ()

    @cached_property
    def values(self) -> np.ndarray:
        """(points, instances). A fixed problem counts as one instance."""
        if self.by_instance:
            return np.array(self.by_instance.values)
        return np.array([[point.value] for point in self.curve])

    @property
    def stderrs(self) -> np.ndarray:
        """(instances,): of the last `values`."""
        return np.array(self.by_instance.stderrs if self.by_instance else [self.curve[-1].stderr])

    def kept(self, point: int = -1) -> bool:
        """Whether the policy at that point keeps the rules, without which no bound applies to it."""
        return self.conduct is None or self.conduct[point].kept

    def save(self, path: Path, job: Job) -> None:
        version = VERSION if self.by_instance else _FIXED_VERSION
        record = {"format": FORMAT, "version": version, **job.identity}
        record |= {"given": self.given, "edition": self.edition, "upper_bound": self.upper_bound}
        record["curve"] = [point._asdict() for point in self.curve]
        if self.conduct:
            record["conduct"] = [each._asdict() for each in self.conduct]
        if self.by_instance:
            record["by_instance"] = self.by_instance._asdict()
        with atomic_write(path) as stream:
            stream.write(json.dumps(record, allow_nan=False).encode() + b"\n")

    @classmethod
    def load(cls, path: Path) -> RunRecord | None:
        """The run in a file; or None if that is missing or damaged, as either way it has to be done."""
        try:
            record = json.loads(path.read_bytes())
            version = int(record["version"]) if record["format"] == FORMAT else 0
            if version in (_FIXED_VERSION, VERSION):
                return cls._of(record)
        except (OSError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
            return None
        if version > VERSION:
            raise ValueError(f"{path} is from a newer marls (format version {version}): upgrade marls")
        return None

    @classmethod
    def _of(cls, record: dict[str, Any]) -> RunRecord | None:
        curve = [
            CurvePoint(int(point["episodes"]), *(float(point[name]) for name in CurvePoint._fields[1:]))
            for point in record["curve"]
        ]
        bound = None if record["upper_bound"] is None else float(record["upper_bound"])
        conduct = scores = None
        lengths = {len(curve)}
        if "conduct" in record:
            conduct = [ComplianceSummary.read(**each) for each in record["conduct"]]
            lengths.add(len(conduct))
        if "by_instance" in record:
            scores = InstanceScores.read(**record["by_instance"])
            lengths.add(len(scores.values))
        finite = np.isfinite(curve).all() and math.isfinite(bound or 0)
        if not curve or not finite or len(lengths) > 1 or record["given"] not in GIVEN:
            return None
        return cls(record["given"], str(record["edition"]), bound, curve, conduct, scores)


class Failure(NamedTuple):
    """Why a run failed, in one line and as a traceback."""

    cause: str
    details: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return cls(cause[:300], "".join(traceback.format_exception(error)))
