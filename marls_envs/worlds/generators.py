"""Seeded maps, targets and demand for the presets. Changing them changes the `-v0` tasks."""

from __future__ import annotations

import numpy as np


def clustered_tracks(count: int, shape: tuple[int, ...], steps: int, rng: np.random.Generator) -> np.ndarray:
    """(steps, count, 2) positions within `shape`: clusters that drift at 0.3 a step, and bounce."""
    extent = np.maximum(np.array(shape) - 1.0, 1e-9)
    n_clusters = int(np.clip(round(max(shape) ** 0.5 * 1.25), 2, 24))
    cluster = rng.integers(n_clusters, size=count)
    first = (rng.uniform(0.1, 0.9, (n_clusters, 2))[cluster] + rng.normal(0, 0.07, (count, 2))) * extent
    heading = rng.uniform(0, 2 * np.pi, n_clusters)
    velocity = 0.3 * np.column_stack([np.sin(heading), np.cos(heading)])[cluster]
    unfolded = first + np.arange(steps)[:, None, None] * velocity
    return extent - np.abs(unfolded % (2 * extent) - extent)


def no_fly_blocks(size: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """(size, size), true where free, with small rectangles over about `share` of it."""
    free = np.ones((size, size), bool)
    while (~free).sum() < int(share * free.size):
        for _ in range(max(1, int(share * 20))):
            row, column = rng.integers(size, size=2)
            height, width = rng.integers(1, size // 8 + 2, size=2)
            free[row : row + height, column : column + width] = False
    free[size // 2, size // 2] = True
    return free


def rooms(size: int, rng: np.random.Generator) -> np.ndarray:
    """(size, size), true where free: rooms made by dividing the space, with a door in every wall."""
    free = np.ones((size, size), bool)
    pending = [(0, size, 0, size)]
    while pending:
        top, bottom, left, right = pending.pop()
        across = bottom - top >= right - left
        first, last, side, end = (top, bottom, left, right) if across else (left, right, top, bottom)
        if last - first < 7:
            continue
        # Walls lie on odd lines and doors on even ones, so no wall blocks an earlier door.
        wall = rng.choice(np.arange(first + 3, last - 2, 2))
        line = (free if across else free.T)[wall]
        line[side:end] = False
        line[rng.choice(np.arange(side, end, 2), size=1 + (end - side) // 10)] = True
        for low, high in (first, wall), (wall + 1, last):
            pending.append((low, high, left, right) if across else (top, bottom, low, high))
    return free


def town(n_sites: int, n_points: int, steps: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Sites (S, 2) and demand (M, 2) in a square of side 100, and weights (steps, M) with a moving peak."""
    side = int(np.ceil(n_sites**0.5))
    lattice = np.stack(np.divmod(np.arange(n_sites), side), axis=1)
    sites = (lattice + 0.5 + rng.uniform(-0.12, 0.12, lattice.shape)) * 100 / side
    demand = clustered_tracks(n_points, (101, 101), 1, rng)[0]
    angle = rng.uniform(0, 2 * np.pi) + np.linspace(0, 1.5 * np.pi, steps)
    peak = 50 + 30 * np.column_stack([np.cos(angle), np.sin(angle)])
    surge = np.exp(-((demand - peak[:, None]) ** 2).sum(axis=-1) / (2 * 20**2))
    return sites, demand, rng.uniform(1, 3, n_points) * (1 + (4 if steps > 1 else 0) * surge)
