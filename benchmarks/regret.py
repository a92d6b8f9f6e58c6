"""How regret grows with T, K, S and H, beside the paper's bound: `python -m benchmarks.regret`.

Each seed draws a problem small enough for the joint optimum, in which every agent and step has
dynamics of its own, as the bound assumes. The value of every episode's policy is exact. Exponents
are slopes of log mean regret, with 95% bootstrap intervals over the seeds.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import numpy as np

from marls_agents import UCBGVI, exact, gpo
from marls_agents.learners.regret import RegretLog
from marls_agents.learners.ucb_gvi.paper import log_term
from marls_envs import Coverage, TeamEnv, TeamMDP
from marls_envs.common.files import atomic_write
from marls_envs.model.reward import Sizes
from marls_envs.tasks.greedy_trap import greedy_trap

BASE = Sizes(n_agents=2, horizon=2, n_states=2, n_actions=2)
SWEEPS = {"K": ("n_agents", (1, 2, 4)), "S": ("n_states", (2, 4, 8)), "H": ("horizon", (2, 4, 8))}
BOUND_EXPONENTS = {"T": "1/2; 0", "K": "1; 2", "S": "1; 2", "H": "2; 3"}
LONG_RUN, SHORT_RUN = 20_000, 2_000
MODES = {"paper": "#c2491d", "practical": "#1f6fb2"}
N_ITEMS = 8


def random_problem(sizes: Sizes, seed: int) -> TeamMDP:
    """Uneven random moves, and 8 targets whose weights vary by step. A state sees about two."""
    n_agents, horizon, n_states, n_actions = sizes
    rng = np.random.default_rng(seed)
    transitions = rng.dirichlet(np.full(n_states, 1 / n_states), (n_agents, horizon, n_states, n_actions))
    detection = 0.9 * (rng.random((n_states, N_ITEMS)) < 0.15)
    detection[np.arange(n_states), rng.permutation(N_ITEMS)[:n_states]] = 0.9
    weights = rng.dirichlet(np.full(N_ITEMS, 0.5), horizon)
    return TeamMDP(transitions, np.zeros(n_agents, int), horizon, Coverage(detection, weights))


def two_states(n_agents: int) -> TeamMDP:
    """Two steps. Action 1 leads to the only target nine times in ten, and action 0 once in ten."""
    transitions = np.tile([[0.9, 0.1], [0.1, 0.9]], (2, 1, 1))
    return TeamMDP(transitions, np.zeros(n_agents, int), 2, Coverage([[0.0], [0.9]]))


def regrets(mdp: TeamMDP, mode: str, episodes: int, seed: int) -> np.ndarray:
    """(3, T): the regret against V*, against V* / 2, and the shortfall sum_k (V_GPO - V_k)+."""
    log = RegretLog(mdp, (exact(mdp).value,) * 2)
    settings = {"planned_episodes": episodes} if mode == "paper" else {}
    UCBGVI(TeamEnv(mdp, declare_shared=False), seed, mode, **settings).learn(episodes, log)
    shortfall = np.cumsum(np.maximum(gpo(mdp).value - np.array(log.values), 0))
    return np.array([log.curves(1.0)[0], log.curves(0.5)[0], shortfall])


def paper_bound(sizes: Sizes, episodes: float, delta: float = 0.05) -> float:
    """The last line of the proof, with its constants and without its term T epsilon."""
    n_agents, horizon, n_states, n_actions = sizes
    iota = log_term(sizes, round(episodes), delta)
    return (
        4 * math.e * horizon * math.sqrt(2 * episodes * horizon * iota)
        + 96 * n_states**2 * n_actions * horizon**3 * n_agents**2 * iota * math.log(episodes)
        + 4 * math.e * horizon**2 * n_agents * n_states * math.sqrt(2 * n_actions * episodes * iota)
    )


def resampled_means(samples: np.ndarray) -> np.ndarray:
    """The means of 2,000 bootstrap draws along the first axis, which is the seeds."""
    draws = np.random.default_rng(0).multinomial(len(samples), np.full(len(samples), 1 / len(samples)), 2000)
    return draws @ samples / len(samples)


def exponent(levels: np.ndarray, samples: np.ndarray) -> str:
    """The slope of log mean(samples) in log(levels), for samples (seeds, len(levels))."""
    means = np.vstack([samples.mean(axis=0), resampled_means(samples)])
    slopes = np.polyfit(np.log(levels), np.log(np.maximum(means, 1e-9)).T, 1)[0]
    return "{:.2f} ({:.2f} to {:.2f})".format(slopes[0], *np.percentile(slopes[1:], [2.5, 97.5]))


def mean_with_interval(samples: np.ndarray) -> str:
    ends = np.percentile(resampled_means(samples), [2.5, 97.5])
    return "{:,.1f} ({:,.1f} to {:,.1f})".format(samples.mean(), *ends)


def measure(mode: str, seeds: range, scale: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each of T, K, S and H: its levels (n,), and the three `regrets` there, (seeds, 3, n)."""
    long, short = round(scale * LONG_RUN), round(scale * SHORT_RUN)
    times = np.unique(np.geomspace(10, long, 34).round().astype(int))
    runs = [regrets(random_problem(BASE, seed), mode, long, seed)[:, times - 1] for seed in seeds]
    results = {"T": (times, np.array(runs))}
    totals: dict[Sizes, list[np.ndarray]] = {}
    for name, (field, levels) in SWEEPS.items():
        line = [BASE._replace(**{field: level}) for level in levels]
        for sizes in line:
            if sizes not in totals:
                totals[sizes] = [
                    regrets(random_problem(sizes, seed), mode, short, seed)[:, -1] for seed in seeds
                ]
        results[name] = np.array(levels), np.stack([totals[sizes] for sizes in line], axis=-1)
    return results


def print_tables(results: dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]) -> None:
    print("| exponent of | the bound's two terms |", end="")
    print("".join(f" {mode}: regret | {mode}: shortfall |" for mode in results) + "\n" + "|---" * 6 + "|")
    for name, promised in BOUND_EXPONENTS.items():
        cells = []
        for levels, samples in (result[name] for result in results.values()):
            fitted = levels >= levels[-1] / 10
            cells += [exponent(levels[fitted], samples[:, kind, fitted]) for kind in (0, 2)]
        print(f"| {name} | {promised} | {' | '.join(cells)} |")
    print("\n| mode | episodes | regret | half-regret | shortfall | the bound |\n" + "|---" * 6 + "|")
    for mode, result in results.items():
        times, samples = result["T"]
        cells = [mean_with_interval(samples[:, kind, -1]) for kind in range(3)]
        print(f"| {mode} | {times[-1]:,} | {' | '.join(cells)} | {paper_bound(BASE, times[-1]):,.0f} |")


def print_flattening(episodes: int, seeds: range) -> None:
    times = np.linspace(0, episodes, 6).astype(int)[1:]
    curves = np.array([regrets(two_states(1), "paper", episodes, seed)[0, times - 1] for seed in seeds])
    print(f"\n| two states, paper mode: episodes | {' | '.join(f'{time:,}' for time in times)} |")
    print("|---" * 6 + f"|\n| regret | {' | '.join(f'{mean:,.0f}' for mean in curves.mean(axis=0))} |")


def print_trap(episodes: int, seeds: range) -> None:
    mdp = greedy_trap(horizon=2)
    print(f"\ngreedy_trap(horizon=2): optimum {exact(mdp).value:.3f}, GPO {gpo(mdp).value:.3f}")
    print("\n| mode | episodes | regret | half-regret |\n" + "|---" * 4 + "|")
    for mode in MODES:
        totals = np.array([regrets(mdp, mode, episodes, seed)[:, -1] for seed in seeds])
        print(f"| {mode} | {episodes:,} | {' | '.join(map(mean_with_interval, totals.T[:2]))} |")


def draw(results: dict[str, dict[str, tuple[np.ndarray, np.ndarray]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True, width_ratios=[2, 1, 1, 1])
    titles = {"T": "episodes T", "K": "agents K", "S": "states S", "H": "steps H"}
    for panel, (name, title) in zip(panels, titles.items(), strict=True):
        panel.set(xscale="log", yscale="log")
        for mode, colour in MODES.items():
            levels, samples = results[mode][name]
            low, high = np.percentile(resampled_means(samples[:, 0]), [2.5, 97.5], axis=0)
            panel.fill_between(levels, low, high, color=colour, alpha=0.18, linewidth=0)
            marker = "" if name == "T" else "."
            panel.plot(levels, samples[:, 0].mean(axis=0), color=colour, marker=marker, label=f"{mode} mode")
        if name == "T":
            bounds, short = [paper_bound(BASE, level) for level in levels], levels[-1] * SHORT_RUN / LONG_RUN
        else:
            bounds = [paper_bound(BASE._replace(**{SWEEPS[name][0]: int(level)}), short) for level in levels]
            panel.set_xticks(levels, [str(level) for level in levels])
            panel.set_xticks([], minor=True)
            title += f", at T = {short:,.0f}"
        panel.plot(levels, bounds, "--", color="0.35", label="the paper's bound on half-regret")
        panel.set_xlabel(title)
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("regret against the joint optimum")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of episodes")
    parser.add_argument("--picture", type=Path, help="such as docs/images/regret.png")
    options = parser.parse_args()
    seeds = range(options.seeds)
    results = {mode: measure(mode, seeds, options.scale) for mode in MODES}
    print_tables(results)
    print_flattening(round(options.scale * LONG_RUN / 2), seeds)
    print_trap(round(options.scale * SHORT_RUN), seeds)
    if options.picture:
        draw(results, options.picture)


if __name__ == "__main__":
    main()
