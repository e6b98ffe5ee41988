"""The command line: `arguments` declares the commands, and the other modules do and show their work."""

import gc
import os
import signal
import sys

from sarproc.base.machine import keep_freed_memory
from sarproc.cli.arguments import commands

__all__ = ["commands", "main"]

_OBJECTS_PER_COLLECTION = 200_000  # Chosen: imports make a million objects and no garbage; searching them is slow.
_SWITCH_INTERVAL_S = 2e-4  # Chosen: a thread that returns from a kernel must not wait long for another.


def main() -> None:
    """The `sarproc` program. It never returns."""
    # The matrices are tiny, and BLAS's idle threads would spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a scheduler's stop cleans up as Ctrl-C does
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        commands(prog_name="sarproc")
    finally:
        gc.freeze()  # nor is there any garbage to find at exit
