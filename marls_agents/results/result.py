"""The `Result` protocol, and the data that it hands to reports and exports.

The summary, `--json`, `marls show`, the report and the exports read nothing else, so a new kind of result
gets them all by meeting it. `Summary`, `Records` and `Mission` have modules of their own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from marls_agents.results.details import Detailed
from marls_agents.results.mission import Mission
from marls_agents.results.records import Records
from marls_agents.results.sites import SiteView
from marls_agents.results.summary import Summary
from marls_envs.common.files import PathLike
from marls_envs.model.facility.service import Service
from marls_envs.model.scene import Scene
from marls_envs.render.layout import Layout, Polygons


class Result(Detailed, Protocol):
    """An answer to any kind of problem. A view that it cannot give raises a `ValueError` that says why.

    A class that names it as a base needs only a dict, `details`, to have the attributes of `Detailed`.
    """

    @property
    def scene(self) -> Scene | None:
        """Where the problem lies in the world, if anywhere."""

    @property
    def drawable(self) -> bool:
        """Whether `draw` can make a picture."""

    def summary(self) -> Summary:
        """The figures, for the text, `--json` and the report."""

    def records(self) -> Records:
        """The rows of a CSV, GeoJSON or GeoPackage export."""

    def mission(self) -> Mission:
        """The routes as vehicles take them. It is asked for only if the scene has places to move between."""

    def map_view(self) -> MapView:
        """What the report's maps show."""

    def rivals(self) -> RivalScores | None:
        """What simple methods get on the same problem, if any can be run."""

    def draw(self, path: PathLike, size: int = 640, step: int | None = None, seed: int | None = None) -> None:
        """Write a `.gif` of a run up to `step`, or a `.png` of that step. A `seed` picks a random run."""

    def save(self, path: PathLike) -> None:
        """Write it with its problem, atomically."""


class ItemOutcome(NamedTuple):
    """What a result is expected to do for each item.

    weight: (M,), each item's mean over the steps; or its largest, if it pays only once. It is 0 for an
        item that no agent can ever sense.
    level: (M,), the share of that weight that is covered; for the median objective, the mean distance.
    by_step: (H,), the same over all items at each step.
    found: (F, M), if items pay only once: the chance that each has been detected by each of F steps, which
        are `spaced` over the horizon.
    runs: how many random runs all this is the mean of; 0 if it is exact.

    `weight` and `level` are empty if there is nothing to say of single items.
    """

    weight: np.ndarray
    level: np.ndarray
    by_step: np.ndarray
    found: np.ndarray | None = None
    runs: int = 0

    def shortfall(self, median: bool) -> np.ndarray:
        """(M,): the weight that is left uncovered, or the weighted distance."""
        return self.weight * (self.level if median else np.maximum(1 - self.level, 0))


class ItemLayer(NamedTuple):
    """The items on a map.

    weights: (H, M).  varies: whether they change from step to step.
    owners: for some steps in order, gives each item's `Moment.owner` (M,) at each.
    out_of_sight: (M,), those that no agent can ever sense.
    """

    weights: np.ndarray
    owners: Callable[[np.ndarray], Iterable[np.ndarray]]
    varies: bool = False
    out_of_sight: np.ndarray | None = None


class Track(NamedTuple):
    """A route in continuous time: its corners (N, 2) in a layout, their seconds, and which legs cover."""

    agent: int
    points: np.ndarray
    seconds: np.ndarray
    covers: np.ndarray


@dataclass(frozen=True, eq=False)
class MapView:
    """A result on a map, at the H steps of its summary.

    places: (H, K), where the agents are, as indices of the layout's and the scene's places.
    last_steps: (K,), each agent's last step.  homes: the places to mark as homes.
    conflicts: (N, 3), the step and the two agents of each conflict along `places`.
    random_runs: where moves can slip, gives the places (H, K, N) of N random runs.
    service: at the last step, if facilities serve the items.
    deterministic: neither moves nor detections are left to chance, so no figure is only an average.
    tracks: routes in continuous time, in place of steps. missed, fence: polygons in the layout.
    hazards: (N, 2), where in the layout two agents could come too close. sites: if they do not move.
    """

    scene: Scene | None
    layout: Layout
    places: np.ndarray
    last_steps: np.ndarray
    homes: Iterable[int] = ()
    conflicts: np.ndarray | None = None
    random_runs: Callable[[int], np.ndarray] | None = None
    items: ItemLayer | None = None
    outcome: ItemOutcome | None = None
    service: Service | None = None
    deterministic: bool = True
    tracks: Sequence[Track] = ()
    missed: Polygons = ()
    fence: Polygons = ()
    hazards: np.ndarray | None = None
    sites: SiteView | None = None


class Rival(NamedTuple):
    """A simple method's score, in the user's units or in steps. Infinite if it fails."""

    name: str
    amount: float
    stderr: float = 0.0


class RivalScores(NamedTuple):
    """The rivals of a result, with the best first.

    in_steps: their amounts are the steps that it takes to reach the result's goal.
    ignore_separation: they need not keep apart, though the result must.
    """

    rivals: list[Rival]
    in_steps: bool = False
    ignore_separation: bool = False


def spaced(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced indices below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
