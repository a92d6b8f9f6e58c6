"""How targets move: a Markov chain over L layers of the map's cells.

State `layer * R*C + cell` is a cell with a heading, or with whatever else a user's chain remembers.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.kernels import kernel
from marls_envs.common.limits import check_memory
from marls_envs.common.validation import as_csr, as_floats, check_entries
from marls_envs.model.hidden.maps import NO_ROOM, move_table

BAND_LENGTH, BAND_DIAGONALS = 128, 5


class Bands(NamedTuple):
    """A chain as pieces of its diagonals, which vectorise where a sparse matrix does not.

    ends: (B, 1 + D). Band b adds to the states from `ends[b, 0]` on, from those from `ends[b, 1 + d]` on.
    chances: float32 (B, D, `BAND_LENGTH`). They are 0 where a band reaches past the first or the last state.
    """

    ends: np.ndarray
    chances: np.ndarray


def random_walk(free: np.ndarray, speed: float, inertia: float, drift: np.ndarray) -> sparse.csr_array:
    """The chain of a target on the floor `free` (R, C). With inertia, its layers are the four headings.

    It moves with the chance `speed`: with the chance `inertia` straight on if it can, and otherwise to any
    open neighbour. Then the `drift` (2,), in rows and columns, carries it as far as walls and edges allow.
    """
    cells = np.flatnonzero(free)
    moves = move_table(np.where(free, 0, NO_ROOM).astype(np.uint8))[cells]
    is_open = moves[:, 1:] != cells[:, None]
    n_layers = 4 if inertia else 1
    straight = np.where(is_open, inertia, 0.0)[:, :n_layers, None]
    turns = np.where(is_open, 1 / np.maximum(is_open.sum(axis=1, keepdims=True), 1), 0.0)
    chances = speed * (straight * np.eye(n_layers, 4) + (1 - straight) * turns[:, None])
    layers = free.size * np.arange(n_layers)
    chain = _chain_of(cells[:, None] + layers, moves[:, None, 1:] + np.resize(layers, 4), chances, free.size)
    for cells_a_step, (back, forth) in zip(drift, ((1, 2), (3, 4)), strict=True):
        ahead = moves[:, None, [forth if cells_a_step > 0 else back]] + layers[:, None]
        for carried in np.arange(abs(cells_a_step)):
            chance = np.array(min(abs(cells_a_step) - carried, 1.0))
            chain = chain @ _chain_of(cells[:, None] + layers, ahead, chance, free.size)
    return chain


def _chain_of(states: np.ndarray, ends: np.ndarray, chances: np.ndarray, n_cells: int) -> sparse.csr_array:
    """`states` (F, L) go to `ends` with `chances`, which broadcast to (F, L, J), and otherwise stay."""
    starts, ends, chances = np.broadcast_arrays(states[..., None], ends, chances)
    stays = 1 - chances.sum(axis=-1)
    data = np.append(chances, np.where(stays > 1e-12, stays, 0))
    places = np.append(starts, states), np.append(ends, states)
    chain = sparse.csr_array((data, places), shape=(n_cells * states.shape[1],) * 2)
    chain.eliminate_zeros()
    return chain


def checked_chain(matrix: Any, free: np.ndarray) -> sparse.csr_array:
    """A user's matrix as a chain. Its states are all the cells, or one or more layers of the free ones."""
    matrix = matrix if sparse.issparse(matrix) else as_floats(matrix, "motion")
    floor, size = np.flatnonzero(free), matrix.shape[0] if matrix.ndim else 0
    if matrix.shape != (size, size) or not size or (size != free.size and size % len(floor)):
        raise ValueError(
            f"motion has shape {matrix.shape}. It must be square, with a row for each of the {len(floor):,} "
            f"free cells, for each of all the {free.size:,} cells, or for several layers of the free cells"
        )
    matrix = as_csr(matrix, "motion")
    check_entries(matrix, lambda row, column: f"motion[{row}, {column}]")
    n_layers = 1 if size == free.size else size // len(floor)
    layered = (free.size * np.arange(n_layers)[:, None] + floor).ravel()
    states = np.arange(size) if size == free.size else layered
    on_floor, totals = free.ravel()[states % free.size], matrix.sum(axis=1)
    if (wrong := np.flatnonzero(on_floor & (abs(totals - 1) > 1e-6))).size:
        raise ValueError(f"row {wrong[0]} of motion sums to {totals[wrong[0]]:.9g}, not 1")
    entries = matrix.tocoo()
    kept = on_floor[entries.row]
    rows, ends = entries.row[kept], entries.col[kept]
    if (wrong := np.flatnonzero(~on_floor[ends])).size:
        raise ValueError(f"motion[{rows[wrong[0]]}, {ends[wrong[0]]}] leads a target into a wall")
    places = states[rows], states[ends]
    return sparse.csr_array((entries.data[kept] / totals[rows], places), shape=(n_layers * free.size,) * 2)


def bands_of(chain: sparse.csr_array) -> Bands:
    entries, size = chain.tocoo(), chain.shape[0]
    blocks, within = np.divmod(entries.col.astype(np.int64), BAND_LENGTH)
    span = size + BAND_LENGTH
    keys, diagonal = np.unique(blocks * span + entries.row - within + BAND_LENGTH, return_inverse=True)
    blocks, sources = np.divmod(keys, span)
    place = (np.arange(len(keys)) - np.searchsorted(blocks, blocks)) % BAND_DIAGONALS
    band = np.cumsum(place == 0) - 1
    shape = band[-1] + 1, BAND_DIAGONALS, BAND_LENGTH
    check_memory(4 * np.prod(shape, dtype=float), "the targets' motion", "give it fewer long jumps")
    bands = Bands(np.zeros((shape[0], 1 + BAND_DIAGONALS), np.int32), np.zeros(shape, np.float32))
    bands.ends[band, 0], bands.ends[band, 1 + place] = blocks * BAND_LENGTH, sources - BAND_LENGTH
    bands.chances[band[diagonal], place[diagonal], within] = entries.data
    return bands


@kernel
def next_target_states(chains: tuple, slots: np.ndarray, states: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """(N, T): a step from `states` (N, T), by uniform `draws`. Team n's CSR chain is row `slots[n]`."""
    first, ends, chances = chains
    moved = np.empty_like(states)
    for team, slot in enumerate(slots):
        for target, state in enumerate(states[team]):
            entry, draw = first[slot, state], draws[team, target]
            while entry < first[slot, state + 1] - 1 and draw >= chances[slot, entry]:
                entry, draw = entry + 1, draw - chances[slot, entry]
            moved[team, target] = ends[slot, entry]
    return moved
