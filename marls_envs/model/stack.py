"""Sparse matrices of one shape, stored one above another in the form that kernels take."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Rows(NamedTuple):
    """CSR arrays with fixed types, so that a kernel compiles once.

    The indices are unsigned, which spares kernels the check for negative ones.
    """

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Rows:
        indices = np.ascontiguousarray(matrix.indices, dtype=np.int32).view(np.uint32)
        return cls(matrix.indptr.astype(np.uint64), indices, np.ascontiguousarray(matrix.data, dtype=float))

    def matrix(self, first: int, n_rows: int, n_columns: int) -> sparse.csr_array:
        """Rows `first..first + n_rows` as a matrix that shares this memory."""
        indptr = self.indptr[first : first + n_rows + 1].astype(np.int64)
        entries = slice(indptr[0], indptr[-1])
        indptr = (indptr - indptr[0]).astype(np.int32 if indptr[-1] < 2**31 else np.int64)
        parts = self.data[entries], self.indices[entries].view(np.int32), indptr
        return sparse.csr_array(parts, shape=(n_rows, n_columns))


def stack_distinct(matrices: Sequence[sparse.csr_array]) -> tuple[Rows, np.ndarray]:
    """Stack canonical matrices, equal ones once. Also return the place of each in the stack."""
    if len(matrices) == 1:
        return Rows.of(matrices[0]), np.zeros(1, np.int64)
    places: dict[bytes, int] = {}
    distinct: list[sparse.csr_array] = []
    which = np.empty(len(matrices), np.int64)
    for index, matrix in enumerate(matrices):
        digest = hashlib.blake2b()
        for part in Rows.of(matrix):
            digest.update(part.data)
        which[index] = places.setdefault(digest.digest(), len(places))
        if which[index] == len(distinct):
            distinct.append(matrix)
    return Rows.of(sparse.vstack(distinct, format="csr")), which
