"""Change the world where nobody has looked, and all that the team is shown stays the same."""

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from marls_envs import make
from marls_envs.model.hidden.maps import KNOWN
from tests.effort import examples

SHOWN = st.fixed_dictionaries(
    {
        "observations": st.sampled_from(["local", "belief", "index", "features", "one_hot"]),
        "communication": st.sampled_from(["team", "none", 2]),
        "radius": st.sampled_from([0, 1, 2.3, 4]),
        "slip": st.sampled_from([0, 0.3]),
        "detection": st.sampled_from([1, 0.6]),
    },
    optional={"return_home": st.just(True), "separation": st.just(1.5)},
)
STARTS, HORIZON = [(2, 2), (6, 5)], 9


def play(env, seed, steps):
    """What is shown at each step, and which cells anyone knew by then."""
    actions = np.random.default_rng(seed).integers(5, size=(steps, 2))
    briefing = {key: value for key, value in vars(env.briefing).items() if key not in ("rules", "targets")}
    shown = [env.reset(seed=seed), env.observation_spaces, env.state_space, briefing, env.situations()]
    shown.append(vars(env.briefing.rules))
    for chosen in actions:
        shown += [env.step(dict(zip(env.agents, chosen, strict=True))), env.situations()]
    return shown, np.any([each.map & KNOWN for each in env.situations()], axis=0)


@examples(120)
@given(SHOWN, st.integers(0, 9999), st.integers(0, HORIZON))
def test_walls_that_nobody_knows_change_nothing(options, seed, steps):
    free, other = np.random.default_rng(seed).random((2, 9, 11)) < [[[0.7]], [[0.5]]]
    free[2, 2] = free[5, 6] = True
    options = options | {"starts": STARTS, "horizon": HORIZON, "masks": True}
    shown, known = play(env := make("UnknownMapping-v0", map=free, **options), seed, steps)
    changed = np.where(known, free, other)
    assert data_equivalence(
        shown, play(twin := make("mapping", map=changed, **options), seed, steps)[0], True
    )
    assert np.array_equal(env.state(), twin.state()) == np.array_equal(free, changed)


@examples(40)
@given(st.integers(0, 9999), st.sampled_from([1, 2.3]))
def test_a_robot_out_of_contact_learns_nothing_from_the_other(seed, radius):
    rng = np.random.default_rng(seed)
    free, runs = rng.random((9, 11)) < 0.7, []
    free[2, 2] = free[5, 6] = True
    for task in "mapping", "tracking":
        for theirs in rng.integers(5, size=(2, 8)):
            env = make(task, map=free, starts=STARTS, radius=radius, communication="none", masks=True)
            env.reset(seed=seed)
            moves = [{"agent_0": (seed + step**2) % 5, "agent_1": each} for step, each in enumerate(theirs)]
            runs.append([(env.step(each)[0]["agent_0"], env.situations()[0]) for each in moves])
        assert data_equivalence(*runs[-2:], exact=True)


@examples(60)
@given(SHOWN, st.integers(0, 9999))
def test_targets_out_of_sight_change_nothing(options, seed):
    """After every step, the targets that cannot come into range by the next are put somewhere else."""
    options = options | {"starts": STARTS, "horizon": HORIZON, "masks": True, "map": np.ones((9, 30), bool)}
    env, twin = (make("TargetTracking-v0", n_targets=12, **options) for _ in range(2))
    assert data_equivalence(env.reset(seed=seed), twin.reset(seed=seed), exact=True)
    truth, changed = env._episode.simulator, twin._episode.simulator
    for chosen in np.random.default_rng(seed).integers(5, size=(HORIZON, 2)):
        far = truth.target_states % 30 > (truth.states % 30).max() + 6
        changed.target_states[:] = np.where(far, 29, truth.target_states)
        actions = dict(zip(env.agents, chosen, strict=True))
        assert data_equivalence(env.step(actions), twin.step(actions), exact=True)
        assert data_equivalence(env.situations(), twin.situations(), exact=True)
