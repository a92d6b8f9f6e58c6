"""Sets of problems of one task, to train on some and to test on others.

An instance is the task's own model for a seed of its own, with random starts. Whatever changes one changes
the sets, and needs a new `VERSION`.
"""

from __future__ import annotations

import copy
import hashlib
import numbers
import pickle
import secrets
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from marls_envs.common.errors import InputWarning
from marls_envs.common.limits import checked_count
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.builder import given_for_model
from marls_envs.tasks.registry import bare_id, is_built_in, task_of_model

VERSION = 1
SETS = {"train": range(1000), "test": range(100)}
MOST_NUMBER = 2**31 - 1

_TRAINING, _TESTING, _PROBING = range(3)
_PROBES, _TRIES = 6, 200
_ONE_TESTED_IN = 4
_SMALL_PLACES = 256


def _model_of(problem: TeamMDP) -> TeamMDP:
    return problem.mdp if isinstance(problem, HiddenProblem) else problem


def _map_of(mdp: TeamMDP) -> list[Any]:
    assert mdp.scene is not None
    return [mdp.scene.place_xy if mdp.scene.grid is None else mdp.scene.grid.free]


def _items_of(mdp: TeamMDP) -> list[Any]:
    assert mdp.scene is not None
    return [mdp.scene.item_xy, mdp.reward.item_weights()]


def _whole_of(mdp: TeamMDP) -> list[Any]:
    return [*_map_of(mdp), *_items_of(mdp), mdp.starts, mdp.dynamics.rows.indices]


def _digest(arrays: list[Any]) -> bytes:
    """A hash of arrays. Single precision makes it the same where the last bit rounds differently."""
    digest = hashlib.blake2b(digest_size=16)
    for array in arrays:
        digest.update(b"" if array is None else np.ascontiguousarray(array, "<f4").tobytes())
    return digest.digest()


class Instances:
    """Numbered problems of one task, each with its own map, targets and starts, unless those are given.

    task, options: as for `make_mdp`. A `seed` other than 0 gives other sets.
    which: `train`, `test`, or a range of numbers from the endless sequence that `train` begins.

    `instances[n]` is the model with the number n. All have the same agents, steps and actions, and at most
    `n_places` states. No test instance has the map of a training instance; where the map hardly varies, none
    has its targets, and where those do not either, none has its starts.
    """

    version = VERSION

    def __init__(self, task: str, which: str | range = "train", **options: Any) -> None:
        self.name, self.numbers = _named(which)
        self._task, self._versioned = task_of_model(task)
        self.task, self.options = bare_id(task), options
        self._given = given_for_model(self._task, options)
        self._family = self._given.pop("seed", 0)
        drawn = [self._drawn(_PROBING, probe, 0, quiet=probe > 0) for probe in range(_PROBES)]
        probes = [_model_of(each) for each in drawn]
        first = probes[0]
        assert first.scene is not None
        self.n_agents, self.horizon, _, self.n_actions = first.sizes
        self.n_places = first.n_states if first.scene.grid is None else first.scene.grid.free.size
        self._test_attempts: dict[int, int] = {}  # most draws are not for testing, so each is looked for once
        self._varying_part = _what_varies(probes, task)
        # Options name files and tasks that may have changed since an equal set was made.
        models = [part for mdp in probes for part in (*_whole_of(mdp), mdp.dynamics.rows.data)]
        models += drawn[0].packed() if isinstance(drawn[0], HiddenProblem) else ()
        self._recipe = self.task, self._family, _digest(models), _identity_of(self._given, self._task)

    def of(self, which: str | range) -> Instances:
        """Another set of the same task, with the same options."""
        other = copy.copy(self)
        other.name, other.numbers = _named(which)
        return other

    def only(self, number: int) -> Instances:
        """The set that holds just this one of them."""
        other = copy.copy(self)
        other.numbers = range(self.checked(number), number + 1)
        return other

    def first(self, count: int) -> Instances:
        """The set that holds its first `count` instances."""
        other = copy.copy(self)
        other.numbers = self.numbers[: checked_count(count, "count", len(self))]
        return other

    def checked(self, number: object) -> int:
        """`number`, if it is in the set."""
        whole = isinstance(number, numbers.Integral) and not isinstance(number, bool)
        if not whole or int(number) not in self.numbers:  # type: ignore[call-overload]
            raise ValueError(f"an instance of this set has a number in {self.numbers}, not {number!r}")
        return int(number)  # type: ignore[call-overload]

    def build(self, number: int) -> TeamMDP:
        """`self[number]`, made afresh and not kept."""
        number, testing = self.checked(number), self.name == "test"
        for attempt in range(self._test_attempts.get(number, 0) if testing else 0, _TRIES):
            mdp = self._drawn(_TESTING if testing else _TRAINING, number, attempt)
            if (_digest(self._varying_part(_model_of(mdp)))[0] % _ONE_TESTED_IN == 0) == testing:
                if testing:
                    self._test_attempts[number] = attempt
                return self._fitting(mdp, number)
        raise ValueError(
            f"with these options, {self.task} has too few instances to keep train and test apart"
        )

    def __getitem__(self, number: int) -> TeamMDP:
        kept = _many_kept if self.n_places <= _SMALL_PLACES else _few_kept
        return kept(self, self.checked(number))

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[TeamMDP]:
        return map(self.__getitem__, self.numbers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instances) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self.options.items())
        part = f".only({self.numbers[0]})" if len(self) == 1 else f".first({len(self)})"
        only = part if self.name and self.numbers != SETS[self.name] else ""
        return f"Instances({self.task!r}, {self.name or self.numbers!r}{options}){only}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_task": None if is_built_in(self._task) else self._task}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _task=state["_task"] or task_of_model(state["task"])[0])

    @property
    def _key(self) -> tuple[Any, ...]:
        return self._recipe, self.name == "test", self.numbers

    def _drawn(self, stream: int, number: int, attempt: int, quiet: bool = True) -> TeamMDP:
        entropy = np.random.SeedSequence([VERSION, stream, number, attempt, self._family])
        seed = int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(1))
        seeded = {"seed": seed} if "seed" in self._task.by_name else {}
        with warnings.catch_warnings():
            if quiet:  # the first has said it all
                warnings.simplefilter("ignore", InputWarning)
            setup = self._task.setup(self._given | seeded, self._versioned)
            setup.is_instance, setup.rng = True, np.random.default_rng(seed)
            return self._task.mdp(setup)

    def _fitting(self, mdp: TeamMDP, number: int) -> TeamMDP:
        wanted = self.n_agents, self.horizon, self.n_actions
        if (mdp.n_agents, mdp.horizon, mdp.n_actions) != wanted or mdp.n_states > self.n_places:
            raise ValueError(
                f"instance {number} of {self.task} is {mdp!r}, but the spaces of a set are fixed: "
                f"(K, H, A) must be {wanted}, and S at most {self.n_places}"
            )
        return mdp


_many_kept = lru_cache(maxsize=1200)(Instances.build)
_few_kept = lru_cache(maxsize=8)(Instances.build)


def _named(which: object) -> tuple[str | None, range]:
    if isinstance(which, str) and which in SETS:
        return which, SETS[which]
    if not isinstance(which, range):
        raise ValueError(f"instances must be 'train', 'test' or a range of numbers, not {which!r}")
    if not which or not 0 <= min(which[0], which[-1]) <= max(which[0], which[-1]) <= MOST_NUMBER:
        raise ValueError(f"instances must hold at least one number, all in 0..{MOST_NUMBER:,}; not {which!r}")
    return None, which


def _what_varies(probes: list[TeamMDP], task: str) -> Callable[[TeamMDP], list[Any]]:
    """The part of an instance whose digest decides if it is for testing."""
    for part in _map_of, _items_of, _whole_of:
        least = 2 if part is _whole_of else len(probes) // 2 + 1
        if len({_digest(part(mdp)) for mdp in probes}) >= least:
            return part
    raise ValueError(f"with these options every instance of {task} is the same: leave something to be drawn")


def _identity_of(given: dict[str, Any], task: Any) -> bytes:
    """A hash of a set's options. If they do not pickle it is random, so that no cache is shared."""
    try:
        parts = sorted(given.items()), None if is_built_in(task) else id(task)
        return hashlib.blake2b(pickle.dumps(parts)).digest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return secrets.token_bytes()
