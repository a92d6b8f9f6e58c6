"""Pictures that stand in for a page's maps until its script has drawn them, or where no script runs."""

from __future__ import annotations

import base64
import io
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from marls_agents.results.result import MapView, Result, spaced
from marls_envs.common.errors import warn
from marls_envs.render import palette
from marls_envs.render.canvas import Canvas
from marls_envs.render.layout import Layout

HEAT = "#fbf8e3", "#c4e6b8", "#74c8bd", "#35a0c6", "#1f6db8"
LEFT = "#fdf6ea", "#fdd49e", "#f89c52", "#e4602b", "#bf2a17"
_SIDE, _COLOURS, _MOST_DOTS, _MOST_BYTES = 520, 48, 20_000, 40_000


def routes_still(result: Result) -> str | None:
    """The result's own picture, as the address of an image."""
    if not result.drawable:
        return None
    try:
        with tempfile.TemporaryDirectory() as folder:
            result.draw(path := Path(folder) / "routes.png")
            with Image.open(path) as image:
                return _address(image)
    except (ValueError, OSError) as error:  # the page is whole without it
        warn(f"where no script runs, the report will show no routes: {error}")
        return None


def shaded_still(
    layout: Layout, points: np.ndarray, levels: np.ndarray, ramp: tuple[str, ...], side: float
) -> str:
    """`points` (N, 2) coloured by `levels` from 0 to 255: as tiles of that `side`, or if it is 0, dots."""
    sheet = _Sheet(layout)
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    colours = np.column_stack([np.interp(levels, np.linspace(0, 255, len(ramp)), each) for each in stops.T])
    if side:
        columns, rows = ((points - sheet.corner) // side).astype(int).clip(0).T
        tiles = np.zeros((rows.max(initial=0) + 1, columns.max(initial=0) + 1, 4))
        tiles[rows, columns] = np.column_stack([colours, np.full(len(colours), 255)])
        sheet.canvas.cells(tiles, 0, 0, side * sheet.scale)
    if layout.walled or (side and layout.area):  # tiles reach past the edge of the ground
        ground = [[sheet.at(ring) for ring in rings] for rings in layout.area]
        sheet.canvas.polygons(ground, palette.WALL if layout.walled else palette.PAPER, outside=True)
    sheet.outlines()
    radius = float(np.clip(_SIDE / 12 / np.sqrt(len(points) or 1), 1, 6))
    for index in () if side else spaced(len(points), _MOST_DOTS):
        red, green, blue = colours[index].astype(int).tolist()
        sheet.canvas.disc(sheet.at(points[index]), radius + 0.5, palette.FAINT)
        sheet.canvas.disc(sheet.at(points[index]), radius, (red, green, blue))
    return _address(sheet.canvas.finished())


def gaps_still(view: MapView) -> str:
    sheet = _Sheet(view.layout)
    sheet.outlines()
    for rings in view.missed:
        sheet.canvas.line(sheet.at(rings[0]), palette.CONFLICT, 2)
    return _address(sheet.canvas.finished())


class _Sheet:
    """A canvas that shows a layout's box."""

    def __init__(self, layout: Layout) -> None:
        self._layout, (self.corner, far) = layout, np.reshape(layout.box, (2, 2))
        self.scale = _SIDE / float((far - self.corner).max())
        self.canvas = Canvas(*np.ceil((far - self.corner) * self.scale).astype(int).tolist())

    def at(self, points: np.ndarray) -> np.ndarray:
        return (points - self.corner) * self.scale

    def outlines(self) -> None:
        """Draw the walls, the area and the zones."""
        layout = self._layout
        if layout.free is not None and not layout.walled:
            left, top, right, bottom = (max(int(side), 0) for side in layout.box)
            walls = ~layout.free[top:bottom, left:right, None] * np.array([*palette.WALL, 255], np.uint8)
            x, y = self.at(np.array([left, top])).tolist()
            self.canvas.cells(walls, x, y, self.scale)
        for polygons, colour in (layout.area, palette.AREA), (layout.zones, palette.ZONE):
            for ring in (ring for rings in polygons for ring in rings):
                self.canvas.line(self.at(ring), colour, 1)


def _address(image: Image.Image) -> str:
    stream = io.BytesIO()
    image.convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(stream, "PNG", optimize=True)
    if stream.tell() > _MOST_BYTES:
        return _address(image.resize((max(image.width * 3 // 4, 1), max(image.height * 3 // 4, 1))))
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
