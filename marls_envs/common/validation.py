"""Checks on users' arrays, with errors that name the place."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

Chosen = TypeVar("Chosen")


def as_floats(values: Any, name: str) -> np.ndarray:
    """`values` as a dense float array. It may share memory with the argument."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None


def as_csr(matrix: Any, name: str) -> sparse.csr_array:
    """A private, canonical copy of a two-dimensional matrix."""
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {matrix.dtype}")
    copy = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    try:
        copy.check_format()  # kernels do not check their indices
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy


def first_outside(values: np.ndarray, low: float, high: float) -> int | None:
    """The flat index of the first value that is not a finite number in [low, high]."""
    high = min(high, float(np.finfo(float).max))
    low = max(low, float(np.finfo(float).min))
    if values.size == 0 or (values.min() >= low and values.max() <= high):
        return None
    return int(np.argmin((values >= low) & (values <= high)))


def check_range(values: np.ndarray, name: str, low: float = -np.inf, high: float = np.inf) -> None:
    if (flat := first_outside(values, low, high)) is not None:
        place = ", ".join(str(int(index)) for index in np.unravel_index(flat, values.shape))
        raise ValueError(f"{name}{place and f'[{place}]'} {_complaint(values.flat[flat], low, high)}")


def check_entries(matrix: sparse.csr_array, describe: Callable[[int, int], str]) -> None:
    """Every entry is a probability. `describe(row, column)` names one that is not."""
    if (entry := first_outside(matrix.data, 0.0, 1.0 + 1e-6)) is not None:
        row = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
        raise ValueError(
            f"{describe(row, int(matrix.indices[entry]))} {_complaint(matrix.data[entry], 0, 1)}"
        )
    np.minimum(matrix.data, 1.0, out=matrix.data)


def checked_number(value: Any, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, not {value!r}")
    check_range(np.array(float(value)), name, low, high)
    return float(value)


def choose(options: Mapping[str, Chosen], key: Any, name: str) -> Chosen:
    if not isinstance(key, str) or key not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; not {key!r}")
    return options[key]


def as_indices(values: Any, name: str, size: int) -> np.ndarray:
    """`values` as whole numbers in 0..size-1."""
    array = values if isinstance(values, np.ndarray) else as_floats(values, name)
    if array.dtype.kind not in "iu":
        array = as_floats(array, name)
        check_range(array, name)
        if (array != np.round(array)).any():
            raise ValueError(f"{name} must be whole numbers, not {array[array != np.round(array)].flat[0]}")
    check_range(array, name, 0, size - 1)
    return array if array.dtype.kind in "iu" else array.astype(np.int64)


def _complaint(value: float, low: float, high: float) -> str:
    if not np.isfinite(value):
        return f"is {'NaN' if np.isnan(value) else value}: it must be a finite number"
    if high == np.inf:
        return f"is {value:g}: it must " + ("not be negative" if low == 0 else f"be at least {low:g}")
    return f"is {value:g}, out of range: it must lie between {low:g} and {high:g}"
