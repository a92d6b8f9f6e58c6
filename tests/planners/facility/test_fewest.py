import itertools
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from marls_agents.planners.facility.fewest import CoverParams, CoverSearch, fewest_sites
from marls_agents.planners.facility.set_cover import SetCoverSearch
from marls_agents.search import highs
from marls_envs.tasks import facility_placement
from tests.effort import examples
from tests.planners.facility.test_scales import amount_at, weights_for
from tests.problems import seeds


@pytest.mark.parametrize("effort", [0.0, 0.25], ids=["solver", "search"])
@examples(60)
@given(seeds)
def test_the_fewest_sites_match_brute_force(effort, seed):
    rng = np.random.default_rng(seed)
    table, weights = rng.random((9, 20)), weights_for(rng, 20)
    table[1, 0], existing, share = 0, [0] * (seed % 3 == 0), rng.choice([0.3, 0.5, 0.9, 0.999, 1, 1])
    mdp = facility_placement(
        distances=table, weights=weights, n_agents=1, existing=existing, objective="cover", radius=0.25
    )
    goal = amount_at(table, weights, range(9), 0.25) * (1 if share == 1 else Fraction(share - 1e-13))

    def enough(sites):
        return len(sites) + len(existing) and amount_at(table, weights, [*sites, *existing], 0.25) >= goal

    best = next(count for count in range(10) if any(map(enough, itertools.combinations(range(9), count))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CoverSearch, "params", CoverParams(effort_per_count=effort))
        found = fewest_sites(mdp, share)
    assert enough(found.sites) and not set(found.sites) & set(existing)
    assert (len(found.sites), found.least_possible, found.stopped) == (best, best, "optimal")


@given(seeds)
def test_swaps_keep_their_scores_and_only_ever_report_covers(seed):
    rng = np.random.default_rng(seed)
    covers = (rng.random((15, 30)) < 0.2) | (rng.integers(15, size=30) == np.arange(15)[:, None])
    search = SetCoverSearch(covers, np.arange(15))
    for _ in range(10):
        search.swap(20, rng)
        state = search._state
        counts = covers[state.is_open].sum(axis=0)
        assert (state.scores == (covers * (counts == state.is_open[:, None])) @ state.penalties).all()
        assert covers[search.best].any(axis=0).all()
    assert not any(
        covers[list(sites)].any(axis=0).all()
        for sites in itertools.combinations(range(15), len(search.best) - 2)
    )


def test_without_time_the_sites_still_cover():
    points = np.random.default_rng(0).random((200, 2))
    mdp = facility_placement(demand=points, n_agents=1, objective="cover", radius=0.12)
    hasty, full = fewest_sites(mdp, time_limit=0), fewest_sites(mdp)
    assert (mdp.scene.distance[hasty.sites].min(axis=0) <= 0.12).all() and hasty.stopped == "time limit"
    assert hasty.least_possible <= full.least_possible == len(full.sites) < len(hasty.sites)


def test_only_the_cover_objective_has_fewest_sites():
    with pytest.raises(ValueError, match="only for the cover objective"):
        fewest_sites(facility_placement(distances=[[1, 2], [2, 1]], n_agents=1))


def test_ctrl_c_stops_the_solver_and_keeps_the_cover(monkeypatch):
    """The lines of the Fano plane: 3 cover its points, and a fractional cover needs only 7 / 3."""
    workers = []

    class Interrupted(subprocess.Popen):
        def wait(self, timeout=None):
            if timeout is None:
                return super().wait()
            workers.append(self)
            raise KeyboardInterrupt

    fano = ~np.isin((np.arange(7) - np.arange(7)[:, None]) % 7, (0, 1, 3))
    table = np.kron(np.eye(6), ~fano) == 0  # six planes apart, so that the relaxation is far from whole
    mdp = facility_placement(distances=table.astype(float), n_agents=1, objective="cover", radius=0.5)
    monkeypatch.setattr(CoverSearch, "params", CoverParams(effort_per_count=0.0))
    monkeypatch.setattr(highs, "_MOST_ENTRIES_IN_PROCESS", 0)
    monkeypatch.setattr(subprocess, "Popen", Interrupted)
    found = fewest_sites(mdp)
    assert found.stopped == "interrupted" and found.least_possible <= 14 < 18 == len(found.sites)
    assert not table[found.sites].all(axis=0).any()
    assert len(workers) == 1 and workers[0].returncode is not None
