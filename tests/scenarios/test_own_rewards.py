"""Users' rewards are saved with their problems, and never come back as something else."""

import sys
import warnings

import numpy as np
import pytest

from marls_agents import UCBGVI, evaluate, export, gpo, load, write_report
from marls_envs import Coverage, Reward, Scene, SetFunction, TeamEnv, TeamMDP, Wording, register_reward
from marls_envs.render import Viewer
from marls_envs.rewards import registry

MOVES = np.stack([np.eye(4), np.roll(np.eye(4), 1, axis=1)], axis=1)
SQUARE = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)])
WORDING = Wording(state="well", place="well", item="field", value="expected flow", unit="litres")
SCENE = Scene("pumping", place_xy=SQUARE, item_xy=SQUARE + 0.1, wording=WORDING)


class Pumping(Reward):
    def __init__(self, flows=(1, 0, 30, 9), waste=0.5):
        self.flows, self.waste = np.asarray(flows, dtype=float), waste
        self.scale = float(self.flows.sum())

    def fit(self, sizes):
        self.n_choices = 1

    def values(self, step, rows, memory=None):
        return (1 - self.waste ** (rows[:, :, None] == np.arange(4)).sum(axis=1)) @ self.flows / self.scale

    def arguments(self):
        return {"flows": self.flows, "waste": self.waste}


class Watering(Pumping):
    n_items = 4

    def item_weights(self):
        return np.broadcast_to(self.flows, (self.sizes.horizon, 4))


class Cameras(Coverage):
    def __init__(self, chance=0.8, once=False):
        super().__init__(chance * np.eye(4), [1, 2, 3, 4], once)

    def describe(self):
        return "cameras"


class Wrapped(Coverage):
    def values(self, step, rows, memory=None):
        return super().values(step, rows, memory)


class Fading(Coverage):
    """It differs from its base only at a step that no stored team tries."""

    def values(self, step, rows, memory=None):
        return super().values(step, rows, memory) * (step != 1)


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_FAMILIES", dict(registry._FAMILIES))
    monkeypatch.chdir(tmp_path)


def saved(reward, scene=SCENE, horizon=3):
    made = gpo(TeamMDP(MOVES, [0, 1], horizon, reward, scene), seed=0)
    made.save("a.plan")
    return made


def test_a_registered_reward_comes_back():
    assert register_reward(Pumping) is Pumping
    made, loaded = saved(Pumping(waste=0.25)), load("a.plan")
    assert type(loaded.mdp.reward) is Pumping and loaded.mdp.reward.waste == 0.25
    assert evaluate(loaded.mdp, loaded.policy).value == pytest.approx(made.value)


def test_an_unknown_family_says_what_to_register_and_survives_being_saved_again():
    made = saved(Pumping())
    with pytest.warns(UserWarning, match="'Pumping'.*register_reward"):
        loaded = load("a.plan")
    assert loaded.mdp is None and str(loaded) == str(made)
    assert "Pumping: 2 agents, 3 steps, 4 wells" in str(loaded) and "litres" in str(loaded)
    loaded.save("b.plan")
    register_reward(Pumping)
    assert evaluate(load("b.plan").mdp, made.policy).value == pytest.approx(made.value)


@pytest.mark.parametrize("once", [False, True])
def test_a_subclass_that_changes_no_value_is_stored_as_its_base(once):
    made, loaded = saved(Cameras(once=once)), load("a.plan")
    assert type(loaded.mdp.reward) is Coverage
    assert evaluate(loaded.mdp, loaded.policy).value == pytest.approx(made.value)


@pytest.mark.parametrize("name", ["Fading", "Coverage"])
def test_a_subclass_that_changes_values_is_not_taken_for_its_base(name):
    saved(type(name, (Fading,), {})(np.eye(4)), horizon=30)
    with pytest.warns(UserWarning, match="register_reward"):
        assert load("a.plan").mdp is None


def test_another_class_of_the_same_name_is_noticed():
    saved(Pumping())
    register_reward(type("Pumping", (Pumping,), {"values": lambda *given: Pumping.values(*given) / 2}))
    with pytest.warns(UserWarning, match="values differ"):
        assert load("a.plan").mdp is None


@pytest.mark.parametrize("arguments", [{}, {"flows": print}, {"volume": 1}])
def test_arguments_that_do_not_rebuild_it_are_noticed_on_saving(arguments):
    family = register_reward(type("Leaky", (Pumping,), {"arguments": lambda self: arguments}))
    with pytest.warns(UserWarning, match="Leaky will not load"):
        made = saved(family(waste=0.1))
    with warnings.catch_warnings(action="ignore"):
        loaded = load("a.plan")
    assert loaded.mdp is None and loaded.score == made.score


def test_loading_imports_nothing_that_a_file_names(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Coverage: ...")
    monkeypatch.syspath_prepend(tmp_path)
    saved(type("Coverage", (Pumping,), {"__module__": "planted"})())
    with pytest.warns(UserWarning, match="planted.Coverage"):
        load("a.plan")
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (Pumping(), "subclass of Reward"),
        (SetFunction, "arguments"),
        (type("Coverage", (Pumping,), {}), "taken"),
    ],
)
def test_what_cannot_be_registered(family, cause):
    with pytest.raises(ValueError, match=cause):
        register_reward(family)


@pytest.mark.parametrize("scene", [None, SCENE, Scene("pumping")], ids=["none", "whole", "bare"])
@pytest.mark.parametrize(
    "reward",
    [
        Pumping(),
        Watering(),
        Wrapped(np.eye(4)),
        Wrapped(np.eye(4), None, True),
        SetFunction(lambda p: len(p) / 4),
    ],
    ids=["plain", "weights", "table", "once", "code"],
)
def test_any_reward_is_shown_alike_before_and_after_saving(reward, scene, tmp_path):
    made = saved(reward, scene)
    with warnings.catch_warnings(action="ignore"):
        loaded = load("a.plan")
    assert loaded.summary().to_dict() == made.summary().to_dict()
    assert loaded.routes == made.routes and loaded._repr_png_() == made._repr_png_()
    assert Viewer(made.mdp, "ansi").render().startswith("Step 0 of 3")
    export(loaded, "a.csv")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 7
    for plan, compared in (made, True), (loaded, False):
        write_report(plan, "a.html")
        page = (tmp_path / "a.html").read_text()
        assert ("Best simple rival" in page) == compared and ("Expected flow" in page) == (scene is SCENE)


def test_a_checkpoint_holds_a_registered_reward_and_names_an_unknown_one():
    mdp = TeamMDP(MOVES, [0, 1], 3, Pumping(), SCENE)
    UCBGVI(TeamEnv(mdp), seed=0).learn(2).save("a.checkpoint", mdp)
    with pytest.raises(ValueError, match=r"'Pumping'.*register_reward.*give the env"):
        UCBGVI.load("a.checkpoint")
    assert UCBGVI.load("a.checkpoint", TeamEnv(mdp)).episodes == 2
    register_reward(Pumping)
    assert UCBGVI.load("a.checkpoint").learn(1).episodes == 3
