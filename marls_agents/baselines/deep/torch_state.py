"""Keeping torch's global state as it was, and its tensors as plain arrays."""

from __future__ import annotations

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch

_GLOBAL_STATE = threading.RLock()


@contextmanager
def own_settings() -> Iterator[None]:
    """Use single precision, the CPU and gradients, whatever the caller has set for torch.

    Networks this small are fastest on one thread, and their sums then ignore the number of cores.
    """
    elsewhere = torch.empty(0).device.type != "cpu"
    with _GLOBAL_STATE, torch.inference_mode(False), torch.device("cpu") if elsewhere else nullcontext():
        threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
        torch.set_num_threads(1)
        torch.set_default_dtype(torch.float32)
        try:
            with torch.enable_grad():
                yield
        finally:
            torch.set_num_threads(threads)
            torch.set_default_dtype(dtype)


@contextmanager
def borrowed_generators(seed: int) -> Iterator[None]:
    """Seed the global generators, on which the libraries draw, and then put them back as they were."""
    with own_settings(), torch.random.fork_rng(devices=[]):
        python_state, numpy_state = random.getstate(), np.random.get_state()
        np.random.seed(seed)
        torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


def to_data(module: torch.nn.Module, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
    """The weights and Adam's moments, as plain arrays."""
    moments = optimizer.state_dict()["state"]
    return {
        "weights": _arrays(module.state_dict()),
        "moments": {str(index): _arrays(tensors) for index, tensors in moments.items()},
    }


def restore(module: torch.nn.Module, optimizer: torch.optim.Optimizer, data: dict[str, Any]) -> None:
    with own_settings():
        module.load_state_dict(_tensors(data["weights"]))
        moments = {int(index): _tensors(arrays) for index, arrays in data["moments"].items()}
        weights = optimizer.param_groups[0]["params"]
        for index, tensors in moments.items():  # the fused optimiser does not check
            if any(tensors[name].shape != weights[index].shape for name in ("exp_avg", "exp_avg_sq")):
                raise ValueError("the optimiser's moments do not fit the network")
        optimizer.load_state_dict({**optimizer.state_dict(), "state": moments})


def _arrays(tensors: dict[str, torch.Tensor]) -> dict[str, np.ndarray]:
    return {name: tensor.numpy() for name, tensor in tensors.items()}


def _tensors(arrays: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}
