"""Compiling on other cores: the list of kernels is current, and helpers change nothing but the time."""

import inspect
import json
import os
import shutil
import subprocess
import sys
import time

import numba
import numpy as np
import pytest

from marls_agents.planners.routes.moves import Buffers
from marls_agents.search import precompiler
from marls_envs.model import reach
from tools.kernel_list import SAMPLES, calls_of

STALE = "run `python -m tools.kernel_list`"


def test_every_listed_call_names_a_kernel_and_reads_back():
    calls = precompiler.listed_calls()
    assert set().union(*calls.values()) == set(range(len(SAMPLES))), STALE
    for call in calls:
        kernel, arguments = precompiler.kernel_of(call)
        assert len(inspect.signature(kernel.py_func).parameters) == len(arguments), STALE
        assert precompiler.call_of(kernel, arguments) == call


def test_types_survive_being_written():
    frozen, buffers = np.broadcast_to(np.float32(1), (2, 3)), Buffers.of(3, 4, np.random.default_rng(0))
    values = frozen, np.zeros((2, 3), bool).T, (1, 2), (1, 2.0, (True,)), buffers, None
    types = tuple(map(numba.typeof, values))
    assert precompiler.kernel_of(precompiler.call_of(reach._search, types)) == (reach._search, types)


@pytest.mark.slow
@pytest.mark.parametrize("job", ["plan exploration", "plan coverage", "plan placement"])
def test_the_list_has_what_a_first_plan_calls(job):
    calls = calls_of(job)
    assert len(calls.keys() - precompiler.listed_calls().keys()) <= 0.2 * len(calls), STALE


@pytest.mark.slow
def test_helpers_fill_the_cache_and_the_plan_is_the_same(tmp_path):
    def planned(workers):
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / workers), "NUMBA_DEBUG_CACHE": "1"}
        settings["LOKY_MAX_CPU_COUNT"] = "2"
        words = [sys.executable, "-m", "marls_agents", "plan", "coverage", "--json", "--workers", workers]
        printed = subprocess.run(words, env=settings, capture_output=True, text=True, check=True).stdout
        result = "".join(line for line in printed.splitlines() if not line.startswith("[cache]"))
        return json.loads(result), printed.count("[cache] data loaded")

    (alone, loaded_alone), (helped, loaded) = planned("1"), planned("2")
    assert alone == helped and loaded_alone == 0
    assert loaded > 0 or os.cpu_count() == 1


@pytest.mark.skipif(not shutil.which("sh"), reason="the stand-in for a helper is a shell script")
def test_a_helper_that_dies_keeps_nobody_waiting(tmp_path, monkeypatch):
    (script := tmp_path / "python").write_text(
        f"#!/bin/sh\necho\nread call\ntouch {tmp_path}/sent\nsleep 0.3\n"
    )
    script.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(script))
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    first, second = list(precompiler.listed_calls())[:2]
    monkeypatch.setattr(precompiler, "listed_calls", lambda: {first: {0}, second: {0}})
    with precompiler.precompiling(2):
        (missing,) = precompiler.before_compiling
        missing(*precompiler.kernel_of(second))
        for _ in range(500):
            if not (tmp_path / "sent").exists():
                time.sleep(0.01)
        missing(*precompiler.kernel_of(first))
    assert (tmp_path / "sent").exists() and not precompiler.before_compiling


def test_a_program_that_embeds_python_is_never_started_as_a_helper(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/qgis")
    with precompiler.precompiling(2):
        assert not precompiler.before_compiling


@pytest.mark.parametrize(("gigabytes", "helpers"), [("0.5", 0), ("0.9", 1), ("64", 3)])
def test_helpers_must_fit_in_memory(gigabytes, helpers, monkeypatch):
    started = []
    monkeypatch.setenv("MARLS_MEMORY_GB", gigabytes)
    monkeypatch.setattr("loky.cpu_count", lambda: 16)
    monkeypatch.setattr(precompiler, "_SERVE", "")
    popen = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *words, **how: started.append(1) or popen(*words, **how))
    with precompiler.precompiling(None):
        precompiler.before_compiling[0](reach._search, ())
    assert len(started) == helpers
