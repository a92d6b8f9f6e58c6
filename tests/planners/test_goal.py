"""How long, or how many: from the options to the summary."""

import itertools

import numpy as np
import pytest

from marls_agents import evaluate, exact, likeliest_run, load, solve

LINE = {"map": ["." * 9], "starts": (4, 0), "radius": 0}


@pytest.mark.parametrize(
    ("options", "horizon", "agents"),
    [
        ({"agents": 1}, 13, 1),
        ({"agents": 2}, 5, 2),
        ({"agents": 2, "return_home": True}, 9, 2),
        ({"agents": 1, "return_home": True}, 17, 1),
        ({"agents": 1, "until": "55%"}, 5, 1),
        ({"horizon": 12}, 12, 2),
        ({"horizon": 13}, 13, 1),
    ],
)
@pytest.mark.parametrize("task", ["exploration", "coverage"])
def test_a_corridor_from_its_middle(task, options, horizon, agents):
    result = solve(task, **{"until": "100%"} | LINE | options)
    summary, states = result.summary(), likeliest_run(result).states
    assert (summary.horizon, summary.agents) == (horizon, agents)
    assert len(np.unique(states)) == (5 if "until" in options else 9)
    assert summary.least_possible <= (agents if "horizon" in options else horizon)
    assert not options.get("return_home") or (states[-1] == 4).all()


def test_alike_agents_are_added_as_needed():
    star = {"from": ["hub"] * 7, "to": list("abcdefg")}
    summary = solve("coverage", graph=star, radius=0, horizon=2, until=1).summary()
    assert (summary.agents, summary.least_possible, summary.optimal) == (7, 7, True)
    with pytest.raises(ValueError, match="raise `horizon`"):
        solve("exploration", until=1, horizon=4, **LINE)


def test_optimal_is_said_only_of_the_number_that_was_minimised(tmp_path):
    result = solve("exploration", until=1, agents=2, **LINE)
    assert result.optimal and "the plan is optimal" in str(result)
    result.details |= {"least_possible": 4, "stopped": "time limit"}
    result.save(tmp_path / "a.plan")
    loaded = load(tmp_path / "a.plan")
    assert (loaded.optimal, loaded.summary().optimal, loaded.summary().certified) == (False, False, 0.8)
    assert "optimal" not in str(loaded)


@pytest.mark.parametrize("unsure", [{"slip": 0.2}, {"detection": 0.8}])
def test_an_expected_share_under_slip_or_unsure_detection(unsure):
    options = {"map": ["..."], "starts": (0, 0), "radius": 0, "agents": 1} | unsure
    result = solve("exploration", until="90%", **options)
    assert evaluate(result.mdp, result.policy).value >= 0.9
    least = next(steps for steps in range(1, 9) if exact(result.mdp.replace(horizon=steps)).value >= 0.9)
    assert result.details["least_possible"] <= least <= result.mdp.horizon <= least + 1
    with pytest.raises(ValueError, match="no plan is sure of everything"):
        solve("exploration", until="100%", **options)


@pytest.mark.parametrize("share", [0.7, 1])
def test_the_fewest_sites(share):
    xy = np.random.default_rng(1).random((11, 2))
    near = np.linalg.norm(xy[:, None] - xy, axis=2) <= 0.3
    least = next(
        count
        for count in range(1, 12)
        if any(
            near[list(sites)].any(axis=0).mean() >= share
            for sites in itertools.combinations(range(11), count)
        )
    )
    summary = solve("placement", demand=xy, radius=0.3, until=share).summary()
    assert (summary.agents, summary.least_possible, summary.stopped) == (least, least, "optimal")
    assert (
        near[[int(site) - 1 for site in summary.sites]].any(axis=0).sum() == summary.objective >= 11 * share
    )


@pytest.mark.parametrize(
    ("task", "options", "complaint"),
    [
        ("exploration", {"until": 95}, "above 0 and at most 1"),
        ("exploration", {"cumulative": False}, "needs items that pay once"),
        ("exploration", {"method": "gpo"}, "cannot be used with method='gpo'"),
        ("exploration", {"agents": "1..3"}, "cannot be used with a range"),
        ("placement", {"objective": "median"}, "only for the cover objective"),
        ("placement", {"demand": [(0, 0), (1, 0)], "radius": 2, "existing": [1]}, "already cover 100%"),
    ],
)
def test_what_has_no_answer_is_refused(task, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        solve(task, **{"until": 1} | options)
