"""Building the tasks with a hidden state: their files, motions, maps and errors."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, sparse

from marls_agents import UCBGVI, gpo
from marls_agents.experiments.running.fingerprint import fingerprint
from marls_envs import TooLargeError, make, make_mdp
from marls_envs.inputs import InputWarning, Scenario, load_scenario
from marls_envs.model.hidden.maps import KNOWN, SEEN, WALL
from marls_envs.scenarios.problem import build_problem
from marls_envs.worlds.layouts import LAYOUTS

YARD = ["....", ".#..", "...."]


@pytest.fixture
def half_made(tmp_path):
    """Of 1 m pixels: floor, a wall at (1.5, 1.5), and two unmapped columns on the right."""
    pixels = np.full((3, 5), 254, np.uint8)
    pixels[1, 1], pixels[:, 3:] = 0, 205
    Image.fromarray(pixels).save(tmp_path / "half.pgm")
    keys = "image: half.pgm\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\n"
    (tmp_path / "half.yaml").write_text(keys + "free_thresh: 0.196\n")
    (tmp_path / "nav2.yaml").write_text(keys + "free_thresh: 0.25\n")
    Image.fromarray(np.where(pixels == 205, [0, 0, 0, 254, 0], pixels).astype(np.uint8)).save(
        tmp_path / "all.pgm"
    )
    (tmp_path / "all.yaml").write_text(keys.replace("half", "all") + "free_thresh: 0.196\n")
    return tmp_path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("truth", "known", "left"),
    [("half.yaml", "map", 6), ("nav2.yaml", "map", 6), ("all.yaml", "half.yaml", 3)],
)
def test_a_half_made_map_is_known_and_pays_no_more(half_made, truth, known, left):
    files = {"map": half_made / truth, "known": known if known == "map" else half_made / known}
    env = make("UnknownMapping-v0", agents=1, starts=(2.5, 1.5), radius=9, line_of_sight=False, **files)
    mapped = np.array([[KNOWN | SEEN] * 3 + [0, 0]] * 3)
    mapped[1, 1] = KNOWN | WALL
    assert np.array_equal(env.briefing.map & (KNOWN | SEEN | WALL), mapped)
    env.reset()
    assert env.step({"agent_0": 0})[1]["agent_0"] * 15 == pytest.approx(left) == env.mdp.mdp.reward.scale
    with pytest.raises(ValueError, match=r"agent 0 starts at \(3.5, 0.5\), on ground that is not mapped"):
        make("mapping", starts=(3.5, 0.5), **files)


def row_of(problem, cell, layer=0):
    rows, columns = problem.flags.shape
    row = problem.targets.chain.toarray()[(layer * rows + cell[1]) * columns + cell[0]].reshape(
        -1, rows, columns
    )
    return {(x, y, heading): pytest.approx(row[heading, y, x]) for heading, y, x in np.argwhere(row).tolist()}


def test_wander_inertia_and_drift():
    walk = make_mdp("tracking", map=YARD, target_speed=0.6)
    assert row_of(walk, (2, 1)) == {(2, 1, 0): 0.4, (2, 0, 0): 0.2, (2, 2, 0): 0.2, (3, 1, 0): 0.2}
    walk = make_mdp("tracking", map=YARD, target_speed=0.6, inertia=0.5)
    assert row_of(walk, (2, 1), 3) == {(2, 1, 3): 0.4, (2, 0, 0): 0.1, (2, 2, 1): 0.1, (3, 1, 3): 0.4}
    assert row_of(walk, (2, 1), 2) == {(2, 1, 2): 0.4, (2, 0, 0): 0.2, (2, 2, 1): 0.2, (3, 1, 3): 0.2}
    walk = make_mdp("tracking", map=YARD, target_speed=0, drift=(1.25, 0))
    assert (row_of(walk, (0, 0)), row_of(walk, (0, 1))) == (
        {(1, 0, 0): 0.75, (2, 0, 0): 0.25},
        {(0, 1, 0): 1},
    )


def test_drift_follows_the_axes_of_the_map(half_made):
    assert row_of(make_mdp("tracking", map=YARD, target_speed=0, drift="0,1"), (0, 1)) == {(0, 2, 0): 1}
    robots = make_mdp("tracking", map=half_made / "all.yaml", target_speed=0, drift="0,1")
    assert row_of(robots, (0, 1)) == {(0, 0, 0): 1}


def test_a_matrix_means_the_same_in_every_form(tmp_path):
    chain = make_mdp("tracking", map=YARD).targets.chain.toarray()
    floor = np.delete(np.delete(chain, 5, 0), 5, 1)
    np.save(tmp_path / "motion.npy", floor)
    np.savetxt(tmp_path / "motion.csv", floor, delimiter=",")
    for motion in chain, floor, sparse.coo_array(floor), tmp_path / "motion.npy", tmp_path / "motion.csv":
        np.testing.assert_allclose(
            make_mdp("tracking", map=YARD, motion=motion).targets.chain.toarray(), chain
        )


def test_priors(tmp_path):
    raster = np.arange(12.0).reshape(3, 4)
    on_open_ground = make_mdp("tracking", prior=raster).targets
    assert on_open_ground.count == 1 and np.allclose(on_open_ground.priors, raster.ravel() / 66)
    with pytest.warns(InputWarning, match=r"7\.6% of this prior lies in the walls"):
        assert make_mdp("tracking", map=YARD, targets=raster).targets.priors[0, 11] == pytest.approx(11 / 61)
    (tmp_path / "prior.csv").write_text("x,y,weight\n0,0,1\n30,20,3\n")
    weighted = make_mdp("tracking", targets=tmp_path / "prior.csv", cell_size=10, n_targets=3)
    assert weighted.briefing.place_xy.T @ weighted.targets.priors[0] == pytest.approx([22.5, 15])
    (tmp_path / "two.csv").write_text("x,y\n3,0\n0,2\n")
    assert make_mdp("tracking", map=YARD, targets=tmp_path / "two.csv").targets.count == 2
    points = make_mdp("tracking", map=YARD, targets=[(3, 0), (0, 2)]).targets
    assert points.count == 2 and points.priors.argmax(axis=1).tolist() == [3, 8]


def test_a_scenario_file_builds_what_keywords_do(half_made):
    text = "task: tracking\nmap: all.yaml\ndrift: 0.5,0\ninertia: 0.2\ncommunication: 200cm\nn_targets: 3\n"
    (half_made / "job.yaml").write_text(text)
    read = build_problem(load_scenario(half_made / "job.yaml")).mdp
    meant = make_mdp("tracking", map=half_made / "all.yaml", drift=(0.5, 0), inertia=0.2, n_targets=3)
    assert read.communication == 2 and all(map(np.array_equal, read.packed(), meant.packed()))
    assert build_problem(Scenario("mapping", communication="None", return_home=True)).mdp.rules.can_be_broken


@pytest.mark.parametrize("layout", LAYOUTS)
def test_generated_maps_are_connected_and_fill_their_square(layout):
    for size in [*range(1, 20), 32, 64]:
        for seed in range(3):
            free = LAYOUTS[layout](size, np.random.default_rng(seed))
            assert free.shape == (size, size) and ndimage.label(free)[1] == 1
            assert free.mean() >= 0.4 or size < 6


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("tracking", {"map": YARD, "motion": np.eye(11) * 0.9}, "row 0 of motion sums to 0.9, not 1"),
        ("tracking", {"map": YARD, "motion": np.eye(7)}, r"shape \(7, 7\).* 11 free cells"),
        ("tracking", {"map": YARD, "motion": -np.eye(11)}, r"motion\[0, 0\] is -1"),
        ("tracking", {"map": YARD, "motion": np.eye(11) * np.nan}, "is NaN"),
        ("tracking", {"map": YARD, "motion": np.full((12, 12), 1 / 12)}, r"motion\[0, 5\] leads .* a wall"),
        ("tracking", {"motion": np.eye(3), "inertia": 0.5}, "cannot be used together"),
        ("tracking", {"map": YARD, "prior": np.outer([0, 1, 0], [0, 1, 0, 0])}, "prior lies in the walls"),
        ("tracking", {"map": YARD, "targets": [(1, 1)]}, r"target at \(1, 1\) lies in a wall"),
        ("tracking", {"map": YARD, "targets": [(0, 0)] * 3, "n_targets": 2}, "disagrees with the 3 points"),
        ("tracking", {"size": 8, "prior": np.ones((5, 5))}, "shape of the generated map"),
        ("tracking", {"drift": (99, 0)}, "at most 20 cells"),
        ("tracking", {"target_speed": 2}, "from 0 to 1"),
        ("tracking", {"communication": "radio"}, "team, none or a range"),
        ("mapping", {"communication": "5m"}, "takes no unit"),
        ("mapping", {"known": "map"}, "needs the file of a half-made"),
        ("mapping", {"map": YARD, "known": np.ones((2, 2), bool)}, "of the map's shape"),
        ("mapping", {"map": YARD, "known": np.ones((3, 4), bool)}, "nothing to explore"),
        ("mapping", {"observations": "all"}, "local_channels, belief"),
    ],
)
def test_bad_input_is_named(task, options, cause):
    with pytest.raises(ValueError, match=cause):
        make(task, **options)


def test_too_many_beliefs_are_refused_before_they_are_built(monkeypatch):
    monkeypatch.setenv("MARLS_MEMORY_GB", "1")
    with pytest.raises(TooLargeError, match=r"beliefs about 9,000 targets .* lower `n_targets`"):
        make_mdp("tracking", size=200, n_targets=9000, layout="open")


@pytest.mark.parametrize("attempt", [lambda env: gpo(env.mdp), UCBGVI])
def test_methods_for_known_models_say_why_they_cannot_run(attempt):
    with pytest.raises(ValueError, match="hidden state"):
        attempt(make("mapping", observations="index"))


@pytest.mark.parametrize(
    ("name", "options", "digest"),
    [
        ("UnknownMapping-v0", {}, "014bf87881f309ea"),
        ("UnknownMapping-v0", {"layout": "offices", "preset": "medium"}, "71dd3ef01b94b113"),
        ("TargetTracking-v0", {}, "57f444da8de355fe"),
        ("TargetTracking-v0", {"layout": "caves", "inertia": 0.5, "drift": (0.25, 0)}, "04716b181cf810e3"),
    ],
)
def test_an_id_keeps_its_problems(name, options, digest):
    assert fingerprint(make_mdp(name, **options)) == digest


@pytest.mark.parametrize(
    ("task", "changes"),
    [
        (
            "mapping",
            {"communication": 3, "layout": "maze", "line_of_sight": False, "detection": 0.5, "slip": 0.1},
        ),
        (
            "tracking",
            {"n_targets": 2, "target_speed": 0.1, "inertia": 0.5, "drift": (0, 1), "cumulative": True},
        ),
    ],
)
def test_each_option_changes_the_problem_and_means_the_same_in_a_scenario(task, changes):
    made = [fingerprint(make_mdp(task, **{key: value})) for key, value in changes.items()]
    assert made == [fingerprint(build_problem(Scenario(task, **{key: changes[key]})).mdp) for key in changes]
    assert len({*made, fingerprint(make_mdp(task))}) == len(changes) + 1
