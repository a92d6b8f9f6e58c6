"""Each piece of work beside a peer, in one run: warm, the median of repeats, with peak memory."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numpy as np
from scipy import sparse

from benchmarks import peers
from benchmarks.instances import median_distance, open_grid, or_library
from benchmarks.measure import (
    Measured,
    chosen_parts,
    duration,
    header,
    present,
    row,
    side_by_side,
    timed,
    with_peak,
)
from marls_agents import Policy, evaluate, gpo, plan
from marls_agents.dp import sweeps
from marls_envs import FacilityLocation, InformationGain, TeamMDP, make, make_mdp

NOTES: list[str] = []


def report(work: str, peer: str, ours: Measured, theirs: Measured) -> None:
    memory = f"{ours.megabytes:,.0f} / {theirs.megabytes:,.0f}"
    row(
        [
            work,
            peer,
            duration(ours.seconds),
            duration(theirs.seconds),
            f"{theirs.seconds / ours.seconds:,.1f}x",
            memory,
        ]
    )


def within(share: float) -> Callable[..., None]:
    return lambda ours, theirs: np.testing.assert_allclose(ours, theirs, rtol=share, atol=1e-12)


def backward(data: Path) -> None:
    from quantecon.markov import DiscreteDP, backward_induction

    mdp = open_grid(64, 16, 64, 2000, 0)
    rewards, states = mdp.reward.marginals().gains(0, []).copy(), np.arange(mdp.n_states)
    moves, pairs = sparse.csr_matrix(mdp.dynamics.matrix(0, 0)), np.divmod(np.arange(mdp.n_states * 5), 5)
    with warnings.catch_warnings(action="ignore"):  # that an undiscounted problem needs a finite horizon
        problem = DiscreteDP(np.repeat(rewards[0], 5), moves, 1.0, *pairs)
    ours, theirs = side_by_side(
        lambda: sweeps.backward_induction(
            mdp.dynamics, 0, states, rewards, np.zeros(rewards.shape, np.uint8)
        ),
        lambda: backward_induction(problem, 64)[0][0],
        repeats=41,
        agree=within(1e-9),
    )
    report("backward induction, 64x64, 64 steps, every state", "QuantEcon", ours, theirs)
    source, target = np.ones(50_000_000), np.ones(50_000_000)
    bandwidth = 2 * source.nbytes / min(timed(lambda: np.copyto(target, source))[1] for _ in range(5))
    # For each state and step: a reward and a value are read, and a value and an action written.
    traffic = rewards.size * (8 + 8 + 8 + 1) / ours.seconds
    NOTES.append(
        f"The sweep takes {duration(ours.seconds / rewards.size)} a state and step, and streams "
        f"{traffic / 1e9:.1f} GB/s; a large copy moves {bandwidth / 1e9:.1f} GB/s."
    )


def exact_gpo(data: Path) -> None:
    for seed, depot in enumerate(["middle", "corner"]):
        mdp = open_grid(64, 16, 64, 2000, seed)
        # Ties between equally good routes may fall differently, and later agents then differ a little.
        sides = side_by_side(
            lambda mdp=mdp: gpo(mdp).value,
            lambda mdp=mdp: peers.numpy_gpo(mdp),
            repeats=9,
            agree=within(1e-4),
        )
        report(f"exact GPO, 64x64, 16 agents, 64 steps, 2,000 targets, {depot} depot", "NumPy/SciPy", *sides)


def sampled_gpo(data: Path) -> None:
    grid = make_mdp("DroneCoverage-v0")
    apart = np.linalg.norm(grid.scene.place_xy[:, None] - grid.scene.place_xy, axis=-1)
    field = TeamMDP(grid.dynamics, grid.starts, grid.horizon, InformationGain(np.exp(-apart / 4), 0.1))
    town = make_mdp("FacilityPlacement-v0", preset="medium")
    problems = {
        "coverage, 32x32, 8 agents, 40 steps": (open_grid(32, 8, 40, 500, 0), peers.numpy_sampled_gpo),
        "facilities, 400 sites, 8 agents, 40 steps": (town, peers.numpy_sampled_gpo),
        "information gain, 10x10, 4 agents, 20 steps": (field, peers.numpy_information_gpo),
    }
    for name, (mdp, peer) in problems.items():
        sides = side_by_side(
            lambda mdp=mdp: gpo(mdp, samples=10_000, seed=0).value,
            lambda mdp=mdp, peer=peer: evaluate(mdp, Policy(peer(mdp, 10_000, 0))).value,
            repeats=3,
            agree=within(0.01),
        )
        report(f"sampled GPO, 10,000 trajectories, {name}", "vectorised NumPy", *sides)


def medians(data: Path) -> None:
    if not present(data / "orlib"):
        return
    results = []
    for _, distances, count, best in or_library(data / "orlib"):

        def solve(distances: np.ndarray = distances, count: int = count) -> list[float]:
            result = plan(make_mdp("FacilityPlacement-v0", distances=distances, n_agents=count))
            return [median_distance(result.mdp, value) for value in (result.value, result.upper_bound)]

        [ours] = side_by_side(solve, repeats=3)
        (answer, seconds), peak = with_peak(
            lambda d=distances, p=count: timed(lambda: peers.highs_median(d, p)), trace=False
        )
        np.testing.assert_allclose([*ours.answer, answer], best, rtol=1e-7)
        results.append([ours.seconds, seconds, ours.megabytes, peak])
    seconds, peaks = np.sum(results, axis=0)[:2], np.max(results, axis=0)[2:]
    report(
        "pmed1 to pmed20, proved optimal, in all",
        "HiGHS",
        *(Measured(None, *side) for side in zip(seconds, peaks, strict=True)),
    )
    ratios = [theirs / ours for ours, theirs, *_ in results]
    NOTES.append(
        f"By pmed instance: {min(ratios):.0f}x to {max(ratios):.0f}x, median {np.median(ratios):.0f}x."
    )


def greedy_sites(data: Path) -> None:
    from apricot import FacilityLocationSelection
    from scipy.spatial.distance import cdist

    points = np.random.default_rng(0).random((5000, 2))
    similarity = 1 - cdist(points, points) / 2**0.5

    def ours() -> np.ndarray:
        return gpo(
            TeamMDP(np.ones((1, 5000, 1)), [0] * 100, 1, FacilityLocation(similarity[None]))
        ).policy.actions.ravel()

    def theirs() -> np.ndarray:
        return FacilityLocationSelection(100, metric="precomputed", optimizer="lazy").fit(similarity).ranking

    report(
        "greedy facility location, 5,000 points, 100 sites",
        "apricot, lazy",
        *side_by_side(ours, theirs, repeats=3, agree=within(0)),
    )


def simulators(data: Path) -> None:
    from mpe2 import simple_spread_v4

    def episodes(env: object, count: int) -> Callable[[], None]:
        moves = [
            dict(zip(env.possible_agents, draw, strict=True))
            for draw in np.random.default_rng(0).integers(5, size=(25, 3)).tolist()
        ]

        def play() -> None:
            for _ in range(count):
                env.reset()
                for actions in moves:
                    env.step(actions)

        return play

    vector = gymnasium.make_vec("marls/DroneCoverage-v0", num_envs=4096, n_agents=3, horizon=25)
    batches = np.random.default_rng(0).integers(5, size=(25, 4096, 3))

    def play_vector() -> None:
        vector.reset()
        for actions in batches:
            vector.step(actions)

    ours, spread = (
        make("DroneCoverage-v0", n_agents=3, horizon=25),
        simple_spread_v4.parallel_env(N=3, max_cycles=25),
    )
    sides = side_by_side(episodes(ours, 400), play_vector, episodes(spread, 20), repeats=9)
    single, many, theirs = (
        side._replace(seconds=side.seconds / (25 * n)) for side, n in zip(sides, (400, 4096, 20), strict=True)
    )
    report("`ParallelEnv.step`, 3 agents", "mpe2 `simple_spread`", single, theirs)
    report("a team step in a vector env of 4,096 copies", "mpe2 `simple_spread`", many, theirs)
    NOTES.append(
        "Team steps a second: {:,.0f} single, {:,.0f} vectorised, {:,.0f} mpe2.".format(
            *(1 / side.seconds for side in (single, many, theirs))
        )
    )


if __name__ == "__main__":
    every = backward, exact_gpo, sampled_gpo, medians, greedy_sites, simulators
    parts, folder = chosen_parts(__doc__, {part.__name__: part for part in every})
    header("work", "peer", "marls", "peer", "ratio", "peak MB, marls / peer")
    for part in parts:
        part(folder)
    print("", *NOTES, sep="\n")
