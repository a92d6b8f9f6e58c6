"""The colours of frames and reports."""

from __future__ import annotations

from collections.abc import Collection

from marls_envs.common.wording import agent_numbers

Colour = tuple[int, int, int]

PAPER: Colour = (255, 255, 255)
INK: Colour = (28, 37, 51)
MUTED: Colour = (91, 102, 119)
FAINT: Colour = (176, 185, 198)
WALL: Colour = (58, 70, 89)
UNSEEN: Colour = (226, 231, 238)
SEEN: Colour = (253, 252, 248)
AREA: Colour = (47, 107, 58)
ZONE: Colour = (196, 30, 58)
CONFLICT: Colour = (230, 0, 38)
THEME = {
    "ink": INK,
    "muted": MUTED,
    "faint": FAINT,
    "wall": WALL,
    "seen": SEEN,
    "area": AREA,
    "zone": ZONE,
    "meeting": CONFLICT,
}
"""The colours that a report's script uses, by its names for them."""

# Okabe and Ito's colour-blind-safe set, less its yellow, which is lost on white; then two of Paul Tol's.
_BASE = "0072b2 d55e00 009e73 cc79a7 e69f00 56b4e9 332288 882255"


def agent_colours(count: int, lost: Collection[int] = ()) -> list[Colour]:
    """Distinct colours, kept when others are `lost`. Past eight they are shades, so markers have numbers."""
    base = [(red, green, blue) for red, green, blue in map(bytes.fromhex, _BASE.split())]
    rounds = -(-(count + len(lost)) // len(base))
    colours = []
    for agent in agent_numbers(count, lost):
        turn, hue = divmod(agent, len(base))
        depth = 0.4 * ((turn + 1) // 2) / max(rounds // 2, 1)
        colours.append(mix(base[hue], (0, 0, 0) if turn % 2 else PAPER, depth))
    return colours


def mix(colour: Colour, other: Colour, share: float) -> Colour:
    red, green, blue = (round(one + share * (two - one)) for one, two in zip(colour, other, strict=True))
    return red, green, blue


def text_on(colour: Colour) -> Colour:
    """Dark or white, whichever reads better."""
    return INK if 0.299 * colour[0] + 0.587 * colour[1] + 0.114 * colour[2] > 140 else PAPER


def as_hex(colour: Colour) -> str:
    return "#" + bytes(colour).hex()
