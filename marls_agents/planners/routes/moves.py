"""The annealer's inner loop: propose a change to one or two walks, price it, and keep it or not.

Every move is written as a list of *pieces*: stretches of the present walks, forwards or backwards, and
of a spare row that holds new states. Shortest paths join the pieces, so a move needs no table of
distances and is valid on any graph. Only the states that come or go are priced.

`anneal`, at the end, calls `_propose`, `_join` and `_try_move` in turn. They share a file because numba's
cache does not notice a change in another. Small numbers in a proposal only set the scale of a random draw.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from marls_agents.planners.routes.graph import MoveGraph, Walks
from marls_agents.planners.routes.visibility import VisibilityTable
from marls_agents.results.travel import STRAIGHT
from marls_envs.common.kernels import kernel, subkernel

MOST_PIECES = 24
_OWNER, _ROW, _FIRST, _LAST = range(4)
N_PIECES, SPARE_USED, STAMP, WORK = range(4)
VALUE, BEST_VALUE, BEST_LENGTH = range(3)

_REROUTE, _SHIFT, _INSERT, _RELOCATE_STRETCH, _RELOCATE_LOOP, _REVERSE = range(6)


class MoveOdds(NamedTuple):
    """How often each move is drawn. The last three start from two nearby visits; if those are by different
    agents, the move is an exchange."""

    reroute: int = 40
    shift: int = 8
    insert: int = 8
    relocate_stretch: int = 10
    relocate_loop: int = 20
    reverse: int = 13
    drop_loop: int = 1


class WalkState(NamedTuple):
    """The walks of the moment, and the best so far.

    walks: (K + 1, capacity), the last row being spare.  lengths: (K,).  exposed: (M,).

    visitor, visit: (S,), an agent that passes each state, or -1, and roughly where in its walk.
    best, best_lengths: the best walks that were met.  changed: (K,), which walks differ from those.
    totals: indexed by VALUE, BEST_VALUE and BEST_LENGTH.
    """

    walks: np.ndarray
    lengths: np.ndarray
    exposed: np.ndarray
    visitor: np.ndarray
    visit: np.ndarray
    best: np.ndarray
    best_lengths: np.ndarray
    changed: np.ndarray
    totals: np.ndarray

    @classmethod
    def of(cls, walks: Walks, capacity: int, n_states: int, exposed: np.ndarray, value: float) -> WalkState:
        table, lengths = np.zeros((len(walks) + 1, capacity), np.int32), np.array(list(map(len, walks)))
        for row, walk in zip(table, walks, strict=False):
            row[: len(walk)] = walk
        return cls(
            walks=table,
            lengths=lengths,
            exposed=exposed,
            visitor=np.full(n_states, -1, np.int32),
            visit=np.zeros(n_states, np.int32),
            best=table[:-1].copy(),
            best_lengths=lengths.copy(),
            changed=np.zeros(len(walks), bool),
            totals=np.array([value, value, lengths.max()]),
        )

    def walks_of(self, agents: Iterable[int]) -> Walks:
        return [self.walks[agent, : self.lengths[agent]].copy() for agent in agents]


class Buffers(NamedTuple):
    """Working memory for one move.

    counts: indexed by N_PIECES to WORK.  pieces, joined: (MOST_PIECES, 4), before and after joining.

    changes: (2 MOST_PIECES, 4), the stretches that come (as _OWNER i) or go (as ~i).
    marks, parents, queues: (2, S), for searching from both sides.  built: (2, capacity), the new walks.
    """

    random: np.ndarray
    counts: np.ndarray
    pieces: np.ndarray
    joined: np.ndarray
    changes: np.ndarray
    marks: np.ndarray
    parents: np.ndarray
    queues: np.ndarray
    built: np.ndarray

    @classmethod
    def of(cls, n_states: int, capacity: int, rng: np.random.Generator) -> Buffers:
        return cls(
            random=rng.integers(1, 2**63, 1, np.uint64),
            counts=np.zeros(4, np.int64),
            pieces=np.zeros((MOST_PIECES, 4), np.int64),
            joined=np.zeros((MOST_PIECES, 4), np.int64),
            changes=np.zeros((2 * MOST_PIECES, 4), np.int64),
            marks=np.zeros((2, n_states), np.int64),
            parents=np.zeros((2, n_states), np.int32),
            queues=np.zeros((2, n_states), np.int32),
            built=np.zeros((2, capacity), np.int32),
        )


class Energy(NamedTuple):
    """The terms of the energy, sum_i cost_i + turn_price * turns - value. With x = length_i - limits[i],

        cost_i = prices[i] (x + x^2 / (2 softness)) + overrun_price max(x, 0),

    continued as a straight line where its slope has fallen to a fifth. No move takes the value below
    `floor`. Walks are recorded as the best if they are within the limits and of more value; or, given a
    finite `goal`, if they reach it and the longest is shorter. No walk may grow past its `caps`.

    span: about how many moves a sensor sees across.  targets: states from which something is left to find.
    odds: the running sums of a `MoveOdds`.
    """

    prices: np.ndarray
    limits: np.ndarray
    softness: float
    temperature: float
    caps: np.ndarray
    span: int
    targets: np.ndarray
    odds: np.ndarray
    overrun_price: float = 0.0
    turn_price: float = 0.0
    floor: float = -np.inf
    goal: float = np.inf


@subkernel
def _below(buffers: Buffers, count: int) -> int:
    """A whole number in 0..count-1, from Knuth's linear congruential generator."""
    buffers.random[0] = buffers.random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(buffers.random[0] >> np.uint64(33)) * count >> 31)


@subkernel
def _few(buffers: Buffers, most: int) -> int:
    """A whole number in 0..most-1; small ones are likelier."""
    return _below(buffers, 1 + _below(buffers, most))


@subkernel
def _piece(buffers: Buffers, owner: int, row: int, first: int, last: int, backwards: bool) -> None:
    """Add positions first..last of a row, if there are any, to the new walk of `owner`."""
    if first <= last:
        piece = buffers.pieces[buffers.counts[N_PIECES]]
        piece[_OWNER], piece[_ROW] = owner, row
        piece[_FIRST], piece[_LAST] = (last, first) if backwards else (first, last)
        buffers.counts[N_PIECES] += 1


@subkernel
def _expose(
    views: VisibilityTable, state: WalkState, buffers: Buffers, agent: int, place: int, sign: int
) -> float:
    """Add or take away one view, and return the change in value."""
    row, top, change = views.first_row[agent] + place, len(views.missed) - 1, 0.0
    for entry in range(views.indptr[row], views.indptr[row + 1]):
        item = views.items[entry]
        had = state.exposed[item]
        state.exposed[item] = has = had + sign * views.exposure[entry]
        found = views.missed[np.uint64(min(had, top))] - views.missed[np.uint64(min(has, top))]
        change += views.weights[item] * found
    buffers.counts[WORK] += 2 + np.int64(views.indptr[row + 1] - views.indptr[row])
    return change


@subkernel
def _locate(state: WalkState, place: int) -> tuple[int, int]:
    """An agent that passes a state, and the position in its walk; (-1, -1) if none is known."""
    agent = np.int64(state.visitor[place])
    if agent >= 0:
        for tried in range(25):  # the walk may have shifted since it was indexed
            at = state.visit[place] + (tried + 1) // 2 * (1 - tried % 2 * 2)
            if 0 <= at < state.lengths[agent] and state.walks[agent, at] == place:
                return int(agent), at
    return -1, -1


@subkernel
def _nearby(
    graph: MoveGraph, state: WalkState, buffers: Buffers, span: int, agent: int, at: int
) -> tuple[int, int]:
    """Another visit near position `at` of a walk, by an agent that moves alike; or (-1, -1)."""
    successors = graph.successors[graph.kind[agent]]
    for _ in range(4):
        place, action = state.walks[agent, at], _below(buffers, successors.shape[1])
        for hop in range(span + 1 + _few(buffers, span + 1)):
            place = successors[place, action]
            other, there = _locate(state, place)
            if other >= 0 and (other != agent or abs(there - at) > hop + 1):
                return (other, there) if graph.kind[other] == graph.kind[agent] else (-1, -1)
            if _below(buffers, 2 * span) == 0:
                action = _below(buffers, successors.shape[1])
    return -1, -1


@subkernel
def _random_detour(
    graph: MoveGraph, state: WalkState, buffers: Buffers, agent: int, place: int, count: int
) -> None:
    """Put up to `count` states after `place` in the spare row, mostly in a straight line."""
    successors, spare = graph.successors[graph.kind[agent]], state.walks[-1]
    action = _below(buffers, successors.shape[1])
    for _ in range(count):
        if successors[place, action] == place or _below(buffers, count + 1) == 0:
            action = _below(buffers, successors.shape[1])
        spare[buffers.counts[SPARE_USED]] = place = successors[place, action]
        buffers.counts[SPARE_USED] += 1


@subkernel
def _greedy_detour(
    graph: MoveGraph,
    views: VisibilityTable,
    state: WalkState,
    buffers: Buffers,
    agent: int,
    place: int,
    count: int,
) -> None:
    """Put `place` in the spare row, and then up to `count` greedy moves, for as long as they find any."""
    successors, spare, top = graph.successors[graph.kind[agent]], state.walks[-1], len(views.missed) - 1
    used = 0
    while place >= 0:
        spare[used], here, place, best = place, place, -1, 0.0
        used += 1
        _expose(views, state, buffers, agent, here, 1)
        if used > count:
            break
        for to in successors[here]:
            row, gain = views.first_row[agent] + to, 0.0
            for entry in range(views.indptr[row], views.indptr[row + 1]):
                item = views.items[entry]
                gain += views.weights[item] * views.missed[min(state.exposed[item], top)]
            buffers.counts[WORK] += 2 + np.int64(views.indptr[row + 1] - views.indptr[row]) // 2
            if (gain := gain * (100 + _below(buffers, 20))) > best:
                best, place = gain, to
    for here in spare[:used]:
        _expose(views, state, buffers, agent, here, -1)
    buffers.counts[SPARE_USED] = used


@subkernel
def _splice(state: WalkState, buffers: Buffers, agent: int, before: int, after: int) -> None:
    """Put the spare row between two positions of a walk."""
    _piece(buffers, agent, agent, 0, before, False)
    _piece(buffers, agent, len(state.lengths), 0, buffers.counts[SPARE_USED] - 1, False)
    _piece(buffers, agent, agent, after, state.lengths[agent] - 1, False)


@subkernel
def _reroute(graph: MoveGraph, state: WalkState, buffers: Buffers, span: int, agent: int, at: int) -> None:
    """Replace a short stretch, by way of a random detour or not."""
    _random_detour(graph, state, buffers, agent, state.walks[agent, at], _few(buffers, 4 + span))
    _splice(state, buffers, agent, at, at + 1 + _few(buffers, 7 + 2 * span))


@subkernel
def _shift(graph: MoveGraph, state: WalkState, buffers: Buffers, span: int, agent: int, at: int) -> None:
    """Repeat a stretch's actions from one move to the side, or without the first: on a grid, move a lane."""
    successors, walk, spare = graph.successors[graph.kind[agent]], state.walks[agent], state.walks[-1]
    first = at + _below(buffers, 2)
    last = min(first + 1 + _few(buffers, 8 + 8 * span), state.lengths[agent] - 1)
    spare[0], used = successors[walk[at], _below(buffers, successors.shape[1])], 0
    if spare[0] != walk[at]:
        used = 1
    for step in range(first, last):
        action = 0
        while successors[walk[step], action] != walk[step + 1]:
            action += 1
        spare[used] = successors[spare[max(used - 1, 0)], action]
        used += 1
    buffers.counts[SPARE_USED] = used
    _splice(state, buffers, agent, at, max(last, at) + 1 + _below(buffers, 2))


@subkernel
def _insert(
    graph: MoveGraph, views: VisibilityTable, state: WalkState, buffers: Buffers, energy: Energy, budget: int
) -> None:
    """Make a detour to a state from which something is left to find, from a walk that passes near it."""
    target = energy.targets[_below(buffers, len(energy.targets))]
    rows = graph.kind[_below(buffers, len(graph.kind))] * graph.successors.shape[1]
    marks, queue, done, count = buffers.marks[0], buffers.queues[0], 0, 1
    buffers.counts[STAMP] += 1
    queue[0], marks[target] = target, buffers.counts[STAMP]
    agent, at, passed = -1, -1, _few(buffers, 4)
    while done < min(count, budget) and passed >= 0:
        place = queue[done]
        done += 1
        other, there = _locate(state, place)
        if other >= 0:
            agent, at, passed = other, there, passed - 1
        for before in graph.predecessors[
            graph.first_predecessor[rows + place] : graph.first_predecessor[rows + place + 1]
        ]:
            if marks[before] != buffers.counts[STAMP]:
                marks[before], queue[count] = buffers.counts[STAMP], before
                count += 1
    buffers.counts[WORK] += 8 * done
    if agent >= 0:
        _greedy_detour(graph, views, state, buffers, agent, target, _few(buffers, 1 << _below(buffers, 6)))
        room = 3 + 2 * energy.span
        _splice(state, buffers, agent, max(at - _few(buffers, room), 0), at + 1 + _few(buffers, room))


@subkernel
def _reverse(state: WalkState, buffers: Buffers, trim: int, agent: int, low: int, high: int) -> None:
    """2-opt: walk the stretch between two nearby visits the other way."""
    if low > 0 and high < state.lengths[agent] - 1 and _below(buffers, 2):
        low, high = low - 1, high - 1
    _piece(buffers, agent, agent, 0, max(low - _few(buffers, trim), 0), False)
    _piece(buffers, agent, agent, low + 1 + _few(buffers, trim), high - _few(buffers, trim), True)
    _piece(buffers, agent, agent, high + 1 + _few(buffers, trim), state.lengths[agent] - 1, False)


@subkernel
def _relocate(
    graph: MoveGraph,
    state: WalkState,
    buffers: Buffers,
    span: int,
    trim: int,
    agent: int,
    low: int,
    high: int,
) -> None:
    """Or-opt: cut out what lies between two positions, open it anywhere, and give it to a walk nearby."""
    if high - low < 2:
        return
    opening = low + 1 + _below(buffers, high - low - 1)
    if _below(buffers, 4) == 0:
        opening = low + 1 if _below(buffers, 2) else high - 1
    other, there = _nearby(graph, state, buffers, span, agent, opening)
    there = max(there - _below(buffers, 2), 0)
    if other < 0 or (other == agent and low <= there < high):
        return
    end, backwards = state.lengths[agent] - 1, _below(buffers, 2) == 0
    opening += _below(buffers, 2)
    if other != agent or there >= high:
        _piece(buffers, agent, agent, 0, low, False)
        _piece(buffers, agent, agent, high, end if other != agent else there, False)
    if other != agent or there < low:
        _piece(buffers, other, other, 0, there, False)
    halves = (opening + _few(buffers, trim), high - 1), (low + 1, opening - 1 - _few(buffers, trim))
    for half in range(2):
        first, last = halves[1 - half if backwards else half]
        _piece(buffers, other, agent, first, last, backwards)
    resume = there + 1 + _few(buffers, trim)
    if other == agent and there < low:
        _piece(buffers, agent, agent, resume, low, False)
        resume = high
    _piece(buffers, other, other, resume, state.lengths[other] - 1, False)


@subkernel
def _exchange(
    graph: MoveGraph,
    state: WalkState,
    buffers: Buffers,
    span: int,
    trim: int,
    agent: int,
    at: int,
    other: int,
    there: int,
) -> None:
    """2-opt* or cross-exchange: two agents that pass near each other swap tails, or stretches."""
    end, other_end = state.lengths[agent] - 1, state.lengths[other] - 1
    last, other_last, backwards = end, other_end, False
    if at < end and (graph.ends[agent] != graph.ends[other] or _below(buffers, 3) == 0):
        last = at + 1 + _few(buffers, end - at)
        met, other_last = _nearby(graph, state, buffers, span, agent, last)
        if met != other:
            return
        if other_last < there:
            there, other_last, backwards = other_last, there, True
    elif at == end and there == other_end:
        there, backwards = max(there - 1 - _few(buffers, 8 * span), 0), True
    there = max(there - _below(buffers, 2), 0)
    _piece(buffers, agent, agent, 0, max(at - _few(buffers, trim), 0), False)
    _piece(buffers, agent, other, there + 1 + _few(buffers, trim), other_last, backwards)
    _piece(buffers, agent, agent, last + 1, end, False)
    _piece(buffers, other, other, 0, max(there - _few(buffers, trim), 0), False)
    _piece(buffers, other, agent, at + 1 + _few(buffers, trim), last, backwards)
    _piece(buffers, other, other, other_last + 1, other_end, False)


@subkernel
def _propose(
    graph: MoveGraph, views: VisibilityTable, state: WalkState, buffers: Buffers, energy: Energy, budget: int
) -> None:
    """List the pieces of a random move, or none."""
    buffers.counts[N_PIECES] = buffers.counts[SPARE_USED] = 0
    agent, span = _below(buffers, len(state.lengths)), energy.span
    length = state.lengths[agent]
    at = _below(buffers, length)
    if graph.ends[agent] < 0 and _below(buffers, 12) == 0:
        at = max(length - 1 - _few(buffers, 4), 0)
    move, draw = 0, _below(buffers, energy.odds[-1])
    while draw >= energy.odds[move]:
        move += 1
    if move == _REROUTE:
        _reroute(graph, state, buffers, span, agent, at)
    elif move == _SHIFT:
        _shift(graph, state, buffers, span, agent, at)
    elif move == _INSERT:
        if len(energy.targets):
            _insert(graph, views, state, buffers, energy, budget)
    else:
        trim = 1 if _below(buffers, 2) else 2 + span
        other, there = agent, min(at + 2 + _few(buffers, 8 * span), length)
        if move != _RELOCATE_STRETCH:
            other, there = _nearby(graph, state, buffers, span, agent, at)
        elif _below(buffers, 8) == 0:
            there = length
        low, high = min(at, there), max(at, there)
        if other < 0:
            return
        if other != agent:
            _exchange(graph, state, buffers, span, trim, agent, at, other, there)
        elif move in (_RELOCATE_STRETCH, _RELOCATE_LOOP):
            _relocate(graph, state, buffers, span, trim, agent, low, high)
        elif move == _REVERSE:
            _reverse(state, buffers, trim, agent, low, high)
        else:
            _splice(state, buffers, agent, low, high)


@subkernel
def _leads(graph: MoveGraph, kind: int, start: int, end: int) -> bool:
    found = False
    for action in range(graph.successors.shape[2]):
        found |= graph.successors[kind, start, action] == end
    return found


@subkernel
def _connect(
    graph: MoveGraph, state: WalkState, buffers: Buffers, kind: int, start: int, end: int, budget: int
) -> bool:
    """Add to the spare row the states strictly between two on a random shortest path, searching from both.

    It fails if more than `budget` states would have to be searched.
    """
    successors, rows = graph.successors[kind], kind * graph.successors.shape[1]
    if _leads(graph, kind, start, end):
        return True
    marks, parents, queues = buffers.marks, buffers.parents, buffers.queues
    buffers.counts[STAMP] += 1
    stamp, turn = buffers.counts[STAMP], _below(buffers, 840)
    queues[0, 0], queues[1, 0], marks[0, start], marks[1, end] = start, end, stamp, stamp
    done, count, other_done, other_count, side, met = 0, 1, 0, 1, 0, -1
    while met < 0 and done < count and done + other_done < budget:
        layer = count
        while met < 0 and done < layer:
            place = queues[side, done]
            done += 1
            first = graph.first_predecessor[rows + place]
            degree = graph.first_predecessor[rows + place + 1] - first if side else successors.shape[1]
            index = turn * degree // 840
            for _ in range(degree):
                index = index + 1 if index + 1 < degree else 0
                to = graph.predecessors[first + index] if side else successors[place, index]
                if marks[side, to] != stamp:
                    marks[side, to], parents[side, to], queues[side, count] = stamp, place, to
                    count += 1
                    if marks[1 - side, to] == stamp:
                        met = to
                        break
        done, count, other_done, other_count, side = other_done, other_count, done, count, 1 - side
    buffers.counts[WORK] += 8 * (done + other_done)
    if met < 0:
        return False
    spare, used, place = state.walks[-1], buffers.counts[SPARE_USED], met
    for side in range(2):
        first, stop = used, end if side else start
        while place != stop:
            if used >= len(spare) - 1:
                return False
            spare[used], place = place, parents[side, place]
            used += 1
        if side == 0:
            for step in range((used - first) // 2):
                spare[first + step], spare[used - 1 - step] = spare[used - 1 - step], spare[first + step]
            place = parents[1, met]
    buffers.counts[SPARE_USED] = used
    return True


@subkernel
def _record(table: np.ndarray, count: int, owner: int, row: int, first: int, last: int) -> int:
    table[count, _OWNER], table[count, _ROW] = owner, row
    table[count, _FIRST], table[count, _LAST] = first, last
    return count + 1


@subkernel
def _can_reverse(graph: MoveGraph, kind: int, stretch: np.ndarray) -> bool:
    step = len(stretch) - 1
    while step > 0 and _leads(graph, kind, stretch[step], stretch[step - 1]):
        step -= 1
    return step == 0


@subkernel
def _join(graph: MoveGraph, state: WalkState, buffers: Buffers, budget: int) -> int:
    """Fill `joined` with the pieces, the paths between them, and each walk's way to its end.

    Returns their number, or 0 if they cannot be joined.
    """
    pieces, n_pieces, spare = buffers.pieces, buffers.counts[N_PIECES], len(state.lengths)
    count, index, owner, place = 0, 0, -1, int(np.int64(-1))  # with a bare -1, `_connect` compiles twice
    while True:
        ended = owner < 0 or graph.ends[owner] < 0 or graph.ends[owner] == place
        if index == n_pieces and ended:
            return count
        if index < n_pieces and (ended or owner == pieces[index, _OWNER]):
            place = place if owner == pieces[index, _OWNER] else -1
            owner, row = pieces[index, _OWNER], pieces[index, _ROW]
            first, last = pieces[index, _FIRST], pieces[index, _LAST]
            index += 1
        elif buffers.counts[SPARE_USED] >= state.walks.shape[1]:
            return 0
        else:
            row, first, last = spare, buffers.counts[SPARE_USED], buffers.counts[SPARE_USED]
            state.walks[spare, first] = graph.ends[owner]
            buffers.counts[SPARE_USED] += 1
        kind, used = graph.kind[owner], buffers.counts[SPARE_USED]
        doubtful = last < first and not graph.reversible[kind]
        if doubtful and not _can_reverse(graph, kind, state.walks[row, last : first + 1]):
            return 0
        if state.walks[row, first] == place and row != spare:  # only a new state may be a wait
            if first == last:
                continue
            first += 1 if last > first else -1
        elif place >= 0:
            to = state.walks[row, first]
            if to == place and not _leads(graph, kind, place, to):
                return 0
            if not _connect(graph, state, buffers, kind, place, to, budget):
                return 0
            if buffers.counts[SPARE_USED] > used:
                count = _record(buffers.joined, count, owner, spare, used, buffers.counts[SPARE_USED] - 1)
        count = _record(buffers.joined, count, owner, row, first, last)
        place = state.walks[row, last]


@subkernel
def _list_changes(
    views: VisibilityTable, state: WalkState, buffers: Buffers, count: int, agents: tuple[int, int]
) -> int:
    """Fill `changes` with the stretches that an agent's sensor now passes, then those that it leaves."""
    joined, listed, spare = buffers.joined, 0, len(state.lengths)
    for piece in joined[:count]:
        owner, row = piece[_OWNER], piece[_ROW]
        if row == spare or views.first_row[row] != views.first_row[owner]:
            low, high = min(piece[_FIRST], piece[_LAST]), max(piece[_FIRST], piece[_LAST])
            listed = _record(buffers.changes, listed, owner, row, low, high)
    for slot in range(1 if agents[0] == agents[1] else 2):
        agent, at = agents[slot], 0
        while at < state.lengths[agent]:
            low = high = state.lengths[agent]
            for piece in joined[:count]:
                kept = piece[_ROW] == agent and views.first_row[agent] == views.first_row[piece[_OWNER]]
                if kept and at <= min(piece[_FIRST], piece[_LAST]) < low:
                    low, high = min(piece[_FIRST], piece[_LAST]), max(piece[_FIRST], piece[_LAST])
            if low > at:
                listed = _record(buffers.changes, listed, ~agent, agent, at, low - 1)
            at = high + 1
    return listed


@subkernel
def _apply(
    views: VisibilityTable, state: WalkState, buffers: Buffers, listed: int, needed: float
) -> tuple[float, int]:
    """Apply the changes, until it is clear that they gain less than `needed`.

    Returns the gain so far, and how many views were applied.
    """
    gain, applied = 0.0, 0
    for change in buffers.changes[:listed]:
        owner, sign = (change[_OWNER], 1) if change[_OWNER] >= 0 else (~change[_OWNER], -1)
        for place in state.walks[change[_ROW], change[_FIRST] : change[_LAST] + 1]:
            if sign < 0 and gain < needed:
                return gain, applied
            gain += _expose(views, state, buffers, owner, place, sign)
            applied += 1
    return gain, applied


@subkernel
def _undo(views: VisibilityTable, state: WalkState, buffers: Buffers, applied: int) -> None:
    index = 0
    while applied > 0:
        change = buffers.changes[index]
        owner, sign = (change[_OWNER], 1) if change[_OWNER] >= 0 else (~change[_OWNER], -1)
        count = min(change[_LAST] + 1 - change[_FIRST], applied)
        for place in state.walks[change[_ROW], change[_FIRST] : change[_FIRST] + count]:
            row = views.first_row[owner] + place
            for entry in range(views.indptr[row], views.indptr[row + 1]):
                state.exposed[views.items[entry]] -= sign * views.exposure[entry]
        applied, index = applied - count, index + 1


@subkernel
def _cost(energy: Energy, agent: int, length: int) -> float:
    over = length - energy.limits[agent]
    bent = max(over, -0.8 * energy.softness)
    steps = bent + bent * bent / (2 * energy.softness) + 0.2 * (over - bent)
    return energy.prices[agent] * steps + energy.overrun_price * max(over, 0)


@subkernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@subkernel
def _turns(xy: np.ndarray, walk: np.ndarray) -> int:
    """How often the heading changes by more than 30 degrees. A wait does not hide a turn."""
    count, east, north = 0, 0.0, 0.0
    for step in range(1, len(walk)):
        x, y = xy[walk[step], 0] - xy[walk[step - 1], 0], xy[walk[step], 1] - xy[walk[step - 1], 1]
        along = x * east + y * north
        if along * abs(along) < STRAIGHT * (x * x + y * y) * (east * east + north * north) or x == y == 0:
            count += 1
        east, north = x, y
    return count


@subkernel
def _build(state: WalkState, buffers: Buffers, count: int, agent: int, built: np.ndarray) -> tuple[int, int]:
    """Write a new walk, and return how many states at its head and at its tail are as before.

    Of the head, only the last two are written.
    """
    head, tail, length = 0, 0, 0
    for piece in buffers.joined[:count]:
        if piece[_OWNER] == agent:
            source, first, last = state.walks[piece[_ROW]], piece[_FIRST], piece[_LAST]
            if length == 0:
                head, first = last + 1, max(last - 1, 0)
                length = first
            if first <= last:
                _copy(source[first : last + 1], built[length:])
            else:
                for step in range(first - last + 1):
                    built[length + step] = source[first - step]
            own_tail = piece[_ROW] == agent and head <= first <= last == state.lengths[agent] - 1
            tail, length = last + 1 - first if own_tail else 0, length + abs(last - first) + 1
    return head, tail


@subkernel
def _index(state: WalkState, agent: int, first: int, stop: int, stride: int) -> None:
    for at in range(first, stop, stride):
        state.visitor[state.walks[agent, at]], state.visit[state.walks[agent, at]] = agent, at


@subkernel
def _keep_if_best(state: WalkState, energy: Energy) -> None:
    value, longest, fits = state.totals[VALUE], 0, True
    for agent in range(len(state.lengths)):
        longest = max(longest, state.lengths[agent])
        fits = fits and state.lengths[agent] <= energy.limits[agent]
    if energy.goal < np.inf:
        better = value >= energy.goal and longest < state.totals[BEST_LENGTH]
    else:
        better = fits and value > state.totals[BEST_VALUE] * (1 + 1e-10)
    if better:
        state.totals[BEST_VALUE], state.totals[BEST_LENGTH] = value, longest
        for agent in range(len(state.lengths)):
            if state.changed[agent]:
                _copy(state.walks[agent, : state.lengths[agent]], state.best[agent])
                state.best_lengths[agent], state.changed[agent] = state.lengths[agent], False


@subkernel
def _try_move(
    graph: MoveGraph, views: VisibilityTable, state: WalkState, buffers: Buffers, energy: Energy, count: int
) -> bool:
    """Metropolis's rule, for a move of `count` joined pieces. It returns whether the move was made."""
    agents = buffers.joined[0, _OWNER], buffers.joined[count - 1, _OWNER]
    n_agents, length, other_length = 1 if agents[0] == agents[1] else 2, 0, 0
    for piece in buffers.joined[:count]:
        size = abs(piece[_LAST] - piece[_FIRST]) + 1
        if piece[_OWNER] == agents[0]:
            length += size
        if piece[_OWNER] == agents[1]:
            other_length += size
    lengths = length, other_length
    if length > energy.caps[agents[0]] or other_length > energy.caps[agents[1]]:
        return False
    needed = energy.temperature * np.log((1 + _below(buffers, 1 << 30)) / (1 << 30))
    for slot in range(n_agents):
        agent = agents[slot]
        needed += _cost(energy, agent, lengths[slot]) - _cost(energy, agent, state.lengths[agent])
    least = max(needed - 4 * energy.turn_price, energy.floor - state.totals[VALUE])
    listed = _list_changes(views, state, buffers, count, agents)
    gain, applied = _apply(views, state, buffers, listed, least)
    for slot in range(n_agents):
        if gain < least:
            break
        agent, built, new, old = agents[slot], buffers.built[slot], lengths[slot], state.lengths[agents[slot]]
        head, tail = _build(state, buffers, count, agent, built)
        buffers.pieces[slot, _FIRST], buffers.pieces[slot, _LAST] = head, tail
        buffers.counts[WORK] += 20 + (new - head) // 8 + (new - head - tail)
        if energy.turn_price > 0:
            first, beyond = max(head - 2, 0), max(tail - 2, 0)
            turns = _turns(graph.xy, built[first : new - beyond])
            needed += energy.turn_price * (turns - _turns(graph.xy, state.walks[agent, first : old - beyond]))
    if gain < max(least, needed):
        _undo(views, state, buffers, applied)
        return False
    for slot in range(n_agents):
        agent, head, tail = agents[slot], buffers.pieces[slot, _FIRST], buffers.pieces[slot, _LAST]
        _copy(buffers.built[slot, head : lengths[slot]], state.walks[agent, head:])
        shifted = abs(lengths[slot] - state.lengths[agent]) > 6
        state.lengths[agent], state.changed[agent] = lengths[slot], True
        _index(state, agent, head, lengths[slot] - (0 if shifted else tail), 1)
    state.totals[VALUE] += gain
    return True


@subkernel
def _reindex(state: WalkState, buffers: Buffers) -> None:
    """In a random order, so that each of a state's visits has its turn."""
    n_agents = len(state.lengths)
    first, stride = _below(buffers, n_agents), 1 - 2 * _below(buffers, 2)
    for index in range(n_agents):
        agent = (first + stride * index) % n_agents
        length = state.lengths[agent]
        _index(state, agent, 0 if stride > 0 else length - 1, length if stride > 0 else -1, stride)
        buffers.counts[WORK] += length


@kernel
def anneal(
    graph: MoveGraph, views: VisibilityTable, state: WalkState, buffers: Buffers, energy: Energy, work: int
) -> None:
    """Try moves at one temperature until `work` is done. A unit is about one entry of a view."""
    stop, due, moved = buffers.counts[WORK] + work, 0, True
    while True:
        if moved:
            _keep_if_best(state, energy)
        if buffers.counts[WORK] >= stop:
            return
        if due == 0:
            _reindex(state, buffers)
            due = 20 + state.lengths.sum() // 4
        budget = (40 + 12 * energy.span * energy.span) << (6 if _below(buffers, 16) == 0 else 0)
        _propose(graph, views, state, buffers, energy, budget)
        count = _join(graph, state, buffers, budget)
        moved = count > 0 and _try_move(graph, views, state, buffers, energy, count)
        buffers.counts[WORK] += 80
        due -= 1
