"""How often a comparison's 95% intervals cover the truth: `python -m benchmarks.intervals`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from marls_agents.experiments.statistics import (
    LEAST_SEEDS,
    bootstrap,
    interquartile_mean,
    probability_of_improvement,
)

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
    truth = interquartile_mean(np.ravel(draw(rng, (len(levels), 400_000)) + offsets))
    found = [bootstrap(values, least_seeds=2) for values in draw(rng, (trials, len(levels), seeds)) + offsets]
    return float(np.mean([low <= truth <= high for _, low, high in found]))


class Design(NamedTuple):
    """A score is the sum of three parts, with these scales: the seed's, the instance's, and the pair's."""

    seeds: int
    instances: int
    by_seed: float
    by_instance: float
    by_pair: float

    @property
    def least_seeds(self) -> int:
        return min(self.seeds, LEAST_SEEDS)

    def scores(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        """(seeds, instances)."""
        shapes = (self.seeds, 1), (self.instances,), (self.seeds, self.instances)
        return sum(scale * draw(rng, shape) for scale, shape in zip(self[2:], shapes, strict=True))

    def __str__(self) -> str:
        return f"{self.seeds} | {self.instances} | {self.by_seed:g}, {self.by_instance:g}, {self.by_pair:g}"


SETS = [
    Design(5, 100, 0.02, 1, 0.5),
    Design(5, 100, 0.15, 1, 1),
    Design(5, 100, 1, 0.3, 0.3),
    Design(10, 20, 0.5, 1, 1),
    Design(1, 100, 0, 1, 0.5),
]
FIXED = [Design(5, 1, 1, 0, 0), Design(10, 1, 1, 0, 0)]
LEADS = 0.0, 2.0


def coverage_on_sets(draw: Draw, design: Design, trials: int = 1000) -> float:
    """The truth is the interquartile mean of very many seeds, each scored on very many instances."""
    rng = np.random.default_rng(0)
    many = draw(rng, (400_000,))
    truth = design.by_seed * interquartile_mean(many) + (design.by_instance + design.by_pair) * many.mean()
    found = [bootstrap([design.scores(draw, rng)], design.least_seeds) for _ in range(trials)]
    return float(np.mean([low <= truth <= high for _, low, high in found]))


def coverage_of_probability(draw: Draw, design: Design, lead: float, trials: int = 1000) -> float:
    """One method leads another by `lead` standard deviations of their difference on one instance."""
    rng = np.random.default_rng(0)
    differences = np.dot(design[2:], draw(rng, (3, 200_000)) - draw(rng, (3, 200_000)))
    lead *= differences.std()
    truth, found = np.mean(differences + lead > 0), []
    for _ in range(trials):
        shared = draw(rng, (design.instances,))  # how hard each instance is for both
        first, second = design.scores(draw, rng) + shared + lead, design.scores(draw, rng) + shared
        found.append(probability_of_improvement([first], [second], design.least_seeds))
    return float(np.mean([low <= truth <= high for _, low, high in found]))


def print_table(headings: list[str], rows: dict[str, Callable[[Draw], float]]) -> None:
    print("| " + " | ".join([*headings, *SPREADS]) + " |\n" + "|---" * (len(headings) + len(SPREADS)) + "|")
    for title, measure in rows.items():
        print(f"| {title} | {' | '.join(f'{measure(draw):.0%}' for draw in SPREADS.values())} |", flush=True)
    print()


def least_coverage_of_probability(draw: Draw, design: Design) -> float:
    return min(coverage_of_probability(draw, design, lead, trials=500) for lead in LEADS)


def main() -> None:
    print("Interquartile means on fixed problems\n")
    rows = {
        f"{', '.join(map(str, levels))} | {seeds}": partial(coverage, levels=levels, seeds=seeds)
        for levels, seeds in DESIGNS
    }
    print_table(["tasks' levels", "seeds"], rows)
    headings = ["seeds", "instances", "spread by seed, instance, pair"]
    print("Interquartile means on sets of instances\n")
    print_table(headings, {str(each): partial(coverage_on_sets, design=each, trials=500) for each in SETS})
    print("The probability of improvement, at the worse of two leads\n")
    print_table(
        headings, {str(each): partial(least_coverage_of_probability, design=each) for each in FIXED + SETS}
    )


if __name__ == "__main__":
    main()
