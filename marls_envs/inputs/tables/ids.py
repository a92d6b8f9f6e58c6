"""Ids, which stay text: `007` is not `7`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import chain

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import quoted
from marls_envs.inputs.tables.cells import StoredNumbers
from marls_envs.inputs.tables.table import clean_id

_MOST_TYPED = 10_000
_AS_FLOAT = re.compile(r"-?(0|[1-9][0-9]*)\.0")


def whole_id(name: str) -> str:
    """`2` for `2.0`, which is how pandas writes the ids of a column that has held a gap."""
    return name[:-2] if name.endswith(".0") and _AS_FLOAT.fullmatch(name) else name


def numbered(cells: Sequence[str], path: PathLike, lines: Sequence[int]) -> tuple[list[str], np.ndarray]:
    """The different ids in the order that they appear, and the index (N,) of each cell among them."""
    if isinstance(cells, StoredNumbers):
        names, indices = cells.distinct()
    else:
        ids: dict[str, int] = {}
        codes = {cell: ids.setdefault(clean_id(cell), len(ids)) for cell in dict.fromkeys(cells)}
        names, indices = list(ids), np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
    if "" in names:
        raise InputError.at(path, lines[int(np.argmax(indices == names.index("")))], "an id is missing")
    return names, indices


def numbered_places(
    columns: Sequence[Sequence[str]], path: PathLike, lines: Sequence[int]
) -> list[tuple[list[str], np.ndarray]]:
    """Each column `numbered`, where `2.0` is one place with any `2`. Warns of ids that are alike."""
    spellings, codes = zip(*(numbered(cells, path, lines) for cells in columns), strict=True)
    places = []
    for names, indices in zip(unify_spelling(*spellings), codes, strict=True):
        ids: dict[str, int] = {}
        merged = np.array([ids.setdefault(name, len(ids)) for name in names])
        places.append((list(ids), merged[indices]))
        _warn_if_alike(ids, path)
    return places


def _warn_if_alike(names: Collection[str], path: PathLike) -> None:
    """Warn of ids that differ only in case or spacing, as typed ones may. Long lists come from programs."""
    if len(names) > _MOST_TYPED:
        return
    first: dict[str, str] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if len(plain) > 2 and first.setdefault(plain, name) != name:
            cause = f"{quoted(first[plain])} and {quoted(name)} are read as two places"
            warn(f"{path}: {cause}. If they are one, spell them alike")
            return


def unify_spelling(*lists: list[str]) -> Sequence[list[str]]:
    """The lists of ids, without the `.0` of any if some id is written both with it and without."""
    floats = {name[:-2] for name in chain(*lists) if name.endswith(".0") and whole_id(name) != name}
    if floats and not all(map(floats.isdisjoint, lists)):
        return [list(map(whole_id, names)) for names in lists]
    return lists
