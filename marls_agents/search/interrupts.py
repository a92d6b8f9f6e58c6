"""Putting off Ctrl-C until a piece of work is whole."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def stop_on_signal(*numbers: int) -> Iterator[threading.Event]:
    """The first Ctrl-C, or signal of these `numbers`, only sets the event; a second acts at once."""
    stop = threading.Event()
    numbers = (signal.SIGINT, *numbers) if threading.current_thread() is threading.main_thread() else ()

    def ask(*_: Any) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    handlers = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
