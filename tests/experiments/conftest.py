import importlib
import sys
import textwrap

import pytest

USERS_METHODS = '''
import os, pathlib, time
import numpy as np


class Dice:
    """Draws on the global generator, as careless code does."""

    def __init__(self, env, seed):
        self.sizes = env.briefing.sizes

    def learn(self, episodes):
        print("chatter")
        self.policy = np.random.randint(self.sizes.n_actions, size=self.sizes[:3])


def fragile(env, seed, how):
    if seed == 1:
        {"raise": lambda: 1 / 0, "die": lambda: os._exit(9), "quit": lambda: exit(3)}[how]()
    return Dice(env, seed)


def stalls_once(env, seed, folder):
    """The first to run seed 1 leaves its process id, and waits to be killed."""
    mark = pathlib.Path(folder, "pid")
    if seed == 1 and not mark.exists():
        mark.with_name("draft").write_text(str(os.getpid()))
        mark.with_name("draft").rename(mark)
        time.sleep(300)
    return Dice(env, seed)
'''


@pytest.fixture
def users_methods(tmp_path, monkeypatch):
    """The file of the importable module `users_methods`."""
    path = tmp_path / "users_methods.py"
    path.write_text(USERS_METHODS)
    monkeypatch.syspath_prepend(tmp_path)
    yield path
    sys.modules.pop("users_methods", None)


@pytest.fixture
def module_of(tmp_path, monkeypatch):
    """`module_of(name, source)` writes a module of the user's, and imports it afresh."""
    names = set()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, source):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
        names.add(name)
        sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield write
    for name in names:
        sys.modules.pop(name, None)
