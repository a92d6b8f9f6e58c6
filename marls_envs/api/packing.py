"""Problems as flat arrays, side by side, so that one kernel serves teams that are in different ones."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from marls_envs.api.masks import distinct_actions
from marls_envs.api.raster import SceneRaster
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.stack import Rows

_NONE = np.zeros(0)
_NO_ROWS = Rows(np.zeros(0, np.uint64), np.zeros(0, np.uint32), _NONE)
_SPARE = 1.25


class PackedModel(NamedTuple):
    """Each field is flat. In an `InstanceBuffer` each has a row for every slot, with spare room at its end.

    What a problem does not have is empty: the items of a reward without any, or a raster without coordinates.
    """

    sizes: np.ndarray
    """S, M, the rows of `weights` (1 or H), and the raster's rows and columns."""
    starts: np.ndarray
    homes: np.ndarray
    """(K, 2), on the raster."""
    last_steps: np.ndarray
    which: np.ndarray
    move_first: np.ndarray
    move_to: np.ndarray
    move_chance: np.ndarray
    masks: np.ndarray
    """(distinct transition matrices, S, A)."""
    first_row: np.ndarray
    level_first: np.ndarray
    level_item: np.ndarray
    level: np.ndarray
    weights: np.ndarray
    """(1 or H, M), in units of reward."""
    places: np.ndarray
    """(S,): each state's index among the places that all instances share."""
    positions: np.ndarray
    """(S, 2), in [-1, 1]."""
    cells: np.ndarray
    """(S, 2), on the raster."""
    ahead: np.ndarray
    """(S, A, 2): off a grid, where each action leads."""
    item_cells: np.ndarray
    walls: np.ndarray
    free: np.ndarray
    """(rows + 1, columns + 1): the free cells above and to the left."""
    later: np.ndarray
    """(1 or H, M): the mean weight from each step on."""
    heaviest: np.ndarray
    """(1,): the most weight that one cell ever has."""
    ends: np.ndarray
    """(K,): each agent's end, or else its depot."""
    depots: np.ndarray
    place_xy: np.ndarray
    """(S, 2), if the rules have a distance to keep."""


Teams = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""N teams, as kernels take them: their slots (N,), states (N, K) and steps (N,), and `missed` (N, M or more),
the chance that each item is still to be found. A plain tuple is a microsecond quicker to pass."""


def widened(missed: np.ndarray, n_items: int) -> np.ndarray:
    """`missed`, with room for so many items."""
    more = n_items - missed.shape[1]
    return np.hstack([missed, np.ones((len(missed), more))]) if more > 0 else missed


def pack(mdp: TeamMDP) -> Any:
    """A `PackedModel`, or for a problem with a hidden state a `PackedWorld`."""
    if isinstance(mdp, HiddenProblem):
        return mdp.packed()
    reward, raster = mdp.reward, SceneRaster.of(mdp)
    table, weights = reward.item_table(), reward.item_weights()
    if weights is None:
        weights = np.zeros((1, 0))
    weights = (weights if reward.varies_by_step else weights[:1]) / reward.scale
    later = weights[::-1].cumsum(axis=0)[::-1] / np.arange(len(weights), 0, -1)[:, None]
    rows, columns = raster.free.shape
    free = np.zeros((rows + 1, columns + 1), np.int32)
    free[1:, 1:] = raster.free.cumsum(axis=0).cumsum(axis=1)
    heaviest = 0.0
    if len(raster.item_cells) == weights.shape[1] > 0:
        cell_at_step = np.arange(len(weights))[:, None] * raster.free.size + raster.item_cells
        cells = np.unique(cell_at_step, return_inverse=True)[1] if cell_at_step.max() > 1e6 else cell_at_step
        heaviest = np.bincount(cells.ravel(), weights.ravel()).max()
    cells = raster.cells.astype(np.int32)
    fields = (
        np.array([mdp.n_states, weights.shape[1], len(weights), rows, columns]),
        mdp.starts,
        cells[mdp.homes] if len(cells) else cells,
        mdp.last_steps,
        mdp.dynamics.which,
        *mdp.dynamics.rows,
        distinct_actions(mdp),
        np.zeros(0, np.int64) if table is None else table.first_row.astype(np.int64),
        *(_NO_ROWS if table is None else table.levels),
        weights,
        raster.places,
        raster.positions.astype(np.float32),
        cells,
        raster.ahead.astype(np.float32),
        raster.item_cells.astype(np.uint32),
        (~raster.free).view(np.uint8),
        free,
        later.astype(np.float32),
        np.array([heaviest or 1.0]),
        mdp.homes,
        mdp.depots,
        np.asarray(mdp.scene.place_xy, float) if mdp.scene and mdp.rules.separation else _NONE,
    )
    return PackedModel(*(np.ravel(field) for field in fields))


def size_of(packed: Any) -> float:
    """The bytes that a slot for problems like this one takes."""
    return _SPARE * sum(field.nbytes for field in packed)


class InstanceBuffer:
    """Numbered slots that each hold a packed problem. `fields` is replaced when a larger one arrives."""

    def __init__(self, n_slots: int, like: Any) -> None:
        self._spare = _SPARE if n_slots > 1 else 1
        self.filled = np.zeros(n_slots, bool)
        self.fields = type(like)(*(self._room(field) for field in like))

    def put(self, slot: int, packed: Any) -> None:
        fields = list(self.fields)
        for index, (rows, field) in enumerate(zip(self.fields, packed, strict=True)):
            if len(field) > rows.shape[1]:
                fields[index] = self._room(field)
                fields[index][self.filled, : rows.shape[1]] = rows[self.filled]
            fields[index][slot, : len(field)] = field
        self.fields = type(packed)(*fields)
        self.filled[slot] = True

    def _room(self, field: np.ndarray) -> np.ndarray:
        return np.zeros((len(self.filled), int(len(field) * self._spare)), field.dtype)


class PackedTeams:
    """The packed problems of N teams: team n's is in slot `slots[n]` of `buffer`."""

    def __init__(self, buffer: InstanceBuffer, slots: np.ndarray) -> None:
        self.buffer, self.slots = buffer, slots

    @staticmethod
    def of(mdp: TeamMDP, n_teams: int) -> PackedTeams:
        """One problem for them all."""
        buffer = InstanceBuffer(1, packed := pack(mdp))
        buffer.put(0, packed)
        return PackedTeams(buffer, np.zeros(n_teams, np.int64))
