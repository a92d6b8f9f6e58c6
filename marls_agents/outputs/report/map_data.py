"""What `assets/maps.js` draws. Each part has a ceiling, and together they keep a report under 5 MB."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import shapely

from marls_agents.dp.rollouts import random_states
from marls_agents.outputs.report.outcome import Outcome
from marls_agents.outputs.report.packing import pack, pack_steps, pack_within, spaced
from marls_agents.outputs.report.tables import MOST_ROWS, item_names, shortfall, site_label
from marls_agents.results.records import name_of
from marls_agents.results.runs import Run, can_slip
from marls_envs import TeamMDP
from marls_envs.common.number_format import figure
from marls_envs.geo.geometry import Polylines
from marls_envs.model.conflicts import conflicts_in
from marls_envs.model.facility.service import has_service
from marls_envs.model.reach import out_of_sight
from marls_envs.render import palette
from marls_envs.render.floor import Polygons
from marls_envs.render.layout import Layout, homes_of
from marls_envs.render.recording import Recording
from marls_envs.render.streets import segments_of

# In characters of the page. The counts below add at most 1,900,000 more.
_BUDGETS = {
    "routes": 250_000,
    "runs": 500_000,
    "weights": 800_000,
    "owner": 450_000,
    "found": 450_000,
    "tips": 250_000,
}
_STREETS_BUDGET = 650_000  # in place of the edges
_MOST_ITEMS = 60_000
_MOST_PLACES = 20_000
_MOST_EDGES = 25_000
_MOST_WALL_CELLS = 2_000_000
_MOST_FRAMES = 1000
_MOST_STEPS, _MOST_ROUTE_POINTS = 20_000, 1_000_000
_MOST_CORNERS = 20_000
_MOST_MEETINGS = 2000
_MOST_RUNS = 60
_MOST_RUN_POINTS = 250_000
_MOST_FRAME_BYTES = 20_000_000
_LEVELS = 31


class MapData:
    """`data` goes to the page, and `notes` say what had to be thinned."""

    def __init__(
        self, mdp: TeamMDP, layout: Layout, table: np.ndarray, run: Run, outcome: Outcome | None
    ) -> None:
        self._mdp, self._layout = mdp, layout
        self.notes: list[str] = []
        scene = mdp.scene
        colours = palette.agent_colours(mdp.n_agents)
        self.data: dict[str, Any] = {
            "box": layout.box,
            "unit": layout.unit,
            "unitName": scene.frame.unit if scene else "",
            "horizon": mdp.horizon,
            "seconds": scene and scene.seconds_per_step,
            "lastSteps": mdp.last_steps.tolist(),
            "onGrid": layout.on_grid,
            "homes": pack(self._quantised(layout.places[homes_of(mdp)])),
            "serving": has_service(scene, mdp.reward),
            "colours": [palette.as_hex(colour) for colour in colours],
            "theme": {name.lower(): palette.as_hex(getattr(palette, name)) for name in palette.THEME},
            "radii": None if layout.radii is None else [float(f"{radius:.5g}") for radius in layout.radii],
            "existing": pack(self._quantised(layout.places[list(scene.existing if scene else ())])),
        }
        if scene and scene.one_shot and scene.place_ids and mdp.n_agents <= MOST_ROWS:
            self.data["names"] = [site_label(name_of(scene.place_ids, site)) for site in run.places[0]]
        self._ground()
        for name, polygons in ("area", layout.area), ("zones", layout.zones):
            if polygons:
                self._polygons(name, polygons)
        self._routes(table, run)
        if mdp.horizon > 1 and mdp.n_agents > 1:
            self._meetings(run)
        if layout.items is not None and (weights := mdp.reward.item_weights()) is not None:
            shown = self._items(layout.items, weights)
            self._frames(weights, run, outcome, shown)
            if outcome is not None:
                self._totals(outcome, shown)

    def _quantised(self, points: np.ndarray) -> np.ndarray:
        """(..., 2) as shares of the box, in 16 bits."""
        low, high = np.reshape(self._layout.box, (2, 2))
        return np.round(np.clip((points - low) / (high - low), 0, 1) * 65535).astype(np.uint16)

    def _ground(self) -> None:
        layout = self._layout
        if layout.free is not None:
            left, top, right, bottom = (max(int(side), 0) for side in layout.box)
            free = layout.free[top:bottom, left:right]
            block = int(np.ceil((free.size / _MOST_WALL_CELLS) ** 0.5))
            walls = ~free[::block, ::block]
            self.data["walls"] = pack(np.packbits(walls)) | {
                "size": walls.shape,
                "corner": (left, top),
                "block": block,
            }
        if layout.on_grid:
            return
        if layout.streets is not None:
            self._streets(layout.streets)
            if not self.data["serving"]:  # the places are only points along them
                return
        places = layout.places[np.isfinite(layout.places[:, 0])]
        if layout.items is None or not np.array_equal(layout.items, layout.places):
            self.data["places"] = pack(self._quantised(places[spaced(len(places), _MOST_PLACES)]))
        if layout.edges is not None:
            edges = layout.edges[spaced(len(layout.edges), _MOST_EDGES)]
            self.data["edges"] = pack(self._quantised(layout.places[edges]))
            if len(edges) < len(layout.edges):
                self.notes.append(f"{len(edges):,} of the {len(layout.edges):,} edges are drawn.")

    def _streets(self, streets: Polylines) -> None:
        """On a lattice as fine as the budget allows. Each segment is its start, and the way to its end."""
        low, high = np.reshape(self._layout.box, (2, 2))
        cell = finest = float((high - low).max()) / 65535
        while True:
            segments = segments_of(streets, low, cell)
            segments[:, 1] -= segments[:, 0]
            segments[1:, 0] -= segments[:-1, 0].copy()
            packed = pack(segments.reshape(-1, 4).T.ravel())
            if len(packed["packed"]) <= _STREETS_BUDGET:
                break
            cell *= max(1.3, min(len(packed["packed"]) / _STREETS_BUDGET, 4))
        self.data["streets"] = packed | {"cell": cell}
        if cell > 8 * finest:
            unit = self._mdp.scene.frame.suffix if self._mdp.scene else ""
            self.notes.append(
                f"To keep the page small, streets are drawn to the nearest {float(f'{cell:.2g}'):,g}{unit}."
            )

    def _polygons(self, name: str, polygons: Polygons) -> None:
        """All their rings, cut to the box. Even-odd filling then makes the holes."""
        box = self._layout.box
        shapes = shapely.clip_by_rect([shapely.Polygon(rings[0], rings[1:]) for rings in polygons], *box)
        tolerance = max(box[2] - box[0], box[3] - box[1]) / 65535
        while shapely.get_num_coordinates(shapes).sum() > _MOST_CORNERS:
            tolerance *= 2
            shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
        rings = shapely.get_rings(shapely.get_parts(shapes))
        if tolerance > (box[2] - box[0]) / 2000:
            self.notes.append(f"The outlines of the {name} are simplified, and small ones may be left out.")
        if len(rings):
            sizes = shapely.get_num_coordinates(rings).tolist()
            self.data[name] = pack(self._quantised(shapely.get_coordinates(rings))) | {"sizes": sizes}

    def _meetings(self, run: Run) -> None:
        """Each spot is marked from the first step at which two agents meet there."""
        steps, *pair = conflicts_in(self._mdp, run.states).T
        if not len(steps):
            return
        spots = self._quantised(np.nan_to_num(self._layout.places)[run.places[steps, pair]].mean(axis=0))
        firsts = np.sort(np.unique(spots, axis=0, return_index=True)[1])
        if len(firsts) > _MOST_MEETINGS:
            self.notes.append(
                f"Meetings are marked at the first {_MOST_MEETINGS:,} of {len(firsts):,} spots."
            )
        firsts = firsts[:_MOST_MEETINGS]
        self.data["meetings"] = pack(spots[firsts]) | {"steps": steps[firsts].tolist(), "count": len(steps)}

    def _routes(self, table: np.ndarray, run: Run) -> None:
        mdp, places = self._mdp, self._quantised(np.nan_to_num(self._layout.places))
        steps = spaced(mdp.horizon, min(_MOST_STEPS, _MOST_ROUTE_POINTS // mdp.n_agents))
        self.data["routes"] = routes = pack_steps(places[run.places[steps]], steps, _BUDGETS["routes"])
        steps = np.array(routes["steps"])
        if len(steps) < mdp.horizon:
            self.notes.append(f"Routes are drawn through {len(steps):,} of the {mdp.horizon:,} steps.")
        count = min(_MOST_RUN_POINTS // (mdp.horizon * mdp.n_agents), _MOST_RUNS)
        if can_slip(mdp) and count:
            runs = places[random_states(mdp, table, count, seed=0)[steps]]
            self.data["runs"], _ = pack_within(_BUDGETS["runs"], count, lambda count: runs[:, :, :count])

    def _items(self, items: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The indices of the items that are drawn."""
        low, high = np.reshape(self._layout.box, (2, 2))
        heaviest, floor = weights.max(axis=0), self._layout.floor
        shown = np.flatnonzero(
            ((items >= low) & (items <= high)).all(axis=1) & ((heaviest > 0) | (floor is not None))
        )
        block = 1
        if floor is not None and floor.tiles:
            drawn = {"items": pack(self._quantised(floor.centres)), "block": floor.side}
            self.data |= drawn | {"floor": True, "tiled": True, "smooth": True}
            return floor.items
        if floor is not None:
            every = shown
            while len(shown) > _MOST_ITEMS:
                block += 1
                shown = every[np.unique((items[every] - low) // block @ [1, 1j], return_index=True)[1]]
        else:
            shown = shown[np.argsort(-heaviest[shown], kind="stable")[:_MOST_ITEMS]]
        if len(shown) < (total := np.count_nonzero(heaviest) if floor is None else len(items)):
            self.notes.append(f"{len(shown):,} of the {total:,} items are drawn; the figures count them all.")
        # Moving targets are the cells that they visit, which make a better heat map as tiles.
        tiled = (
            self._layout.free is not None and self._mdp.reward.varies_by_step and np.allclose(items % 1, 0.5)
        )
        self.data |= {
            "items": pack(self._quantised(items[shown])),
            "floor": floor is not None,
            "tiled": bool(floor is not None or tiled),
            "block": block,
        }
        return shown

    def _frames(self, by_step: np.ndarray, run: Run, outcome: Outcome | None, shown: np.ndarray) -> None:
        mdp, varies = self._mdp, self._mdp.reward.varies_by_step
        steps = spaced(mdp.horizon, min(_MOST_FRAMES, _MOST_FRAME_BYTES // max(len(shown), 1)))
        recording, owners, wanted = Recording(mdp, run.states[0]), [], set(steps.tolist())
        if mdp.scene is not None and mdp.scene.one_shot:
            recording.add(run.states[0], run.actions[0])
        for step in range(mdp.horizon):
            if step:
                recording.add(run.states[step], run.actions[step - 1])
            if step in wanted:
                owners.append((recording.owner()[shown] + 1).astype(np.uint16))
        owner = np.array(owners)
        weights = by_step[steps] if varies else by_step[:1]
        if self._layout.floor is not None and self._layout.floor.tiles:
            weights = 1.0 * (weights > 0)
        frames = {
            "owner": owner.astype(np.uint8) if owner.max(initial=0) < 256 else owner,
            "weights": np.ceil(np.sqrt(weights[:, shown] / (weights.max() or 1)) * _LEVELS).astype(np.uint8),
        }
        for name, rows in frames.items():
            self.data[name] = pack_steps(rows, steps[: len(rows)], _BUDGETS[name])
        changing = ["owner", *["weights"] * varies]
        if outcome is not None and outcome.found is not None:
            kept_rows = spaced(len(outcome.found), len(steps))
            found = np.array(
                [np.round(outcome.found[row, shown] * _LEVELS).astype(np.uint8) for row in kept_rows]
            )
            steps = spaced(mdp.horizon, len(outcome.found))[kept_rows]
            self.data["found"] = pack_steps(found, steps, _BUDGETS["found"])
            changing.append("found")
        if (kept := min(len(self.data[name]["steps"]) for name in changing)) < mdp.horizon:
            self.notes.append(
                f"To keep the page small, items are redrawn at {kept:,} of the {mdp.horizon:,} steps."
            )
        self.data["levels"] = _LEVELS

    def _totals(self, outcome: Outcome, shown: np.ndarray) -> None:
        units = self._mdp.objective
        median = units.minimise
        weight, level, lost = outcome.weight[shown], outcome.level[shown], shortfall(outcome, median)[shown]
        tiles = self._layout.floor is not None and self._layout.floor.tiles
        if tiles:  # a tile's weight is only its size
            weight, lost = 1.0 * (weight > 0), np.maximum(1 - level, 0) * (weight > 0)
        if (hidden := out_of_sight(self._mdp)) is not None and hidden[shown].any():
            self.data["hidden"] = pack(hidden[shown].astype(np.uint8))
        faint = 0.0 if median else 0.05 * weight.max(initial=0)  # so that a trace does not fill the scale
        top = float(level.max(initial=0)) if median else 1.0
        self.data |= {
            "median": median,
            "meanWeight": pack(_as_bytes(np.sqrt(weight))),
            "heat": pack(_as_bytes(level, top)),
            "left": pack(_as_bytes(np.sqrt(lost), max(lost.max(initial=0), faint) ** 0.5)),
            "heatEnds": ["0", units.level_text(top)],
        }
        if not tiles and len(shown) <= _BUDGETS["tips"] // 40:
            word = "distance" if median else "covered"
            tips = [
                f"{name}\nweight {figure(each)}, {word} {units.level_text(reached)}"
                for name, each, reached in zip(item_names(self._mdp, shown), weight, level, strict=True)
            ]
            markup = sum(map("".join(tips).count, "<>&'"))  # each takes six characters in the page
            if len(json.dumps(tips)) + 5 * markup <= _BUDGETS["tips"]:
                self.data["tips"] = tips


def _as_bytes(values: np.ndarray, top: float | None = None) -> np.ndarray:
    top = values.max(initial=0) if top is None else top
    return np.round(np.clip(values / (top or 1), 0, 1) * 255).astype(np.uint8)
