"""Smooth, translucent shapes on a Pillow image, in pixels."""

from __future__ import annotations

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageChops, ImageDraw, ImageFont

from marls_envs.render.palette import PAPER, Colour

OVERSAMPLING = 2
"""Pillow does not smooth edges, so shapes are drawn large and the picture is shrunk."""


class Canvas:
    """A picture of `width` by `height` pixels that is being drawn."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (width * OVERSAMPLING, height * OVERSAMPLING), PAPER)
        self._draw = ImageDraw.Draw(self._image, "RGBA")

    def disc(self, centre: np.ndarray, radius: float, colour: Colour, opacity: float = 1.0) -> None:
        self._draw.ellipse(_square(centre, radius), _ink(colour, opacity))

    def ring(
        self, centre: np.ndarray, radius: float, colour: Colour, width: float, opacity: float = 1.0
    ) -> None:
        self._draw.ellipse(_square(centre, radius), None, _ink(colour, opacity), _pixels(width))

    def square(self, centre: np.ndarray, radius: float, colour: Colour) -> None:
        self._draw.rectangle(_square(centre, radius), colour)

    def rectangle(self, left: float, top: float, right: float, bottom: float, colour: Colour) -> None:
        self._draw.rectangle([side * OVERSAMPLING for side in (left, top, right, bottom)], colour)

    def line(self, points: np.ndarray, colour: Colour, width: float, opacity: float = 1.0) -> None:
        """Through `points` (N, 2)."""
        path = (points * OVERSAMPLING).ravel().tolist()
        self._draw.line(path, _ink(colour, opacity), _pixels(width), "curve" if width > 2.5 else None)

    def stencil(self, segments: np.ndarray, opacity: float) -> Image.Image:
        """Hairlines (N, 2, 2), which `through` can paint again on any canvas of this size."""
        mask = Image.new("L", self._image.size)
        pen, level = ImageDraw.Draw(mask), round(255 * opacity)
        width = OVERSAMPLING if len(segments) < 20_000 else 1
        for segment in (segments * OVERSAMPLING).reshape(-1, 4).tolist():
            pen.line(segment, level, width)
        return mask

    def through(self, stencil: Image.Image, colour: Colour) -> None:
        self._image.paste(colour, mask=stencil)

    def polygons(
        self, shapes: list[list[np.ndarray]], colour: Colour, opacity: float = 1.0, outside: bool = False
    ) -> None:
        """Fill shapes, each an outline (N, 2) and its holes; or else all that is `outside` them."""
        mask = Image.new("1", self._image.size)
        for rings in shapes:
            # Each ring flips what it encloses, so an island in another's hole survives.
            for ring in rings:
                points = ring * OVERSAMPLING
                left, top = np.floor(points.min(axis=0)).clip(0, mask.size).astype(int).tolist()
                right, bottom = np.ceil(points.max(axis=0) + 1).clip(0, mask.size).astype(int).tolist()
                if right > left and bottom > top:
                    inside = Image.new("1", (right - left, bottom - top))
                    ImageDraw.Draw(inside).polygon((points - (left, top)).ravel().tolist(), 1)
                    window = left, top, right, bottom
                    mask.paste(ImageChops.logical_xor(mask.crop(window), inside), window)
        if outside:
            mask = ImageChops.logical_xor(mask, Image.new("1", mask.size, 1))
        if box := mask.getbbox():
            mask = mask.crop(box)
            if opacity < 1:
                mask = mask.convert("L").point(lambda level: round(255 * opacity) if level else 0)
            self._image.paste(colour, box, mask)

    def text(
        self, x: float, y: float, words: str, size: float, colour: Colour, anchor: str, halo: bool = False
    ) -> None:
        font = _font(_pixels(size), bold=anchor == "mm")
        at = x * OVERSAMPLING, y * OVERSAMPLING
        stroke = _pixels(2) if halo else 0
        self._draw.text(at, words, colour, font, anchor, stroke_width=stroke, stroke_fill=PAPER)

    def text_width(self, words: str, size: float) -> float:
        return _font(_pixels(size), bold=False).getlength(words) / OVERSAMPLING

    def cells(self, colours: np.ndarray, left: float, top: float, side: float) -> None:
        """Squares of `colours` (rows, columns, 4), the fourth channel being opacity."""
        rows, columns = colours.shape[:2]
        size = _pixels(columns * side), _pixels(rows * side)
        shrinking = side * OVERSAMPLING < 1
        method = Image.Resampling.BOX if shrinking else Image.Resampling.NEAREST
        layer = Image.fromarray(colours.astype(np.uint8)).resize(size, method)
        self._image.paste(layer, (round(left * OVERSAMPLING), round(top * OVERSAMPLING)), layer)

    def finished(self) -> Image.Image:
        return self._image.reduce(OVERSAMPLING)


def _square(centre: np.ndarray, radius: float) -> list[float]:
    x, y, radius = centre[0] * OVERSAMPLING, centre[1] * OVERSAMPLING, max(radius * OVERSAMPLING, 0.5)
    return [round(x - radius), round(y - radius), round(x + radius), round(y + radius)]


def _pixels(length: float) -> int:
    return max(round(length * OVERSAMPLING), 1)


def _ink(colour: Colour, opacity: float) -> tuple[int, ...]:
    return *colour, round(255 * opacity)


@cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's DejaVu covers far more scripts than Pillow's own font. Finding it needs no slow import."""
    package = find_spec("matplotlib")
    if package is not None and package.origin is not None:
        name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
        path = Path(package.origin).parent / "mpl-data/fonts/ttf" / name
        if path.is_file():
            return ImageFont.truetype(path, size)
    return ImageFont.load_default(size)
