"""How an observation is compared with its record: additions pass, and nothing else does."""

import json
import math
from pathlib import PurePath

import numpy as np

WIDTH = 110
# A signature need not show these keywords, since test_renaming.py passes each of them.
TRIED = {"far", "meetings", "pays_once", "pinned", "system"}


class Growing(list):
    """A list that may gain entries at its end."""

    def keeps(self, recorded):
        return self[: len(recorded)] == recorded


class Including(list):
    """A list that may gain entries anywhere, and change its order."""

    def keeps(self, recorded):
        return set(recorded) <= set(self)


class Accepted(list):
    """Names of which only `accepts(name)` is asked later, so that an alias will do."""

    def __init__(self, names, accepts):
        super().__init__(filter(accepts, names))
        self.accepts = accepts

    def keeps(self, recorded):
        return all(map(self.accepts, recorded))


class Parameters(list):
    """A signature, as in ["path", "seed=0", "*", "mode='plan'", "**"]."""

    def keeps(self, recorded):
        """Whether every call that the recorded signature took still means the same."""
        (old_order, old), (order, new) = self._read(recorded), self._read(self)
        renamed = {was: now for was, now in zip(old_order, order, strict=False) if now not in old}
        renamed = {was: now for was, now in renamed.items() if was in new or was in TRIED}
        unseen = TRIED - {*old_order}
        old = {renamed.get(name, name): default for name, default in old.items() if name not in unseen}
        return (
            order[: len(old_order)] == [renamed.get(name, name) for name in old_order]
            and all(name in new and default in ("", new[name]) for name, default in old.items())
            and all(default or name.startswith("*") for name, default in new.items() if name not in old)
        )

    @staticmethod
    def _read(words):
        """The names that go by position, and each name's default, which is empty if it has none."""
        defaults = dict(word.partition("=")[::2] for word in words)
        names = [*defaults, "*"]
        order = names[: min(index for index, name in enumerate(names) if name.startswith("*"))]
        return order, {name: default for name, default in defaults.items() if name != "*"}


def plain(value):
    """As JSON holds it, with reals to twelve digits."""
    if hasattr(value, "keeps"):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return float(f"{value:.12g}")
    if isinstance(value, PurePath):
        return value.as_posix()
    return repr(value) if isinstance(value, range) else value


def faults(recorded, found, where=""):
    """A line for each part of `recorded` that `found` has lost or changed."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        for key, entry in recorded.items():
            if key in found:
                yield from faults(entry, found[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(recorded, list) and hasattr(found, "keeps"):
        if not found.keeps(recorded):
            lost = [entry for entry in recorded if entry not in found]
            yield f"{where} has lost {lost}" if lost else f"{where} was {recorded}, and is {found}"
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        for index, pair in enumerate(zip(recorded, found, strict=True)):
            yield from faults(*pair, f"{where}/{index}")
    elif not _same(recorded, found):
        yield f"{where} was {recorded!r}, and is {found!r}"


def _same(recorded, found):
    if {type(recorded), type(found)} <= {int, float}:
        return math.isclose(recorded, found, rel_tol=1e-8, abs_tol=1e-9)
    return type(recorded) is type(found) and recorded == found


def readable(value, indent=""):
    """JSON in which whatever is short, or holds no dict, takes one line."""
    line, inner = json.dumps(value), indent + " "
    if len(line) <= WIDTH or "{" not in line[1:]:
        return line
    if isinstance(value, dict):
        lines = [f"{inner}{json.dumps(key)}: {readable(entry, inner)}" for key, entry in value.items()]
    elif isinstance(value, list):
        lines = [inner + readable(entry, inner) for entry in value]
    else:
        return line
    return line[0] + "\n" + ",\n".join(lines) + "\n" + indent + line[-1]
