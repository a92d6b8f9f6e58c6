"""What a signature cannot show: a released keyword still arrives, and a released hook is still called."""

import dataclasses

import numpy as np
import pyproj
import pytest

from marls_agents import Policy, evaluate, gpo, plan, replan
from marls_agents.dp.conduct import Conduct
from marls_envs import Coverage, FacilityLocation, Reward, Scene, Sensing, TeamMDP, make_mdp
from marls_envs.inputs import Points, read_points
from marls_envs.tasks import Setup, Task
from tests.released.pinning import Accepted, Including, Parameters

STAY = np.eye(4)
RING = np.stack([STAY, (STAY + np.roll(STAY, 1, axis=1)) / 2], axis=1)
ONWARD = Policy(np.ones((2, 4, 4), int))
HOOKS = "mean_gains marginals dual sightings sites item_weights item_table new_memory onward kind"


def on_a_ring(reward):
    return TeamMDP(RING, [0, 2], 4, reward)


def test_far():
    assert Scene("own", far=3.0).far == 3 and Scene("own").far is None
    assert dataclasses.replace(Scene("own", far=3.0), far=5.0).far == 5
    assert dataclasses.replace(Scene("own", far=3.0), one_shot=True).far == 3
    assert make_mdp("placement", demand=[[0, 0], [9, 0]], agents=1, far=4).scene.far == 4


def test_system():
    points = read_points("tracts.csv", system=pyproj.CRS("EPSG:32625"))
    assert points.lonlat and points.system.to_epsg() == 32625
    assert read_points("exhibits.csv").system is None
    assert Points(points.xy, True, points.weights, None, (), {}, (), system="own").system == "own"


def test_pinned():
    task = Task("own", "", [], build=lambda setup: None)
    assert Setup({}, {}, {}, pinned=True).pinned and task.setup({}, pinned=True).pinned
    assert not Setup({}, {}, {}).pinned and not task.setup({}).pinned


def test_meetings():
    conduct = Conduct(home_chance=1.0, meetings=0.5, kept=False)
    assert conduct.meetings == 0.5 and tuple(conduct) == (1.0, 0.5, False)
    summary = plan(make_mdp("exploration", size=4, agents=2, horizon=3, slip=0, separation=1)).summary()
    assert summary.meetings == summary.to_dict()["meetings"] == 0
    assert dataclasses.replace(summary, meetings=2.0).meetings == 2


def test_pays_once():
    sensing = Sensing.of(on_a_ring(Coverage(STAY)).reward)
    assert not sensing.pays_once
    assert Sensing(sensing.sizes, sensing.tables, True, pays_once=True).pays_once


class Visits(Reward):
    """A quarter for each state, the first time that it is visited."""

    def fit(self, sizes):
        self.n_choices, self.n_items = 1, 4

    def new_memory(self, count):
        return np.ones((count, 4))

    def values(self, step, rows, memory=None):
        memory = self.new_memory(len(rows)) if memory is None else memory
        found = memory * (rows[:, :, None] == np.arange(4)).any(axis=1)
        memory -= found
        return found.sum(axis=1) / 4

    def item_weights(self):
        return np.full((self.sizes.horizon, 4), 0.25)


class WithSightings(Visits):
    def sightings(self):
        return Coverage(STAY, cumulative=True).fitted(self.sizes).sightings()


class WithProperty(WithSightings):
    @property
    def pays_once(self):
        return not super().pays_once


class WithAttribute(WithSightings):
    pays_once = False


class WithoutSightings(Coverage):
    def sightings(self):
        assert super().sightings() is not None


def test_own_sightings_make_a_value_exact():
    exact = evaluate(on_a_ring(Coverage(STAY, cumulative=True)), ONWARD)
    own = evaluate(on_a_ring(WithSightings()), ONWARD)
    assert own.stderr == 0 and own.value == pytest.approx(exact.value)
    assert plan(on_a_ring(WithSightings())).stderr == 0
    for reward in Visits(), WithoutSightings(STAY, cumulative=True):
        assert evaluate(on_a_ring(reward), ONWARD).stderr > 0


@pytest.mark.parametrize("kind", [WithSightings, WithProperty, WithAttribute])
def test_own_pays_once_reaches_the_summary(kind):
    """It follows from `sightings`, unless it is overridden too."""
    mdp, once = on_a_ring(kind()), kind is WithSightings
    summary = plan(mdp).summary()
    assert mdp.reward.pays_once == mdp.objective.once == summary.cumulative == once


@pytest.mark.parametrize(
    ("case", "kind", "problem"),
    [
        ("per step", Coverage, lambda kind: on_a_ring(kind(STAY))),
        ("once", Coverage, lambda kind: on_a_ring(kind(STAY, cumulative=True))),
        ("sites", FacilityLocation, lambda kind: TeamMDP(np.ones((1, 4, 1)), [0, 0], 1, kind(STAY[None]))),
    ],
)
def test_overridden_hooks_are_called(case, kind, problem, pin):
    called = set()

    def logged(name):
        def hook(self, *arguments, **keywords):
            called.add(name)
            return getattr(kind, name)(self, *arguments, **keywords)

        return hook

    own = type("Own", (kind,), {name: logged(name) for name in HOOKS.split()})
    mdp = problem(own)
    result = plan(mdp)
    assert result.summary().value == pytest.approx(plan(problem(kind)).value)
    assert gpo(mdp, seed=0).value <= result.upper_bound + 1e-9
    if mdp.horizon > 1:
        replan(result, 1, time_limit=None)
    pin(f"hooks, {case}", Including(sorted(called)))


@pytest.mark.parametrize(
    ("now", "passes"),
    [
        ("a b=1 far=2 * c=3 d=4", True),
        ("a b=1 cap=2 * c=3", True),
        ("a bee=1 far=2 * c=3 b=None", True),
        ("a bee=1 far=2 * c=3", False),
        ("a b=1 * c=3", False),
        ("a b=1 cap=5 * c=3", False),
        ("a far=2 b=1 * c=3", False),
        ("a b=1 far=2", False),
        ("a b=1 far=2 * c=3 d", False),
    ],
)
def test_a_signature_may_gain_and_alias_but_not_lose(now, passes):
    assert Parameters(now.split()).keeps(["a", "b=1", "far=2", "*", "c=3"]) == passes


def test_a_name_may_become_an_alias_but_not_go():
    found = Accepted(["new"], {"new", "old"}.__contains__)
    assert found.keeps(["old"]) and not found.keeps(["old", "gone"])
