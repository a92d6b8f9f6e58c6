"""The planner's episodes as a data set."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from marls_agents import Demonstrations, demonstrate
from marls_agents.cli.main import main
from marls_envs import TooLargeError, make

SMALL = {"size": 6, "n_agents": 2, "horizon": 5}


@pytest.mark.parametrize(
    ("which", "view"), [("test", "local_channels"), (range(3, 6), "index"), (None, "local")]
)
def test_an_episode_can_be_played_again(which, view):
    env = make("exploration", instances=which, observations=view, slip=0, **SMALL)
    env = type(env)(env.instances.only(7), observations=view) if which == "test" else env
    shown = demonstrate(env, time_limit=0.05, workers=0)
    assert shown.instances.tolist() == {"test": [7], None: [-1]}.get(which, [3, 4, 5])
    for episode, number in enumerate(shown.instances):
        seen = env.reset(options={"instance": number} if which else None)[0]
        for step in range(6):
            np.testing.assert_array_equal(shown.observations[episode, step], list(seen.values()))
            np.testing.assert_array_equal(shown.states[episode, step], env.state())
            np.testing.assert_array_equal(
                shown.action_masks[episode, step], list(env.action_masks().values())
            )
            if env.agents:
                seen, paid, *_ = env.step(dict(zip(env.agents, shown.actions[episode, step], strict=True)))
                assert shown.rewards[episode, step] == pytest.approx(paid["agent_0"])
    np.testing.assert_allclose(shown.rewards.sum(axis=1), shown.values)
    assert (shown.values <= shown.upper_bounds + 1e-9).all()


def test_under_slip_the_episodes_earn_the_plan_s_value():
    shown = demonstrate(make("coverage", slip=0.4, observations="local", **SMALL), 2000, 0, workers=0)
    returns = shown.rewards.sum(axis=1)
    assert abs(returns.mean() - shown.values[0]) < 4 * returns.std() / 2000**0.5 and returns.std() > 0


@pytest.mark.slow
def test_the_command_writes_the_same_on_any_number_of_workers(tmp_path):
    flags = "demonstrate coverage --size 5 --agents 1 --horizon 4 --instances 2..4 --episodes 2 --json"
    for workers in "02":
        done = CliRunner().invoke(
            main, [*flags.split(), "--workers", workers, "--out", str(tmp_path / workers)]
        )
        assert done.exit_code == 0, done.output
        assert json.loads(done.stdout)["episodes"] == 6
    one, two = Demonstrations.load(tmp_path / "0"), np.load(tmp_path / "2")
    for name, array in vars(one).items():
        np.testing.assert_array_equal(array, two[name])
    assert (one.view, int(two["version"]), one.instances.tolist()) == ("local", 1, [2, 2, 3, 3, 4, 4])


def test_what_is_refused(tmp_path):
    with pytest.raises(TooLargeError, match=r"lower `?episodes"):
        demonstrate(make("coverage", instances="train", observations="local"), 10**6)
    np.savez(tmp_path / "newer.npz", format="marls demonstrations", version=2)
    np.savez(tmp_path / "other.npz", format="something")
    np.savez(tmp_path / "code.npz", format=np.array([{}], object))
    (tmp_path / "cut.npz").write_bytes((tmp_path / "other.npz").read_bytes()[:99])
    causes = {"newer": "upgrade", "other": "is not a", "code": "damaged", "cut": "damaged", "none": "No such"}
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            Demonstrations.load(tmp_path / f"{name}.npz")
    done = CliRunner().invoke(main, ["demonstrate", "coverage", "--instances", "lots"])
    assert done.exit_code == 2 and "0..199" in done.output
