"""Maps held in pictures: ROS `map_server` files, and plain images."""

from __future__ import annotations

import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import TooLargeError
from marls_envs.common.spelling import option
from marls_envs.common.wording import quoted, suggestion
from marls_envs.geo.geometry import Frame, GridMap
from marls_envs.inputs.maps.text_maps import MAX_MAP_CELLS, check_map_size
from marls_envs.inputs.text import read_bytes, without_gz
from marls_envs.inputs.yaml_file import Entry, read_yaml

# Only formats that Pillow decodes itself: for EPS it would start another program.
_FORMATS = ("PNG", "PPM", "BMP", "JPEG", "GIF", "TIFF", "WEBP")
_REQUIRED_KEYS = ("image", "resolution", "origin")
_DEFAULTS = {"negate": "0", "occupied_thresh": "0.65", "free_thresh": "0.196"}
_MODES = "trinary", "scale", "raw"
_UNKNOWN_GREY = 205
_GREY_SPREAD = 3  # editors shift it a little


@dataclass(frozen=True)
class _Picture:
    """An image in grey. levels: (rows, columns), from 0 to `white`. opaque: the same shape, or True."""

    levels: np.ndarray
    white: int
    opaque: np.ndarray | bool

    @property
    def shades(self) -> np.ndarray:
        """The brightness of each level, (white + 1,), so that rules apply per level and not per pixel."""
        return np.arange(self.white + 1) / self.white

    def where(self, rule: np.ndarray) -> np.ndarray:
        """The opaque pixels (rows, columns) whose level passes the `rule` (white + 1,)."""
        return rule[self.levels] & self.opaque


def read_image_map(path: PathLike) -> GridMap:
    """Read an image, with a cell for each pixel. Near-white is free, as under ROS's usual thresholds."""
    picture = _read_picture(path)
    darkness = 1 - picture.shades
    light = darkness < float(_DEFAULTS["free_thresh"])
    free = picture.where(light)
    if not free.any():
        raise InputError.at(path, None, "no pixel is free: the floor must be white, and the walls dark")
    grey = picture.where(~light & (darkness < 0.5)).mean()
    if grey > 0.05:
        warn(f"{path}: {grey:.0%} of the pixels are light grey, and count as blocked; only white is free")
    if Path(path).with_suffix(".yaml").is_file():
        warn(f"{path}: lengths are in pixels; for metres, give {Path(path).with_suffix('.yaml')} as the map")
    return GridMap(free)


def is_ros_map(path: PathLike) -> bool:
    return without_gz(path).suffix.lower() in (".yaml", ".yml")


def ros_image_path(path: PathLike) -> Path:
    """The picture that a ROS map's YAML file names."""
    return _image_path(path, _ros_keys(path))


def read_ros_map(path: PathLike, avoid_unknown: bool | None = None) -> tuple[GridMap, np.ndarray | None]:
    """Read a ROS map, with a cell for each pixel. Occupied, partly occupied and unknown ones are blocked.

    Also the free pixels of the grey that usually means unknown, if there are any.
    """
    keys, picture, affine = _ros_picture(path)
    free, unknown = _ros_free_pixels(path, keys, picture, avoid_unknown)
    return GridMap(free, affine, Frame("metres")), unknown


def read_keepout_mask(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """The pixels (rows, columns) that a mask of Nav2's keepout filter forbids, and their affine (2, 3)."""
    keys, picture, affine = _ros_picture(path)
    byte = np.round(picture.shades * 255)
    if keys["mode"].choice(_MODES) == "raw":
        occupied, costly = byte == 100, (byte > 0) & (byte < 100)
    else:
        occupancy = picture.shades if keys["negate"].truth() else 1 - picture.shades
        occupied = occupancy >= keys["occupied_thresh"].number()  # unlike on a map, unknown is allowed
        costly = ~occupied & (occupancy > keys["free_thresh"].number())
        costly &= abs(byte - _UNKNOWN_GREY) > _GREY_SPREAD
    closed = picture.where(occupied)
    if not closed.any():
        raise InputError.at(path, None, "no pixel of this mask is occupied: check negate and occupied_thresh")
    if doubtful := np.count_nonzero(picture.where(costly) | (occupied[picture.levels] & ~closed)):
        warn(f"{path}: {doubtful:,} pixels of the mask are grey or transparent, so agents may enter them")
    return closed, affine


def _ros_picture(path: PathLike) -> tuple[dict[str, Entry], _Picture, np.ndarray]:
    """The keys with their defaults, the picture that they name, and its affine (2, 3)."""
    keys = _ros_keys(path)
    for key in keys.keys() - {*_REQUIRED_KEYS, *_DEFAULTS, "mode"}:
        hint = suggestion(key, [*_DEFAULTS, "mode"])
        warn(f"{path}, line {keys[key].line}: the key {quoted(key)} is ignored: {hint}")
    for key, default in _DEFAULTS.items():
        if key not in keys:
            warn(f"{path}: there is no {key}, so it is taken as {default}")
            keys[key] = Entry(default, key, path, 0)
    keys.setdefault("mode", Entry(_MODES[0], "mode", path, 0))
    resolution = keys["resolution"].number()
    if not 1e-6 <= resolution <= 1e6:
        raise keys["resolution"].error(f"resolution must be a positive length in metres, not {resolution:g}")
    x, y, yaw = _origin(keys["origin"])
    image = _image_path(path, keys)
    if image != Path(path).parent / keys["image"].text():
        warn(f"{path}: the image {quoted(keys['image'].text())} does not exist, so {image} is used")
    picture = _read_picture(image)

    # The origin is the outer corner of the bottom-left pixel, and the map turns about it.
    turn = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
    affine = resolution * turn @ np.array([[1, 0, 0.5], [0, -1, len(picture.levels) - 0.5]])
    affine[:, 2] += (x, y)
    return keys, picture, affine


def read_half_made(path: PathLike) -> tuple[GridMap, np.ndarray]:
    """A ROS map with its unmapped pixels taken as free, and which those are (rows, columns)."""
    if not is_ros_map(path):
        raise InputError.at(path, None, "only a ROS map tells unmapped ground from walls: give its YAML file")
    keys, picture, affine = _ros_picture(path)
    free, mode = _ros_free_pixels(path, keys, picture, True)[0], keys["mode"].choice(_MODES)
    byte = np.round(picture.shades * 255)
    unknown = byte > 100 if mode == "raw" else abs(byte - _UNKNOWN_GREY) <= _GREY_SPREAD
    if mode == "trinary":
        occupancy = picture.shades if keys["negate"].truth() else 1 - picture.shades
        unknown |= occupancy <= keys["occupied_thresh"].number()
    unmapped = ~free & ~picture.where(~unknown)
    return GridMap(free | unmapped, affine, Frame("metres")), unmapped


def _origin(entry: Entry) -> tuple[float, float, float]:
    parts = entry.items()
    if len(parts) != 3:
        raise entry.error("origin must be [x, y, yaw]")
    where = f"{entry.path}, line {entry.line}"
    # map_saver writes this for a map without an orientation.
    if isinstance(parts[2].value, str) and parts[2].value.casefold().lstrip("+-.") == "nan":
        warn(f"{where}: the yaw is not a number, so it is taken as 0")
        return parts[0].number(), parts[1].number(), 0.0
    x, y, yaw = (part.number() for part in parts)
    if abs(math.remainder(yaw, math.tau)) > 1e-4:
        warn(
            f"{where}: the map is turned by its yaw of {yaw:g}, which Nav2's costmap ignores. "
            "For positions that agree with Nav2's, set the yaw to 0"
        )
    return x, y, yaw


def _ros_keys(path: PathLike) -> dict[str, Entry]:
    keys = read_yaml(path).mapping()
    for key in _REQUIRED_KEYS:
        if key not in keys:
            raise InputError.at(path, None, f"a ROS map needs the key `{key}`")
    return keys


def _image_path(path: PathLike, keys: dict[str, Entry]) -> Path:
    named = Path(path).parent / keys["image"].text()
    # map_saver writes absolute paths, which break as soon as the pair of files is copied.
    beside = Path(path).parent / keys["image"].text().replace("\\", "/").rpartition("/")[2]
    try:
        return next(candidate for candidate in (named, beside) if candidate.is_file())
    except (StopIteration, OSError):
        raise keys["image"].error(f"the image {named} does not exist") from None


def _ros_free_pixels(
    path: PathLike, keys: dict[str, Entry], picture: _Picture, avoid_unknown: bool | None
) -> tuple[np.ndarray, np.ndarray | None]:
    mode, negate = keys["mode"].choice(_MODES), keys["negate"].truth()
    free_below, occupied_above = keys["free_thresh"].number(), keys["occupied_thresh"].number()
    if not 0 <= free_below <= occupied_above <= 1:
        raise keys["free_thresh"].error(
            f"0 <= free_thresh <= occupied_thresh <= 1 must hold, but they are {free_below:g} "
            f"and {occupied_above:g}"
        )
    byte = np.round(picture.shades * 255)
    unknown = None
    if mode == "raw":  # the pixel is the occupancy in percent, and above 100 is unknown
        if negate:
            warn(f"{path}: negate has no effect in raw mode, as in Nav2")
        is_free = (byte == 0) | (byte / 100 < free_below)
    else:
        is_free = (picture.shades if negate else 1 - picture.shades) < free_below
        is_grey = abs(byte - _UNKNOWN_GREY) <= _GREY_SPREAD
        if avoid_unknown:
            is_free &= ~is_grey
        # Under the usual threshold, the few pixels just lighter than the grey are the edges of the floor.
        darkness = _UNKNOWN_GREY / 255 if negate else 1 - _UNKNOWN_GREY / 255
        if darkness < free_below and (grey := picture.where(is_free & is_grey)).any():
            unknown = grey
        if unknown is not None and avoid_unknown is None:
            warn(
                f"{path}: with free_thresh {free_below:g}, {unknown.sum():,} pixels of the grey that "
                f"usually means unknown ({_UNKNOWN_GREY}) count as free: keep agents off them with "
                f"{option('avoid_unknown', True)}, or allow them with {option('enter_unknown', True)}"
            )
    free = picture.where(is_free)
    if not free.any():
        raise InputError.at(path, None, "no pixel is free: check negate, mode and free_thresh")
    return free, unknown


def _read_picture(path: PathLike) -> _Picture:
    from PIL import Image

    content = io.BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # our own limit follows
            with Image.open(content, formats=_FORMATS) as image:
                check_map_size(path, image.height, image.width)
                return _levels(image)
    except TooLargeError:
        raise
    except Image.DecompressionBombError as error:
        size = str(error).partition(" exceeds")[0].lower()
        raise TooLargeError(
            f"{path}: the {size} is past the limit of {MAX_MAP_CELLS:,}: crop it or scale it down"
        ) from None
    except Image.UnidentifiedImageError:
        raise InputError.at(path, None, "not a PGM, PNG, BMP, JPEG, GIF, TIFF or WebP image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError.at(path, None, f"the image is cut short or unreadable ({error})") from None


def _levels(image: Any) -> _Picture:
    if image.mode == "F" or image.mode.startswith("I"):
        levels = np.asarray(image)
        if image.mode == "F" or levels.min() < 0 or levels.max() > 65535:
            raise ValueError("its pixels are not 8-bit or 16-bit whole numbers")
        return _Picture(levels, 65535, levels != image.info.get("transparency", -1))
    if image.mode in ("1", "L") and not image.has_transparency_data:
        return _Picture(np.asarray(image.convert("L")), 255, True)
    pixels = np.asarray(image.convert("RGBA"))
    # ROS takes the plain mean of the colours, not their luminance.
    total = pixels[..., 0].astype(np.uint16) + pixels[..., 1] + pixels[..., 2]
    return _Picture(total, 3 * 255, pixels[..., 3] == 255)
