"""A reward as plain data for an archive, and back.

A built-in family is its name and arguments. Any other also leaves an *outline*: its items, which are all
that pictures and reports need, and its values on a few teams, by which a rebuilt reward is recognised.
"""

from __future__ import annotations

import warnings
from typing import Any, cast

import numpy as np
from scipy import sparse

from marls_envs.common.validation import as_csr, as_floats, as_indices, check_range, checked_number
from marls_envs.common.wording import quoted
from marls_envs.model.reward import ItemTable, Reward, Sizes
from marls_envs.model.stack import Rows
from marls_envs.rewards.registry import BUILT_IN, family_name, family_named, is_registered

_PROBED_TEAMS = 16
_PROBED_STEPS = 8
_NO_EFFECT_ON_VALUES = {
    *("__init__", "__repr__", "__str__", "__doc__", "__module__", "__dict__", "__weakref__", "__slots__"),
    *("__annotations__", "__firstlineno__", "__static_attributes__", "__abstractmethods__", "_abc_impl"),
    *("arguments", "default_samples", "gains_effort", "pricing_effort"),
}


class MissingReward(Reward):
    """Stands in for a reward that could not be rebuilt. It can be drawn and saved, but not evaluated."""

    def __init__(self, data: dict[str, Any], reason: str) -> None:
        self.data, self.why_missing = data, reason
        self._outline = outline = data["outline"]
        self.scale = checked_number(data["scale"], "scale", 0)
        self.n_items = None if outline["n_items"] is None else int(outline["n_items"])
        self.varies_by_step = bool(outline["varies_by_step"])

    def fit(self, sizes: Sizes) -> None:
        """Kernels do not check their indices, so every array is checked here."""
        outline, self._weights, self._table = self._outline, None, None
        self.n_choices = 1 if outline["n_choices"] == 1 else sizes.n_actions
        if outline["weights"] is not None:
            weights = as_floats(outline["weights"], "weights")
            check_range(weights, "weights", low=0)
            self._weights = np.broadcast_to(weights, (sizes.horizon, self.n_items or 0))
        if outline["levels"] is not None:
            levels = as_csr(outline["levels"], "levels")
            room = levels.shape[0] - sizes.n_states * self.n_choices + 1
            first_row = as_indices(outline["first_row"], "first_row", room).astype(np.int64)
            if levels.shape[1] != self.n_items or first_row.shape != (sizes.n_agents,):
                raise ValueError("the items' table does not fit the problem")
            self._table = ItemTable(Rows.of(levels), first_row, bool(outline["independent"]))

    def values(self, step: int, rows: np.ndarray, memory: np.ndarray | None = None) -> np.ndarray:
        raise ValueError(self.why_missing)

    @property
    def pays_once(self) -> bool:
        return bool(self._outline["pays_once"])

    def item_weights(self) -> np.ndarray | None:
        return self._weights

    def item_table(self) -> ItemTable | None:
        return self._table

    def arguments(self) -> dict[str, Any] | None:
        return self.data["arguments"]


def reward_to_data(reward: Reward) -> dict[str, Any]:
    if reward.why_missing:
        return cast(MissingReward, reward).data
    own = type(reward)
    if own in BUILT_IN:
        return {
            "family": own.__name__,
            "arguments": reward.arguments(),
            "scale": reward.scale,
            "outline": None,
        }
    outline = _outline(reward)

    def stored_as(family: type[Reward]) -> dict[str, Any]:
        arguments = family.arguments(reward)
        kept = arguments if isinstance(arguments, dict) and _is_plain(arguments) else None
        return {"family": family_name(family), "arguments": kept, "scale": reward.scale, "outline": outline}

    if not is_registered(own) and (base := _plain_base(reward)) is not None:
        data = stored_as(base)
        if not reward_from_data(data, reward.sizes).why_missing:
            return data | {"outline": None} if base in BUILT_IN else data
    data = stored_as(own)
    if is_registered(own) and reward_from_data(data, reward.sizes).why_missing:
        warnings.warn(
            f"{own.__name__} will not load with its problem: arguments() must give all its constructor's "
            "keywords, as numbers, text, arrays, lists and dicts",
            stacklevel=2,
        )
    return data


def reward_from_data(data: dict[str, Any], sizes: Sizes) -> Reward:
    """The reward, fitted to `sizes`; or else a `MissingReward` that says what stands in the way."""
    family, name = family_named(data["family"]), quoted(data["family"])
    if data["outline"] is None:
        if family not in BUILT_IN or family is None:
            raise ValueError(f"{name} is no built-in reward")
        return _built(family, data, sizes)
    if data["arguments"] is None:
        reason = f"its reward, {name}, is Python code, which is never stored"
    elif family is None:
        reason = f"its reward, {name}, is not known here: give its class to marls_envs.register_reward first"
    else:
        try:
            reward = _built(family, data, sizes)
            values = _probe(reward, as_indices(data["outline"]["teams"], "teams", reward.n_rows))
            if np.allclose(values, data["outline"]["values"], rtol=1e-7, atol=0):
                return reward
            fault = "its values differ"
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            fault = str(error)
        reason = f"the class that is registered as {name} does not rebuild its reward ({fault})"
    return MissingReward(data, reason).fitted(sizes)


def _built(family: type[Reward], data: dict[str, Any], sizes: Sizes) -> Reward:
    reward = family(**data["arguments"]).fitted(sizes)
    reward.scale = float(data["scale"])  # a subteam keeps the scale of its whole team
    return reward


def _plain_base(reward: Reward) -> type[Reward] | None:
    """The nearest registered ancestor, unless something that may change its values is overridden."""
    lineage = type(reward).__mro__
    base = next(filter(is_registered, lineage), None)
    if base is None:
        return None
    overrides = {name for cls in lineage if cls not in base.__mro__ for name in vars(cls)}
    overrides |= {name for name, value in vars(reward).items() if callable(value)}
    return None if any(hasattr(base, name) for name in overrides - _NO_EFFECT_ON_VALUES) else base


def _outline(reward: Reward) -> dict[str, Any]:
    sizes, weights, table = reward.sizes, reward.item_weights(), reward.item_table()
    shape = min(sizes.horizon, _PROBED_STEPS), _PROBED_TEAMS, sizes.n_agents
    teams = np.random.default_rng(0).integers(reward.n_rows, size=shape)
    return {
        **{name: getattr(reward, name) for name in ("n_choices", "n_items", "varies_by_step")},
        "pays_once": reward.is_cumulative,
        "weights": None if weights is None else np.array(weights if reward.varies_by_step else weights[0]),
        "levels": table and table.levels.matrix(0, len(table.levels.indptr) - 1, reward.n_items or 0),
        "first_row": table and table.first_row,
        "independent": table and table.independent,
        "teams": teams,
        "values": _probe(reward, teams),
    }


def _probe(reward: Reward, teams: np.ndarray) -> np.ndarray:
    """(T, N): the values of `teams` (T, N, K) at T steps from the first to the last."""
    memory = reward.new_memory(teams.shape[1])
    steps = np.linspace(0, reward.sizes.horizon - 1, len(teams)).astype(int).tolist()
    if teams.shape[2:] != (reward.sizes.n_agents,):
        raise ValueError("it is for another size of team")
    pairs = zip(steps, teams.astype(np.int64), strict=True)
    return np.array([reward.values(step, rows, memory) for step, rows in pairs], float)


def _is_plain(node: Any) -> bool:
    """Whether an archive gives it back as it is, but for tuples, which become lists."""
    if isinstance(node, dict):
        return all(isinstance(key, str) and _is_plain(value) for key, value in node.items())
    if isinstance(node, list | tuple):
        return all(map(_is_plain, node))
    if isinstance(node, np.ndarray):
        return not node.dtype.hasobject
    if sparse.issparse(node):
        return True
    return node is None or isinstance(node, str | int | float | np.integer | np.floating | np.bool_)
