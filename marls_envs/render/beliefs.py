"""An episode with a hidden state as pictures and text: the truth on the left, and a belief on the right."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from marls_envs.beliefs.snapshot import Snapshot
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import percent
from marls_envs.common.wording import counted
from marls_envs.model.hidden import maps
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.render.animation import MOST_FRAMES, last_step, write_frames
from marls_envs.render.canvas import Canvas
from marls_envs.render.mdp_layout import layout_of
from marls_envs.render.painter import Painter
from marls_envs.render.palette import FAINT, PAPER, SEEN, UNSEEN, WALL, ZONE
from marls_envs.render.recording import Moment
from marls_envs.render.text import AGENT_MARKS, MOST_CELLS
from marls_envs.render.viewer import Viewer

_TRACKING_TRAIL, _NOTHING = 8, np.zeros(0)
_LEGEND = "# wall   . unseen   ? unknown   * target   + likely   0-9, A-Z agents   @ several"


class BeliefViewer(Viewer):
    """A `Viewer` that is given `Snapshot`s in place of states."""

    def __init__(self, problem: HiddenProblem, mode: str) -> None:
        super().__init__(problem.mdp, mode)
        self._problem = problem
        self._snapshots: list[Snapshot] = []

    def reset(self, states: Any) -> None:
        self._snapshots = [states]

    def step(self, states: Any, actions: Any) -> None:
        self._snapshots.append(states)

    def _picture(self, moment: Moment) -> Image.Image:
        return BeliefPainter(self._problem).both(self._snapshots)

    def _text(self, moment: Moment) -> str:
        problem, now = self._problem, self._snapshots[-1]
        truth = np.where(now.true_weights > 0, "." if problem.targets is None else "*", " ")
        likely = 0 if problem.targets is None else 2 * problem.scale / problem.grid.free.sum()
        belief = np.where(now.weights > min(likely, 0.5), "." if problem.targets is None else "+", " ")
        truth[problem.flags & maps.WALL > 0] = belief[now.map & maps.WALL > 0] = "#"
        belief[now.map == 0] = "?"
        block = -(-max(truth.shape) // MOST_CELLS)
        truth, belief = truth[::block, ::block], belief[::block, ::block]
        spots = np.column_stack(np.divmod(now.cells, problem.flags.shape[1])) // block
        for marks, agents in (truth, np.arange(len(spots))), (belief, np.flatnonzero(now.in_contact)):
            for agent in agents:
                alone = (spots[agents] == spots[agent]).all(axis=1).sum() == 1
                marks[tuple(spots[agent])] = AGENT_MARKS[agent % len(AGENT_MARKS)] if alone else "@"
        rows = [f"{' '.join(left)} | {' '.join(right)}" for left, right in zip(truth, belief, strict=True)]
        head = f"Step {now.step} of {problem.horizon}: " + " | ".join(_captions(problem, now))
        return "\n".join([head, *rows, _LEGEND]) + "\n"


class BeliefPainter(Painter):
    """Draws the two halves of a picture. size: the longer side of each map, in pixels."""

    def __init__(self, problem: HiddenProblem, size: int = 480) -> None:
        rows, columns = problem.flags.shape
        layout = replace(layout_of(problem.mdp), items=None, floor=None, box=(0, 0, columns, rows))
        super().__init__(problem.mdp, layout, size)
        self._problem, self._ranges = problem, self._radii

    def both(self, snapshots: Sequence[Snapshot]) -> Image.Image:
        """The picture of the last of an episode's `snapshots` so far."""
        problem, now = self._problem, snapshots[-1]
        recent = snapshots if problem.targets is None else snapshots[-_TRACKING_TRAIL:]
        trail = problem.state_of[[each.cells for each in recent]]
        picture = Image.new("RGB", (2 * self._width, self._height))
        for half, caption in enumerate(_captions(problem, now)):
            self._shades, self._counts = self._belief(now) if half else self._truth(now)
            shown, self._radii = (trail[-1:], None) if half else (trail, self._ranges)
            self._agents = now.in_contact if half else np.ones_like(now.in_contact)
            moment = Moment(now.step, shown, _NOTHING, _NOTHING, _NOTHING, caption)
            picture.paste(self.paint(moment), (half * self._width, 0))
        return picture

    def _truth(self, now: Snapshot) -> tuple[np.ndarray, np.ndarray]:
        """The colours (R, C, 3), and the targets in each cell."""
        shades, is_mapping = np.full((*now.map.shape, 3), SEEN), self._problem.targets is None
        if is_mapping:
            shades[now.true_weights > 0] = UNSEEN
        shades[self._problem.flags & maps.WALL > 0] = WALL
        return shades, np.zeros_like(now.true_weights) if is_mapping else now.true_weights

    def _belief(self, now: Snapshot) -> tuple[np.ndarray, np.ndarray]:
        # The root shows a spread-out belief beside a sharp one.
        heat, colour = (now.weights, UNSEEN) if self._problem.targets is None else (now.weights**0.4, ZONE)
        shades = SEEN + np.minimum(heat, 1)[..., None] * np.subtract(colour, SEEN)
        shades[now.map & maps.WALL > 0], shades[now.map == 0] = WALL, FAINT
        return shades, np.zeros_like(now.weights)

    def _floor(self, canvas: Canvas, moment: Moment) -> None:
        canvas.cells(np.insert(self._shades, 3, 255, axis=2), self._corner[0], self._corner[1], self._zoom)

    def _markers(self, canvas: Canvas, paths: np.ndarray, moment: Moment) -> None:
        super()._markers(canvas, np.where(self._agents[:, None], paths, -1e3), moment)
        radius = float(np.clip(self._zoom / 3.5, 2.5, 5))
        for centre in (np.argwhere(self._counts)[:, ::-1] + 0.5) * self._zoom + self._origin:
            canvas.disc(centre, radius + 1, PAPER)
            canvas.disc(centre, radius, ZONE)


def write_episode(
    path: PathLike, problem: HiddenProblem, snapshots: Iterable[Snapshot], size: int, step: int | None
) -> None:
    """As `write_run`, for the `snapshots` of an episode's steps."""
    last = last_step(problem.horizon, size, step)
    stride = -(-(last + 1) // MOST_FRAMES) if Path(path).suffix.lower() == ".gif" else math.inf
    painter, frames, so_far = BeliefPainter(problem, size), [], list[Snapshot]()
    for now in islice(snapshots, last + 1):
        if now.step == last or (now.step % stride == 0 and stride < math.inf):
            frames.append(painter.both([*so_far, now]))
        so_far.append(
            now._replace(true_weights=_NOTHING, map=_NOTHING, weights=_NOTHING)
        )  # only for the trail
    write_frames(path, frames)


def _captions(problem: HiddenProblem, now: Snapshot) -> tuple[str, str]:
    if problem.targets is None:
        status = percent(1 - now.true_weights.sum() / problem.grid.free.sum(), decimals=0) + " seen"
    elif problem.targets.cumulative:
        status = f"{now.earned} of {problem.targets.count} found"
    else:
        status = counted(now.earned, "detection")
    return f"Truth: {status}", "Belief" if problem.communication == np.inf else "Belief of agent 0"
