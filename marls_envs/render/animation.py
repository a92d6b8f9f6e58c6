"""A run of a team as a GIF or a PNG."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from marls_envs.common.files import PathLike, atomic_write
from marls_envs.common.limits import checked_count
from marls_envs.model.mdp import TeamMDP
from marls_envs.render.mdp_layout import layout_of
from marls_envs.render.painter import Painter
from marls_envs.render.recording import replay

_FLAT_COLOURS, _EDGE_COLOURS, _UNMATCHED = 63, 192, 255
MOST_FRAMES = 130
_MOST_FRAMES_A_STEP = 3
_STEP_MILLISECONDS = 210
_LAST_MILLISECONDS = 1800


def write_run(
    path: PathLike,
    mdp: TeamMDP,
    states: np.ndarray,
    actions: np.ndarray,
    size: int = 640,
    step: int | None = None,
) -> None:
    """Draw `states` and `actions` (H, K) up to `step`, by default the last: all in a GIF, or it in a PNG."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".gif", ".png"):
        raise ValueError(f"{path}: a picture's name must end in .gif or .png")
    frames = frames_of(mdp, states, actions, size, step, animated=suffix == ".gif")
    write_frames(path, frames, _frames_a_step(mdp.horizon - 1 if step is None else step))


def write_frames(path: PathLike, frames: list[Image.Image], between: int = 1) -> None:
    """Write the last frame as a PNG, or else all as a GIF in which a step takes `between` of them."""
    with atomic_write(path) as stream:
        if Path(path).suffix.lower() == ".png":
            frames[-1].save(stream, "PNG", optimize=True)
            return
        pace = _STEP_MILLISECONDS // (between if between > 1 else 2)
        durations = [pace] * (len(frames) - 1) + [_LAST_MILLISECONDS]
        first, *rest = _in_one_palette(frames)
        first.save(
            stream, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=True
        )


def frames_of(
    mdp: TeamMDP,
    states: np.ndarray,
    actions: np.ndarray,
    size: int = 640,
    step: int | None = None,
    animated: bool = False,
) -> list[Image.Image]:
    """The picture of `step`; if `animated`, after those that lead up to it."""
    last = last_step(mdp.horizon, size, step)
    one_shot = mdp.scene is not None and mdp.scene.one_shot
    painter = Painter(mdp, layout_of(mdp, actions[0] if one_shot else None, states), size)
    steps = replay(mdp, states[: last + 1], actions)
    stride = -(-(last + 1) // MOST_FRAMES) if animated else max(last, 1)
    between = _frames_a_step(last) if animated else 0
    frames, moment = [], next(steps).moment()
    for now, recording in enumerate(steps, 1):
        if now % stride == 0 or now == last:
            then = recording.moment()
            frames += [painter.paint(moment, then, part / between) for part in range(between)]
            moment = then
    return [*frames, painter.paint(moment)]


def last_step(horizon: int, size: int, step: int | None) -> int:
    """The step at which a picture ends, once that and its size are checked."""
    checked_count(size, "the size of a picture", 2048, least=160)
    last = horizon - 1 if step is None else step
    if not 0 <= last < horizon:
        raise ValueError(f"there is no step {step}: the steps are 0 to {horizon - 1}")
    return last


def _frames_a_step(last: int) -> int:
    return int(np.clip(MOST_FRAMES // (last + 1), 1, _MOST_FRAMES_A_STEP))


def _in_one_palette(frames: list[Image.Image]) -> Iterator[Image.Image]:
    """Shared colours without dither neither flicker nor change still pixels, which keeps the file small."""
    from scipy.spatial import KDTree  # slow to import

    sample = frames[:: -(len(frames) // 5 + 1)]
    codes, counts = np.unique([_codes(frame) for frame in sample], return_counts=True)
    # Flat areas keep their exact colours; the rest of the palette goes to the smoothed edges.
    flat = _colours(codes[np.argsort(-counts, kind="stable")[:_FLAT_COLOURS]])
    sampled = np.repeat(_colours(codes), np.sqrt(counts).astype(int), axis=0)
    edges = Image.fromarray(sampled[None]).quantize(_EDGE_COLOURS)
    palette = np.vstack([flat, np.reshape(edges.getpalette() or [], (-1, 3))[:_EDGE_COLOURS]]).astype(
        np.uint8
    )
    # Pillow's own matching is approximate, and turns white into grey.
    nearest, index_of = KDTree(palette), np.full(1 << 24, _UNMATCHED, np.uint8)
    for frame in frames:
        codes = _codes(frame)
        new = np.unique(codes[index_of[codes] == _UNMATCHED])
        index_of[new] = nearest.query(_colours(new))[1]
        indexed = Image.fromarray(index_of[codes])
        indexed.putpalette(palette.tobytes())
        yield indexed


def _codes(frame: Image.Image) -> np.ndarray:
    """(height, width): each pixel's colour as one number."""
    return np.asarray(frame.convert("RGBA")).view("<u4")[..., 0] & 0xFFFFFF


def _colours(codes: np.ndarray) -> np.ndarray:
    return ((codes[:, None] >> [0, 8, 16]) & 255).astype(np.uint8)
