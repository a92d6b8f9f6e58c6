"""Different problems and methods never share a result, and the same ones do."""

import dataclasses
import enum
import functools
import hashlib
import json
import logging
import re
import threading
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import Method, compare, evaluate, gpo
from marls_agents.experiments.running.content import content_of
from marls_agents.experiments.running.fingerprint import fingerprint, identify
from marls_agents.experiments.running.suites import SUITE_V1, stored_values
from marls_envs import Coverage, FacilityLocation, InformationGain, SetFunction, TeamMDP, make_mdp
from marls_envs.model.rules import Rules
from tests.effort import examples

JUMPS = np.eye(3)[None].repeat(3, axis=0)
TINY = ["coverage-tiny"]


def problem(reward):
    return TeamMDP(JUMPS, [0, 0], 2, reward)


def centres(result):
    assert not result.failures
    return [row.value.centre for row in result.rows() if row.task]


def pay(prize, pairs):
    return prize * any(state == 1 for state, _ in pairs)


class Payer:
    __slots__ = ("prize",)

    def __init__(self, prize):
        self.prize = prize

    def __call__(self, pairs):
        return pay(self.prize, pairs)

    def __repr__(self):
        return "Payer"


class Discounted(Coverage):
    def __init__(self, prize):
        super().__init__([[0], [1], [0]])
        self._prize = prize

    def values(self, step, rows, memory=None):
        return self._prize * super().values(step, rows, memory)


def by_global(prize):
    return eval("lambda pairs: pay(PRIZE, pairs)", {"PRIZE": prize, "pay": pay})


def by_class_attribute(prize):
    return type("Paying", (), {"prize": prize, "__call__": lambda self, pairs: pay(self.prize, pairs)})()


def patched(prize):
    reward = Coverage([[0], [1], [0]])
    reward.values = lambda step, rows, memory=None: prize * (rows == 1).any(axis=1)
    return reward


FUNCTIONS = {
    "closure": lambda prize: lambda pairs: pay(prize, pairs),
    "default": lambda prize: lambda pairs, prize=prize: pay(prize, pairs),
    "constant": lambda prize: eval(f"lambda pairs: pay({prize}, pairs)", {"pay": pay}),
    "global": by_global,
    "partial": lambda prize: functools.partial(pay, prize),
    "object": Payer,
    "bound method": lambda prize: Payer(prize).__call__,
    "class attribute": by_class_attribute,
    "cached": lambda prize: functools.lru_cache(Payer(prize)),
    "wrapped": lambda prize: functools.wraps(pay)(lambda pairs: pay(prize, pairs)),
}


@pytest.mark.parametrize(
    "make", [*FUNCTIONS.values(), Discounted, patched], ids=[*FUNCTIONS, "subclass", "patch"]
)
def test_code_is_known_by_what_it_holds(make):
    first, again, other = (content_of(make(prize)).digest for prize in (0.25, 0.25, 0.75))
    assert first == again != other


def test_rewards_in_code_get_their_own_values_and_find_them_again(tmp_path):
    tasks = {f"pays {prize}": problem(SetFunction(Payer(prize))) for prize in (0.25, 0.75)}
    for done in 4, 0:
        result = compare(["gpo"], tasks, 1, folder=tmp_path, workers=0)
        assert (centres(result), result.done) == ([0.25, 0.75], done)


def test_a_subclass_or_a_patch_is_not_taken_for_the_built_in_reward():
    rewards = Coverage([[0], [1], [0]]), Discounted(0.5), Discounted(0.25), patched(0.5), patched(0.25)
    assert len({fingerprint(problem(reward)) for reward in rewards}) == 5


class Slotted(Discounted):
    __slots__ = ("_prize",)


def scaled(factor, family, *arguments):
    def values(self, step, rows, memory=None):
        return factor * family.values(self, step, rows, memory)

    return type("Scaled", (family,), {"values": values})(*arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Discounted(0.5),
        lambda: Discounted(1.0),  # it pays as its parent, so it keeps the shortcuts and fills their caches
        lambda: Slotted(1.0),
        lambda: scaled(1.0, Coverage, np.eye(3), None, True),
        lambda: scaled(1.0, FacilityLocation, np.eye(3)),
        lambda: scaled(0.5, InformationGain, np.eye(3) + 1, 1.0),
    ],
)
def test_a_subclass_that_has_been_planned_with_finds_its_runs_again(make, tmp_path):
    used = problem(make())
    for mdp, done in (used, 2), (used, 0), (problem(make()), 0):
        result = compare(["gpo"], {"mine": mdp}, 1, folder=tmp_path, workers=0)
        assert (result.done, result.failures) == (done, {})


def test_a_reward_that_reads_a_file_follows_it(tmp_path):
    path, digests = tmp_path / "prize", set()
    for prize in "0.25", "0.75":
        path.write_text(prize)
        digests.add(identify(problem(SetFunction(lambda pairs: pay(float(path.read_text()), pairs)))).digest)
    assert len(digests) == 2


def test_every_bit_of_a_problem_counts():
    base = make_mdp("FacilityPlacement-v0", n_sites=9, n_agents=2, horizon=2)
    arguments = base.reward.arguments()
    variants = [
        base,
        base.replace(reward=type(base.reward)(**arguments | {"weights": arguments["weights"] * (1 + 1e-12)})),
        base.replace(rules=Rules(ends=base.starts)),
        base.replace(scene=dataclasses.replace(base.scene, distance=base.scene.distance * 2)),
    ]
    assert len({identify(mdp).digest for mdp in variants}) == 4
    assert identify(base.replace()).digest == identify(base).digest


def test_a_problem_that_only_rounds_to_one_of_the_suite_has_its_own_reference():
    mdp = SUITE_V1.build("coverage-tiny")
    arguments = mdp.reward.arguments()
    near = mdp.replace(reward=Coverage(**arguments | {"weights": arguments["weights"] * (1 + 1e-13)}))
    assert fingerprint(near) == fingerprint(mdp)
    assert stored_values([identify(mdp)], unseen=False).instances[0].exact
    assert stored_values([identify(near)], unseen=False) is None


@pytest.mark.parametrize("size", [1e-60, 1e60])
@pytest.mark.filterwarnings("error")
def test_weights_beyond_single_precision_are_told_apart(size):
    tasks = {str(last): problem(Coverage(np.eye(3), [size, size, last * size])) for last in (1, 8)}
    assert len(set(map(fingerprint, tasks.values()))) == 2
    assert centres(compare(["gpo"], tasks, 1, workers=0)) == [gpo(mdp).value for mdp in tasks.values()]


def constant(env, seed, action):
    return SimpleNamespace(policy=np.full(env.briefing.sizes[:3], getattr(action, "prize", action)))


class Setting:
    def __init__(self, action):
        self.action = action

    def __call__(self, env, seed):
        return constant(env, seed, self.action)


@pytest.mark.parametrize(
    "method",
    [
        lambda action: (Setting(action), {}),
        lambda action: (Setting(action).__call__, {}),
        lambda action: (functools.partial(constant, action=action), {}),
        lambda action: (constant, {"action": Payer(action)}),
        lambda action: (constant, {"action": np.array(action)}),
    ],
)
def test_methods_that_share_a_name_get_their_own_values_and_find_them_again(method, tmp_path):
    mdp = SUITE_V1.build("coverage-tiny")
    true = [evaluate(mdp, np.full(mdp.sizes[:3], action)).value for action in (0, 3)]
    assert true[0] != true[1]
    for done in 2, 0:
        methods = [Method(*method(action), name=f"always {action}") for action in (0, 3)]
        result = compare(methods, TINY, 1, folder=tmp_path, workers=0)
        assert (centres(result), result.done) == (true, done)


MINE = """
    import types, numpy as np
    {above}
    def method(env, seed):
        {inside}
        return types.SimpleNamespace(policy=np.full(env.briefing.sizes[:3], helper.action()))
"""


@pytest.mark.parametrize("imported", [{"above": "import helper"}, {"inside": "import helper"}])
def test_an_edit_to_any_code_that_a_method_uses_makes_new_runs(imported, module_of, tmp_path):
    def run(source):
        module_of("helper", source)
        module_of("mine", MINE.format(**{"above": "", "inside": ""} | imported))
        result = compare(["mine:method"], TINY, 1, folder=tmp_path, workers=0)
        return result.done, *centres(result)

    first, edited = run("def action(): return 0"), run("def action(): return 3")
    assert (first[0], edited[0]) == (1, 1) and first[1] != edited[1]
    assert run("# as it was\n\ndef action():\n    return 0") == (0, first[1])


def test_what_cannot_be_identified_is_neither_merged_nor_kept(tmp_path):
    methods = [Method(Setting(action), name=str(action)) for action in (0, 3)]
    for method in methods:
        method.source.lock = threading.Lock()
    with pytest.warns(UserWarning, match="in this process"):
        result = compare(methods, TINY, 1, folder=tmp_path, workers=1)
    assert len(set(centres(result))) == 2
    assert "not kept" in result.notes[0] and not list(tmp_path.glob("runs/*"))
    assert content_of(lambda: globals()["anything"]).digest is None


def test_a_run_does_not_change_the_options_of_the_next():
    def popping(env, seed, actions):
        return constant(env, seed, actions.pop())

    result = compare([Method(popping, {"actions": [0, 3]}, "pop")], TINY, 2, workers=0)
    assert len({run.curve[0].value for run in result.runs["coverage-tiny", "pop"].values()}) == 1


def as_first_released(folder, mdp):
    """Store the folder's runs as the first release did."""
    for path in list(folder.glob("runs/*.json")):
        run = json.loads(path.read_text())
        run |= {"method": run["method"].split()[0], "problem": fingerprint(mdp)}
        identity = {key: run[key] for key in ("method", "options", "problem", "seed", "budget")}
        key = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]
        path.unlink()
        path.with_stem(key).write_text(json.dumps(run))


def test_runs_of_the_first_release_are_reused_only_where_their_key_is_enough(users_methods, tmp_path):
    mdp = SUITE_V1.build("coverage-tiny")
    methods = ["users_methods:Dice", Method(Setting(0).__call__), "random"]

    def done(tasks):
        return compare(methods, tasks, 1, 1, tmp_path, 0).done

    done(TINY)
    as_first_released(tmp_path, mdp)
    assert done(TINY) == 1  # the bound method
    users_methods.write_text(users_methods.read_text() + "\nCHANGED = True\n")
    assert done(TINY) == 1
    twin = mdp.replace(scene=dataclasses.replace(mdp.scene, radius=mdp.scene.radius + 1))
    assert done({"first": mdp, "twin": twin}) == 1 + 3 + 2  # `random`; the twin's three, and its yardsticks


def test_everyday_code_has_the_same_digest_after_a_journey_to_a_worker():
    colour = enum.Enum("Colour", "RED GREEN")

    @dataclasses.dataclass
    class Settings:
        rates: list = dataclasses.field(default_factory=list)
        kind: colour = colour.RED

        @property
        def first(self):
            return self.rates[0]

        @staticmethod
        def made():
            return Settings([np.float32(1), np.arange(6).reshape(2, 3).T, {"b", "a", (1, 2)}])

    value = (
        Settings.made(),
        re.compile("a+"),
        logging.getLogger("x"),
        np.sqrt,
        np.mean,
        np.random.default_rng(1),
    )
    digest = content_of(value).digest
    assert digest and content_of(cloudpickle.loads(cloudpickle.dumps(value))).digest == digest


DATA = st.recursive(
    st.none() | st.booleans() | st.integers(0, 1) | st.sampled_from([0.0, 1.0, "", "1", "1;", b"1"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.tuples(inner) | st.dictionaries(st.text("1", max_size=1), inner)
    ),
    max_leaves=4,
)


@examples(200)
@given(DATA, DATA)
def test_data_has_equal_digests_only_if_it_is_written_alike(first, second):
    assert (content_of(first).digest == content_of(second).digest) == (repr(first) == repr(second))
