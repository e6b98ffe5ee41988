"""How kernels are compiled and where they are cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event

from sarproc.base.log import log

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str | None:
    """A writable folder outside the package, named after the kernels' source.

    Numba notices a change only in a kernel's own file, not in the files that it calls into.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(source + str(numba.config.BOUNDSCHECK).encode()).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    user = os.getuid() if hasattr(os, "getuid") else 0
    spare = Path(tempfile.gettempdir(), f"sarproc-{user}")
    for root in (Path(numba.config.CACHE_DIR or user_cache, "sarproc"), spare):
        try:
            root.mkdir(0o700, parents=True, exist_ok=True)
            if root == spare and root.stat().st_uid != user:
                continue  # cached kernels are code: never take another user's
            (root / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return str(root / name)
    return None


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, started: Any) -> None:
        if not self.shown and started.data["dispatcher"].py_func.__module__.startswith("sarproc"):
            self.shown = True
            log.info("Compiling kernels for this processor; this happens once.")

    def on_end(self, ended: Any) -> None:
        """Nothing to say."""


class _QuickCache(caching.FunctionCache):
    """Numba loads its whole compiler, in a third of a second, before it looks in the cache. A hit needs none of it."""

    TRIED_UP_TO = (0, 68)  # this leans on Numba's internals, so later versions take the ordinary way

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


_CACHE = _cache_folder()
event.register("numba:compile", _CompileNotice())


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the interpreter lock while running."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE or before
    try:
        compiled = numba.njit(function, nogil=True, cache=bool(_CACHE), error_model="numpy", fastmath={"contract"})
        if _CACHE and numba.version_info.short <= _QuickCache.TRIED_UP_TO:
            compiled._cache = _QuickCache(function)
        return compiled
    finally:
        numba.config.CACHE_DIR = before


def helper(function: Function) -> Function:
    """A function that only kernels call, inlined into them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, error_model="numpy", fastmath={"contract"}, **options)
