"""How often a comparison's 95% intervals cover the truth: `python -m benchmarks.intervals`."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from marls_agents.experiments.statistics import bootstrap

Draw = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]

SPREADS: dict[str, Draw] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "uniform": lambda rng, shape: 3 * rng.random(shape),
    "skewed": lambda rng, shape: -rng.exponential(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(3, shape),
    "10% of runs fail": lambda rng, shape: rng.normal(0, 0.1, shape) - 3 * (rng.random(shape) < 0.1),
    "30% of runs fail": lambda rng, shape: rng.normal(0, 0.1, shape) - 3 * (rng.random(shape) < 0.3),
}
DESIGNS = [((0,), seeds) for seeds in (2, 3, 4, 5, 10, 20)] + [((0, 1, 2), 5), ((0, 20, 40), 5)]


def coverage(draw: Draw, levels: Sequence[float], seeds: int, trials: int = 1000) -> float:
    """With a task at each of `levels`. The truth is the interquartile mean of very many seeds."""
    rng, offsets = np.random.default_rng(0), np.array(levels)[:, None]
    many = np.sort(draw(rng, (len(levels), 400_000)) + offsets, axis=None)
    truth = many[len(many) // 4 : -len(many) // 4].mean()
    found = [bootstrap(values, least_seeds=2) for values in draw(rng, (trials, len(levels), seeds)) + offsets]
    return float(np.mean([low <= truth <= high for _, low, high in found]))


def main() -> None:
    print("| tasks' levels | seeds | " + " | ".join(SPREADS) + " |\n" + "|---" * (2 + len(SPREADS)) + "|")
    for levels, seeds in DESIGNS:
        cells = [f"{coverage(draw, levels, seeds):.0%}" for draw in SPREADS.values()]
        print(f"| {', '.join(map(str, levels))} | {seeds} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
