"""How kernels are compiled and where they are cached."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching

from sarproc.base.progress import log

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder() -> str | None:
    """Return a writable folder outside the package, named after the kernels' source.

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
                continue  # Cached kernels are code, so another user's are never taken.
            (root / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return str(root / name)
    return None


@cache
def _say_once(message: str) -> None:
    log.info(message)


class _KernelCache(caching.FunctionCache):
    """Numba's cache, which here is never a reason to fail."""

    QUICK_UP_TO = (0, 68)  # The last version whose internals `_load` was tried with.

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = self._load(signature, context)
        except Exception:  # A damaged file can fail to unpickle in any way.
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _say_once("Compiling kernels for this processor; this happens once.")
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            _say_once(
                f"The kernels cannot be cached in {_cache_folder()} ({cause}), so the next run compiles them again."
            )

    def _load(self, signature: Any, context: Any) -> Any:
        """Numba loads its whole compiler, in a third of a second, before it looks in the cache. A hit needs none."""
        if numba.version_info.short > self.QUICK_UP_TO:
            return super().load_overload(signature, context)
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _CacheOnFirstUse:
    """Stands for a kernel's cache until that is needed, so that importing a kernel makes no folder."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    @cached_property
    def _cache(self) -> Any:
        hosts_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder = _cache_folder()  # Numba reads this only now.
        try:
            return _KernelCache(self._function) if folder else caching.NullCache()
        except (OSError, RuntimeError):  # Numba may find no folder to write in.
            return caching.NullCache()
        finally:
            numba.config.CACHE_DIR = hosts_folder


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the interpreter lock while running."""
    return _cached(function, releases_lock=True)


def brief_kernel(function: Function) -> Function:
    """Compile a kernel of a few microseconds. It keeps the interpreter lock, which is slower to get back."""
    return _cached(function, releases_lock=False)


def _cached(function: Function, releases_lock: bool) -> Function:
    compiled = numba.njit(function, nogil=releases_lock, error_model="numpy", fastmath={"contract"})
    compiled._cache = _CacheOnFirstUse(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, to be inlined into them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, error_model="numpy", fastmath={"contract"}, **options)
