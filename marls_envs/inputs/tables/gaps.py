"""What a gap or a stand-in among distances means: no route, a place's own distance, or the way back."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import check_memory
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.tables.columns import choose

_NEGATIVE_MARKERS = [-1, *(1 - 10**digits for digits in range(1, 10)), -(2**31)]
_LARGE_MARKER = re.compile(r"9{3,}(\.9+)?|10{5,}|32767|65535|214748364(7|8|\.7)|429496729[56]")


def without_markers(values: np.ndarray, path: PathLike, settings: Mapping[str, str]) -> np.ndarray:
    """Distances of any shape, with infinity for NaN and for the numbers that stand for no route."""
    values = np.where(np.isnan(values), np.inf, values)
    if (given := settings.get("unreachable")) is not None:
        if given.casefold() != "none":
            try:
                values[values == float(given)] = np.inf
            except ValueError:
                raise ValueError(f"unreachable takes a number or none, not {quoted(given)}") from None
        return values
    negative = np.unique(values[values < 0])
    if len(negative) == 1 and negative[0] in _NEGATIVE_MARKERS and ((values >= 0) & (values < np.inf)).any():
        warn(
            f'{path}: {negative[0]:.0f} is read as "no route", {counted(int((values < 0).sum()), "time")}. '
            f"Confirm that with {choose(f'unreachable={negative[0]:.0f}')}"
        )
        values[values < 0] = np.inf
    largest = float(values.max(initial=0, where=values < np.inf))
    text = repr(largest).removesuffix(".0")
    if largest >= 1e15 or _LARGE_MARKER.fullmatch(text):
        rest = values.max(initial=0, where=values < largest)
        if 0 < rest < largest / (10 if largest < 9999 or text[0] == "1" else 2):
            warn(
                f'{path}: {text} looks like "no route", but is read as a distance; '
                f"the next largest is {rest:g}. "
                f"Say which it is with {choose(f'unreachable={text}')} or {choose('unreachable=none')}"
            )
    return values


def filled(
    matrix: np.ndarray, sites: list[str], points: list[str], path: PathLike, settings: Mapping[str, str]
) -> tuple[np.ndarray, list[str], list[str], list[str]]:
    """The matrix (sites, points) with a missing triangle and diagonal put in, its ids, and what was done."""
    done: list[str] = []
    shared = set(sites).intersection(points)
    if settings.get("gaps") == "unreachable" or not shared:
        return matrix, sites, points, done
    # A table with each pair once lacks the last place among its sites, and the first among its points.
    places = list(dict.fromkeys(sites + points))
    few = len(places) <= min(len(sites), len(points)) + 1
    # Where the sites are just some of the points, the way back would make sites of the rest.
    asked = "gaps" in settings and not len(shared) == min(matrix.shape) < len(places)
    if asked or (few and (np.isinf(matrix) | (matrix == 0)).mean() > 0.2):
        check_memory(40.0 * len(places) ** 2, f"the distances among {len(places):,} places", "keep fewer")
        square = np.full((len(places), len(places)), np.inf)
        square[np.ix_(_among(sites, places), _among(points, places))] = matrix
        if (whole := _mirrored(square, asked)) is not None:
            matrix, sites, points, shared = whole, places, places, set(places)
            done.append("each pair is given one way only, so the way back is taken to be as long")
    own = _among(list(shared), sites), _among(list(shared), points)
    if settings.get("unreachable") == "0":  # but for a place's own distance
        matrix[own] = np.where(np.isinf(matrix[own]), 0, matrix[own])
    elif "unreachable" not in settings and len(shared) == max(matrix.shape) > 2:
        _warn_of_zeros(matrix, path)
    lacking = np.isinf(matrix[own])
    if lacking.any() and ("gaps" in settings or (lacking.all() and _are_same_places(matrix, own, shared))):
        matrix[own] = np.where(lacking, 0, matrix[own])
        done.append("the distance from a place to itself is missing, and taken to be 0")
    if done and "gaps" not in settings:
        warn(
            f"{path}: {'; '.join(done)}. Confirm that with {choose('gaps=fill')}, "
            f"or keep the table as it is with {choose('gaps=unreachable')}"
        )
    return matrix, sites, points, done


def _warn_of_zeros(square: np.ndarray, path: PathLike) -> None:
    count = len(square)
    zeros = square.size - np.count_nonzero(square) - count
    # Places that coincide have equal rows. Zeros that are not like that stand for missing links.
    if (
        zeros > count * (count - 1) / 4
        and len(np.unique(square, axis=0)) > count * count / (zeros + count) + 1
    ):
        warn(
            f'{path}: {zeros:,} zeros between different places look like "no route", '
            "but are read as distances. "
            f"Say which they are with {choose('unreachable=0')} or {choose('unreachable=none')}"
        )


def _are_same_places(matrix: np.ndarray, own: tuple[list[int], list[int]], shared: set[str]) -> bool:
    """Whether shared ids mean the same places. Sites and points numbered from 1 share them by chance."""
    if len(shared) <= max(1, min(matrix.shape) / 2):
        return False
    if not all(name.isdigit() and len(name) < 5 for name in shared):
        return True
    among = matrix[np.ix_(*own)]
    given = np.isfinite(among)
    mutual = given & given.T & np.isclose(among, among.T, rtol=0.2)
    return bool(
        mutual.sum() > given.sum() / 2 or (len(shared) > 2 and given.sum() == given.size - len(shared))
    )


def _among(names: list[str], ids: list[str]) -> list[int]:
    index = {name: place for place, name in enumerate(ids)}
    return [index[name] for name in names]


def _mirrored(square: np.ndarray, asked: bool) -> np.ndarray | None:
    """The whole of a matrix that is one triangle, with gaps or zeros in the other."""
    count, own = len(square), square.diagonal()
    if not asked and own[np.isfinite(own)].any():
        return None  # equal ids, but not the same places
    apart = ~np.eye(count, dtype=bool)
    for half in (np.tri(count, k=-1, dtype=bool), np.tri(count, k=-1, dtype=bool).T):
        if count > 2 and not square[half].any() and square.T[half].all() and np.isfinite(square).all():
            return np.where(half, square.T, square)
    given = np.isfinite(square) & apart
    one_sided = not (np.tril(given).any() and np.triu(given).any())
    most = given.sum() >= count * (count - 1) / (4 if one_sided else 2)
    if given.any() and (asked or (count > 2 and most and not (given & given.T).any())):
        return np.where(np.isinf(square), square.T, square) if (given != given.T).any() else None
    return None
