"""Ctrl-C while the command starts. The package imports this before anything slow, and `main` undoes it."""

import os
import signal
import sys


def leave(*_: object) -> None:
    """Exit at once, since a library that is interrupted as it loads can raise anything."""
    os.write(2, b"interrupted before there was a result\n")
    os._exit(130)


_WORDS = [os.path.basename(word) for word in sys.orig_argv[1:3]]
_IS_COMMAND = _WORDS[:1] in (["marls"], ["marls.exe"]) or _WORDS == ["-m", "marls_agents"]
if _IS_COMMAND and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, leave)
