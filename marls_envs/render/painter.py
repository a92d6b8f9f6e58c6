"""A moment of an episode as a picture."""

from __future__ import annotations

from collections import Counter

import numpy as np
from PIL import Image

from marls_envs.common.number_format import duration
from marls_envs.model.facility.service import has_service
from marls_envs.model.mdp import TeamMDP
from marls_envs.render.canvas import OVERSAMPLING, Canvas
from marls_envs.render.layout import Layout
from marls_envs.render.mdp_layout import homes_of
from marls_envs.render.palette import (
    AREA,
    FAINT,
    INK,
    MUTED,
    PAPER,
    SEEN,
    UNSEEN,
    WALL,
    ZONE,
    agent_colours,
    mix,
    text_on,
)
from marls_envs.render.recording import Moment
from marls_envs.render.streets import segments_of

_CAPTION = 40
_MARGIN = 8
_MOST_NAMED_SITES = 12
_GROUND = mix(SEEN, UNSEEN, 0.3)


class Painter:
    """Draws moments of a run on a layout.

    size: the longer side of the map, in pixels. Both sides are multiples of 16, as video wants.
    """

    def __init__(self, mdp: TeamMDP, layout: Layout, size: int = 640) -> None:
        self._mdp, self._layout = mdp, layout
        self._scene = scene = mdp.scene
        self._serving = has_service(scene, mdp.reward)
        self._one_shot = scene is not None and scene.one_shot
        self._existing = list(scene.existing) if scene else []
        self._colours = agent_colours(mdp.n_agents, mdp.origin.get("lost", ())) + [WALL] * len(self._existing)
        corner, extent = np.array(layout.box[:2]), np.subtract(layout.box[2:], layout.box[:2])
        self._zoom = float((size - 2 * _MARGIN) / extent.max())
        drawn = extent * self._zoom
        self._width = max(int(np.ceil((drawn[0] + 2 * _MARGIN) / 16 - 1e-9)) * 16, 320)
        self._height = int(np.ceil((drawn[1] + _MARGIN + _CAPTION) / 16 - 1e-9)) * 16
        self._corner = np.array([(self._width - drawn[0]) / 2, self._height - _MARGIN - drawn[1]])
        self._far_corner = self._corner + drawn
        self._origin = self._corner - corner * self._zoom
        self._places = layout.places * self._zoom + self._origin
        self._items = None if layout.items is None else layout.items * self._zoom + self._origin
        self._area, self._zones = (
            [[ring * self._zoom + self._origin for ring in rings] for rings in polygons]
            for polygons in (layout.area, layout.zones)
        )
        self._streets = None
        if layout.streets is not None:
            segments = segments_of(layout.streets, corner, 1 / self._zoom / OVERSAMPLING)
            self._streets = Canvas(self._width, self._height).stencil(
                segments / OVERSAMPLING + self._corner, 0.8
            )
        self._homes = self._places[homes_of(mdp)]
        self._radii = None if layout.radii is None else np.minimum(layout.radii * self._zoom, 2 * size)
        self._marker = float(np.clip(size / 8 / mdp.n_agents**0.5, 5, size / 58))
        self._heaviest = 1.0
        self._dot = 1.0
        if (weights := mdp.reward.item_weights()) is not None:
            self._heaviest = float(weights.max()) or 1.0
            # The dots together take about a thirtieth of the map.
            area = drawn.prod() / 30 / max(weights.sum(axis=1).max() / self._heaviest, 1)
            largest = self._marker * (0.85 if layout.free is None or layout.radii is None else 1.4)
            self._dot = float(np.clip((area / np.pi) ** 0.5, 1.2, largest))

    def paint(self, moment: Moment, then: Moment | None = None, share: float = 0.0) -> Image.Image:
        """The picture of `moment`, or of a `share` of the way from it to the next one, `then`."""
        paths, weights = self._places[moment.trail], moment.weights
        if then is not None and share:
            ahead = paths[-1] + share * (self._places[then.trail[-1]] - paths[-1])
            paths, weights = np.vstack([paths, ahead[None]]), weights + share * (then.weights - weights)
        nearest = then if then is not None and share > 0.5 else moment
        canvas = Canvas(self._width, self._height)
        self._ground(canvas, paths, nearest)
        self._polygons(canvas)
        if self._radii is not None and len(paths):
            for agent in np.flatnonzero(min(nearest.step, self._mdp.horizon - 1) <= self._mdp.last_steps):
                centre, radius, colour = paths[-1, agent], self._radii[agent], self._colours[agent]
                canvas.disc(centre, radius, colour, 0.13)
                canvas.ring(centre, radius, colour, 1.2, 0.8)
        self._trails(canvas, paths)
        if self._items is not None and self._layout.floor is None:
            self._dots(canvas, self._items, paths, weights, nearest)
        self._trim(canvas)
        self._markers(canvas, paths, nearest)
        self._caption(canvas, nearest, (moment.step + share) / max(self._mdp.horizon - 1, 1))
        return canvas.finished()

    def _ground(self, canvas: Canvas, paths: np.ndarray, moment: Moment) -> None:
        layout = self._layout
        sweeping = self._radii is not None and not self._serving and layout.floor is None
        (left, top), (right, bottom) = self._corner, self._far_corner
        canvas.rectangle(left, top, right, bottom, UNSEEN if sweeping else _GROUND)
        if self._radii is not None and sweeping:
            for agent, radius in enumerate(self._radii):
                for centre in np.unique(paths[: self._mdp.last_steps[agent] + 1, agent], axis=0):
                    canvas.disc(centre, radius, SEEN)
        if layout.on_grid:
            self._floor(canvas, moment)
            return
        if self._streets is not None:
            canvas.through(self._streets, FAINT)
            if not self._serving:  # the places are only points along them
                return
        if layout.edges is not None:
            for pair in layout.edges:
                canvas.line(self._places[pair], FAINT, 1, 0.7)
        if layout.items is None or not np.array_equal(layout.items, layout.places):
            room = (self._far_corner - self._corner).max() / len(self._places) ** 0.5
            sites = self._serving or self._one_shot
            radius = float(np.clip(room / 16, 1, 2.2) if sites else np.clip(room / 4, 1, 6))
            for centre in self._places[np.isfinite(self._places[:, 0])]:
                (canvas.square if sites else canvas.disc)(centre, radius, FAINT)

    def _floor(self, canvas: Canvas, moment: Moment) -> None:
        layout = self._layout
        if (floor := layout.floor) is not None:
            # A tile's weight is only its size.
            heavy = np.ones(len(moment.weights)) if floor.tiles else moment.weights / self._heaviest
            unseen = np.array(UNSEEN) - 45 * heavy[:, None] * [1, 0.9, 0.75]
            seen = np.where(moment.weights > 0, moment.seen, 1)  # as all that was seen before a replanning
            shades = unseen + seen[:, None] * (np.array(SEEN) - unseen)
            in_view = moment.owner >= 0
            shades[in_view] += 0.32 * (np.array(self._colours)[moment.owner[in_view]] - shades[in_view])
            size = np.ceil(np.subtract(layout.box[2:], layout.box[:2]) / floor.side).astype(int)
            spots = ((floor.centres - layout.box[:2]) // floor.side).astype(int)
            inside = ((spots >= 0) & (spots < size)).all(axis=1)
            colours = np.zeros((size[1], size[0], 4), np.uint8)
            opaque = np.insert(shades, 3, 255, axis=1)
            colours[spots[inside, 1], spots[inside, 0]] = opaque[floor.items[inside]]
            canvas.cells(colours, self._corner[0], self._corner[1], floor.side * self._zoom)
        if self._area:
            canvas.polygons(self._area, WALL if layout.walled else _GROUND, outside=True)
        if layout.free is not None and not layout.walled:
            left, top, right, bottom = (max(int(side), 0) for side in layout.box)
            x, y = self._origin + np.array([left, top]) * self._zoom
            walls = np.where(layout.free[top:bottom, left:right, None], 0, np.array([*WALL, 255], np.uint8))
            canvas.cells(walls, x, y, self._zoom)

    def _polygons(self, canvas: Canvas) -> None:
        if self._zones:
            canvas.polygons(self._zones, ZONE, 0.3)
        for polygons, colour in ([] if self._layout.walled else self._area, AREA), (self._zones, ZONE):
            for ring in (ring for rings in polygons for ring in rings):
                canvas.line(np.vstack([ring, ring[:1]]), colour, 1.5)

    def _trails(self, canvas: Canvas, paths: np.ndarray) -> None:
        if len(paths) < 2:
            return
        width = self._marker / 4
        count = paths.shape[1]
        for agent in range(count):
            colour, path = self._colours[agent], paths[:, agent]
            path = path[np.append(True, np.diff(path, axis=0).any(axis=1))]
            if len(path) < 2:
                continue
            # Lanes keep shared stretches apart, but would seem to stray into zones.
            if self._layout.on_grid and not self._zones:
                lane = ((agent + 0.5) / count - 0.5) * min(self._zoom * 0.5, width * count)
                path = _rounded(path + lane)
            canvas.line(path, mix(colour, SEEN, 0.3), width * 0.85)

    def _dots(
        self, canvas: Canvas, items: np.ndarray, paths: np.ndarray, weights: np.ndarray, moment: Moment
    ) -> None:
        """Area shows weight. An item in view has its agent's colour; one seen before is a paler grey."""
        inside = ((items >= self._corner - 1) & (items <= self._far_corner + 1)).all(axis=1)
        shown = np.flatnonzero((weights > 0) & inside)
        shown = shown[np.argsort(-weights[shown], kind="stable")]
        if self._serving:
            sites = paths[-1] if len(paths) else np.zeros((self._mdp.n_agents, 2))
            sites = np.vstack([sites, self._places[self._existing]])
            opacity = 0.35 if self._streets is None else 0.12
            for item in shown[moment.owner[shown] >= 0]:
                owner = moment.owner[item]
                canvas.line(np.array([sites[owner], items[item]]), self._colours[owner], 1, opacity)
        radii = np.maximum(self._dot * np.sqrt(weights / self._heaviest), 1)
        for item in shown:
            owner = moment.owner[item]
            colour = self._colours[owner] if owner >= 0 else mix(MUTED, FAINT, 0.8 * moment.seen[item])
            if radii[item] > 2.5:
                canvas.disc(items[item], radii[item] + 0.7, PAPER, 0.8)
            canvas.disc(items[item], radii[item], colour)

    def _trim(self, canvas: Canvas) -> None:
        """Wipe what has spilt over the map's edge."""
        (left, top), (right, bottom) = self._corner, self._far_corner
        canvas.rectangle(0, 0, self._width, top - 0.5, PAPER)
        canvas.rectangle(0, bottom, self._width, self._height, PAPER)
        canvas.rectangle(0, 0, left - 0.5, self._height, PAPER)
        canvas.rectangle(right, 0, self._width, self._height, PAPER)

    def _markers(self, canvas: Canvas, paths: np.ndarray, moment: Moment) -> None:
        radius = self._marker
        for centre in self._places[self._existing]:
            canvas.square(centre, radius * 0.7 + 1.5, PAPER)
            canvas.square(centre, radius * 0.7, WALL)
        for centre in self._homes:
            canvas.square(centre, radius * 0.8, INK)
            canvas.square(centre, radius * 0.8 - 1.5, PAPER)
            canvas.text(centre[0], centre[1], "H", radius * 1.1, INK, "mm")
        if not len(paths):
            return
        centres = _fanned_out(paths[-1], radius, self._homes)
        names = self._scene.place_ids if self._scene and self._scene.one_shot else None
        if names and len(centres) <= _MOST_NAMED_SITES:
            self._names(canvas, centres, [names[place] for place in moment.trail[-1]])
        for agent, centre, colour in zip(self._mdp.agent_numbers, centres, self._colours, strict=False):
            canvas.disc(centre + np.array([0, 1]), radius + 2.5, INK, 0.18)
            canvas.disc(centre, radius + 1.5, PAPER)
            canvas.disc(centre, radius, colour)
            if radius >= 7:
                canvas.text(centre[0], centre[1], str(agent), radius * 1.05, text_on(colour), "mm")

    def _names(self, canvas: Canvas, centres: np.ndarray, names: list[str]) -> None:
        """Each on the first side of its marker where it hides no marker or name, if there is one."""
        gap = self._marker + 4
        taken = [(centre, np.full(2, self._marker)) for centre in centres]
        for centre, full_name in zip(centres, names, strict=True):
            name = f"site {full_name}" if full_name.isdigit() else " ".join(full_name.split())
            name = name if len(name) <= 24 else name[:23] + "…"
            half = np.array([canvas.text_width(name, 11) / 2, 7])
            for side in (1, 0), (-1, 0), (0, 1), (0, -1):
                middle = centre + (half + gap) * side
                inside = half[0] < middle[0] < self._width - half[0]
                if inside and all((abs(middle - other) >= half + size).any() for other, size in taken):
                    canvas.text(middle[0] - half[0], middle[1], name, 11, INK, "lm", halo=True)
                    taken.append((middle, half))
                    break

    def _caption(self, canvas: Canvas, moment: Moment, progress: float) -> None:
        left, right = _MARGIN, self._width - _MARGIN
        title = (
            f"{moment.trail.size:,} of {len(self._places):,} sites"
            if self._one_shot
            else f"Step {moment.step}"
        )
        if self._scene is not None and self._scene.seconds_per_step:
            title += f", {duration(moment.step * self._scene.seconds_per_step)}"
        canvas.text(left, 18, title + ("" if self._layout.kind == "map" else " (diagram)"), 14, INK, "lm")
        canvas.text(right, 18, moment.status, 14, INK, "rm")
        if not self._one_shot:
            canvas.rectangle(left, 32, right, 34, UNSEEN)
            canvas.rectangle(left, 32, left + min(progress, 1) * (right - left), 34, MUTED)


def _rounded(path: np.ndarray) -> np.ndarray:
    """Chaikin's corner cutting, twice. The ends of `path` (N, 2) stay."""
    for _ in range(2):
        cuts = np.stack([0.75 * path[:-1] + 0.25 * path[1:], 0.25 * path[:-1] + 0.75 * path[1:]], axis=1)
        path = np.vstack([path[:1], cuts.reshape(-1, 2), path[-1:]])
    return path


def _fanned_out(centres: np.ndarray, radius: float, homes: np.ndarray) -> np.ndarray:
    """(K, 2): agents in one place, or at a home, stand in a ring around it, so that nothing is hidden."""
    spots = [tuple(centre) for centre in centres.tolist()]
    crowds, placed = Counter(spots), Counter[tuple[float, ...]]()
    moved = centres.copy()
    for agent, spot in enumerate(spots):
        crowd, at_home = crowds[spot], (homes == spot).all(axis=1).any()
        if crowd > 1 or at_home:
            angle = 2 * np.pi * placed[spot] / crowd
            out = radius * max(min(0.55 + 0.17 * crowd, 2.5), 2.0 if at_home else 0.0)
            moved[agent] -= out * np.array([np.cos(angle), np.sin(angle)])
            placed[spot] += 1
    return moved
