"""What `assets/maps.js` draws. Each part has a ceiling, and together they keep a report under 5 MB.

To fit, it may draw fewer targets or steps, or average over fewer runs. The page then says so.
"""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from marls_agents.outputs.report.packing import pack, pack_steps, pack_within
from marls_agents.outputs.report.stills import HEAT, LEFT, shaded_still
from marls_agents.outputs.report.tables import MOST_ROWS, item_names, site_label
from marls_agents.results.records import name_of
from marls_agents.results.result import ItemLayer, ItemOutcome, MapView, spaced
from marls_agents.results.sites import SiteView
from marls_agents.results.sites_text import people_text, trip_text
from marls_agents.results.summary import Summary
from marls_envs.common.number_format import figure
from marls_envs.geo.geometry import Polylines
from marls_envs.render import palette
from marls_envs.render.layout import Box, Polygons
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
_MOST_CONFLICTS = 2000
_MOST_RUNS = 60
_MOST_RUN_POINTS = 250_000
_MOST_FRAME_BYTES = 20_000_000
_LEVELS = 31


class MapLayers:
    """A view's layers, packed. `data` goes to the page, and `notes` say what had to be thinned.

    stills: pictures of the maps of heat and of what is left, by their ids in the page.
    """

    def __init__(self, view: MapView, summary: Summary) -> None:
        scene, layout = view.scene, view.layout
        if view.sites is not None:
            layout = replace(layout, box=_around_shapes(layout.box, view.sites))
        self._view, self._summary, self._layout = view, summary, layout
        self._low, self._high = np.reshape(layout.box, (2, 2))
        self._tiles = layout.floor is not None and layout.floor.tiles
        self.notes: list[str] = []
        self.stills: dict[str, str] = {}
        self.data: dict[str, Any] = {
            "box": layout.box,
            "unit": layout.unit,
            "unitName": scene.frame.unit if scene else "",
            "horizon": summary.horizon,
            "seconds": summary.seconds_per_step,
            "lastSteps": view.last_steps.tolist(),
            "onGrid": layout.on_grid,
            "homes": pack(self._quantised(layout.places[list(view.homes)])),
            "serving": view.service is not None,
            "numbers": summary.agent_numbers,
            "colours": list(map(palette.as_hex, palette.agent_colours(summary.agents, summary.lost or ()))),
            "theme": {name: palette.as_hex(colour) for name, colour in palette.THEME.items()},
            "radii": None if layout.radii is None else [float(f"{radius:.5g}") for radius in layout.radii],
            "existing": pack(self._quantised(layout.places[list(scene.existing if scene else ())])),
        }
        if scene and scene.one_shot and scene.place_ids and summary.agents <= MOST_ROWS:
            self.data["names"] = [site_label(name_of(scene.place_ids, site)) for site in view.places[0]]
        if scene and scene.grid and scene.frame.kind == "metres" and layout.free is not None:
            spots = scene.grid.positions([[0, 0], [1, 0], [0, 1]])[:, ::-1] + 0.5
            self.data["axes"] = {"origin": spots[0].tolist(), "metre": (spots[1:] - spots[0]).tolist()}
        self._ground()
        shapes = {"area": layout.area, "zones": layout.zones, "fence": view.fence, "gaps": view.missed}
        for name, polygons in shapes.items():
            if polygons:
                self._polygons(name, polygons)
        self._routes()
        if view.tracks:
            self._tracks()
        if view.conflicts is not None and len(view.conflicts):
            self._conflicts(view.conflicts)
        if layout.items is not None and view.items is not None:
            shown = self._items(layout.items, view.items)
            self._frames(view.items, shown)
            if view.sites is not None:
                self._sites(view.sites, shown)
            if view.outcome is not None and view.outcome.weight.size:
                self._totals(view.outcome, view.items.out_of_sight, shown)

    def _quantised(self, points: np.ndarray) -> np.ndarray:
        """(..., 2) as shares of the box, in 16 bits."""
        shares = np.clip((points - self._low) / (self._high - self._low), 0, 1)
        return np.round(shares * 65535).astype(np.uint16)

    def _ground(self) -> None:
        layout = self._layout
        if layout.walled:
            self.data["walled"] = True
        elif layout.free is not None:
            left, top, right, bottom = (max(int(side), 0) for side in layout.box)
            free = layout.free[top:bottom, left:right]
            block = int(np.ceil((free.size / _MOST_WALL_CELLS) ** 0.5))
            walls = ~free[::block, ::block]
            where = {"size": walls.shape, "corner": (left, top), "block": block}
            self.data["walls"] = pack(np.packbits(walls)) | where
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
        cell = finest = float((self._high - self._low).max()) / 65535
        while True:
            segments = segments_of(streets, self._low, cell)
            segments[:, 1] -= segments[:, 0]
            segments[1:, 0] -= segments[:-1, 0].copy()
            packed = pack(segments.reshape(-1, 4).T.ravel())
            if len(packed["packed"]) <= _STREETS_BUDGET:
                break
            cell *= max(1.3, min(len(packed["packed"]) / _STREETS_BUDGET, 4))
        self.data["streets"] = packed | {"cell": cell}
        if cell > 8 * finest:
            unit = self._view.scene.frame.suffix if self._view.scene else ""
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

    def _sites(self, sites: SiteView, shown: np.ndarray) -> None:
        """The sites that close, and the user's own polygons for the points that are `shown`."""
        closed = [site for kind, site in sites.kinds if kind == "closed"]
        self.data["closed"] = pack(self._quantised(np.nan_to_num(self._layout.places[closed])))
        if not any(layer["of_points"] and layer["shapes"] for layer in sites.details.get("layers", ())):
            return
        flip = np.array([1, 1 if sites.scene.frame.kind == "cells" else -1])
        shapes = shapely.from_wkb([sites.own_columns(True, item)[1] for item in shown.tolist()])
        shapes = shapely.clip_by_rect(shapely.transform(shapes, lambda xy: xy * flip), *self._layout.box)
        tolerance = float((self._high - self._low).max()) / 8000
        while shapely.get_num_coordinates(shapes).sum() > 4 * _MOST_CORNERS:
            shapes, tolerance = shapely.simplify(shapes, tolerance, preserve_topology=False), 2 * tolerance
        parts, owners = shapely.get_parts(shapes, return_index=True)
        rings, within = shapely.get_rings(parts, return_index=True)
        if len(rings):
            sizes = {"sizes": shapely.get_num_coordinates(rings).tolist(), "owners": owners[within].tolist()}
            self.data["shapes"] = pack(self._quantised(shapely.get_coordinates(rings))) | sizes

    def _conflicts(self, conflicts: np.ndarray) -> None:
        """Each spot is marked from the first step at which two agents are in conflict there."""
        steps, *pair = conflicts.T
        places = self._view.places[steps, pair]
        spots = self._quantised(np.nan_to_num(self._layout.places)[places].mean(axis=0))
        firsts = np.sort(np.unique(spots, axis=0, return_index=True)[1])
        if len(firsts) > _MOST_CONFLICTS:
            self.notes.append(
                f"Meetings are marked at the first {_MOST_CONFLICTS:,} of {len(firsts):,} spots."
            )
        firsts = firsts[:_MOST_CONFLICTS]
        self.data["meetings"] = pack(spots[firsts]) | {"steps": steps[firsts].tolist(), "count": len(steps)}

    def _routes(self) -> None:
        view, places = self._view, self._quantised(np.nan_to_num(self._layout.places))
        horizon, n_agents = view.places.shape
        steps = spaced(horizon, min(_MOST_STEPS, _MOST_ROUTE_POINTS // max(n_agents, 1)))
        self.data["routes"] = routes = pack_steps(places[view.places[steps]], steps, _BUDGETS["routes"])
        steps = np.array(routes["steps"])
        if len(steps) < horizon:
            self.notes.append(f"Routes are drawn through {len(steps):,} of the {horizon:,} steps.")
        count = min(_MOST_RUN_POINTS // max(view.places.size, 1), _MOST_RUNS)
        if view.random_runs and count:
            runs = places[view.random_runs(count)[steps]]
            self.data["runs"], _ = pack_within(_BUDGETS["runs"], count, lambda count: runs[:, :, :count])

    def _tracks(self) -> None:
        """The player's steps are then a thousandth of the whole time."""
        tracks, hazards = self._view.tracks, self._view.hazards
        last = max(track.seconds[-1] for track in tracks)
        corners = self._quantised(np.vstack([track.points for track in tracks]))
        times = np.concatenate([track.seconds for track in tracks]) / last * 65535
        covers = np.concatenate([np.append(False, track.covers) for track in tracks])
        self.data |= {
            "horizon": _MOST_FRAMES + 1,
            "seconds": last / _MOST_FRAMES,
            "tracks": pack(corners) | {"parts": [[track.agent, len(track.points)] for track in tracks]},
            "times": pack(times.round().astype(np.uint16)),
            "covers": pack(covers.astype(np.uint8)),
        }
        if hazards is not None and len(hazards := hazards[:_MOST_CONFLICTS]):
            self.data["meetings"] = pack(self._quantised(hazards)) | {"steps": [0] * len(hazards)}

    def _items(self, items: np.ndarray, layer: ItemLayer) -> np.ndarray:
        """Add the positions of the items that are drawn, and return their indices."""
        low, high = self._low, self._high
        heaviest, floor = layer.weights.max(axis=0), self._layout.floor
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
        total = np.count_nonzero(heaviest) if floor is None else len(items)
        if len(shown) < total:
            self.notes.append(f"{len(shown):,} of the {total:,} items are drawn; the figures count them all.")
        # Moving targets are the cells that they visit, which make a better heat map as tiles.
        tiled = self._layout.free is not None and layer.varies and np.allclose(items % 1, 0.5)
        self.data |= {
            "items": pack(self._quantised(items[shown])),
            "floor": floor is not None,
            "tiled": bool(floor is not None or tiled),
            "block": block,
        }
        return shown

    def _frames(self, layer: ItemLayer, shown: np.ndarray) -> None:
        """What changes about the items from step to step."""
        horizon, outcome = self._summary.horizon, self._view.outcome
        steps = spaced(horizon, min(_MOST_FRAMES, _MOST_FRAME_BYTES // max(len(shown), 1)))
        owner = np.array([(owners[shown] + 1).astype(np.uint16) for owners in layer.owners(steps)])
        weights = layer.weights[steps] if layer.varies else layer.weights[:1]
        if self._tiles:
            weights = np.sign(weights)
        frames = {
            "owner": owner.astype(np.uint8) if owner.max(initial=0) < 256 else owner,
            "weights": np.ceil(np.sqrt(weights[:, shown] / (weights.max() or 1)) * _LEVELS).astype(np.uint8),
        }
        for name, rows in frames.items():
            self.data[name] = pack_steps(rows, steps[: len(rows)], _BUDGETS[name])
        changing = ["owner", "weights"] if layer.varies else ["owner"]
        if outcome is not None and outcome.found is not None:
            kept_rows = spaced(len(outcome.found), len(steps))
            found = np.array(
                [np.round(outcome.found[row, shown] * _LEVELS).astype(np.uint8) for row in kept_rows]
            )
            steps = spaced(horizon, len(outcome.found))[kept_rows]
            self.data["found"] = pack_steps(found, steps, _BUDGETS["found"])
            changing.append("found")
        kept = min(len(self.data[name]["steps"]) for name in changing)
        if kept < horizon:
            self.notes.append(
                f"To keep the page small, items are redrawn at {kept:,} of the {horizon:,} steps."
            )
        self.data["levels"] = _LEVELS

    def _totals(self, outcome: ItemOutcome, hidden: np.ndarray | None, shown: np.ndarray) -> None:
        """The maps of what is covered and what is left, over the whole mission."""
        units, layout = self._summary.units, self._layout
        median = units.minimise
        weight, level, lost = outcome.weight[shown], outcome.level[shown], outcome.shortfall(median)[shown]
        if self._tiles:  # a tile's weight is only its size
            weight, lost = np.sign(weight), np.where(weight > 0, np.maximum(1 - level, 0), 0)
        if hidden is not None and hidden[shown].any():
            self.data["hidden"] = pack(hidden[shown].astype(np.uint8))
        faint = 0.0 if median else 0.05 * weight.max(initial=0)  # so that a trace does not fill the scale
        top = float(level.max(initial=0)) if median else 1.0
        left = _as_bytes(np.sqrt(lost), max(lost.max(initial=0), faint) ** 0.5)
        warm = (
            LEFT[:3] if self.data["floor"] else LEFT
        )  # whole rooms of the darkest red would drown the walls
        points = layout.floor.centres if self._tiles and layout.floor else np.asarray(layout.items)[shown]
        for name, levels, ramp in ("heat", _as_bytes(level, top), HEAT), ("left", left, warm):
            self.data[name] = pack(levels) | {"ramp": ramp}
            self.stills[name] = shaded_still(
                layout, points, levels, ramp, self.data["block"] if self.data["tiled"] else 0
            )
        self.data |= {
            "median": median,
            "meanWeight": pack(_as_bytes(np.sqrt(weight))),
            "heatEnds": [
                "0",
                trip_text(self._summary, top) if median and self._view.sites else units.level_text(top),
            ],
        }
        if not self._tiles and len(shown) <= _BUDGETS["tips"] // 40:
            word = "distance" if median else "covered"
            names = item_names(self._view.scene, self._summary, shown)
            tips = [
                f"{name}\nweight {figure(each)}, {word} {units.level_text(reached)}"
                for name, each, reached in zip(names, weight, level, strict=True)
            ]
            if (sites := self._view.sites) is not None:
                servers, summary = sites.main_sites(sites.now)[shown].tolist(), self._summary
                tips = [
                    f"{name}\n{people_text(summary, each)}\n{trip_text(summary, trip)} to "
                    + (site_label(sites.site_name(site)) if site >= 0 else "the nearest site; not served")
                    for name, each, trip, site in zip(
                        names, weight, sites.now.nearest[shown], servers, strict=True
                    )
                ]
            markup = sum(map("".join(tips).count, "<>&'"))  # each takes six characters in the page
            if len(json.dumps(tips)) + 5 * markup <= _BUDGETS["tips"]:
                self.data["tips"] = tips


def _around_shapes(box: Box, sites: SiteView) -> Box:
    """The box, grown to hold the polygons that its points stand for."""
    for layer in sites.details.get("layers", ()):
        if layer["of_points"] and layer["shapes"]:
            left, low, right, high = shapely.total_bounds(shapely.from_wkb(layer["shapes"])).tolist()
            top, bottom = (low, high) if sites.scene.frame.kind == "cells" else (-high, -low)
            return min(box[0], left), min(box[1], top), max(box[2], right), max(box[3], bottom)
    return box


def _as_bytes(values: np.ndarray, top: float | None = None) -> np.ndarray:
    top = values.max(initial=0) if top is None else top
    return np.round(np.clip(values / (top or 1), 0, 1) * 255).astype(np.uint8)
