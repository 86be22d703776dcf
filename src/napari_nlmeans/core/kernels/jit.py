"""All compiler options.

Kernels are serial and release the GIL; the engine runs them over tiles on its own threads. There is no
``parallel=True``, because numba's fallback threading layer aborts the process when two threads enter it, and no
``fastmath``, because reordered sums would make a pixel depend on where its tile starts. Kernels allocate nothing
(``_nrt=False``), which spares the inner loops all reference counting.

That option and the disk cache below use parts of numba that are not public, so pyproject.toml has an upper bound for
it. Before raising that, run tests/core/test_kernels.py.
"""

import contextlib
import gc
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.serialize import dumps

F = TypeVar("F", bound=Callable[..., Any])


class _Compiler(Compiler):
    """Compiling makes millions of objects that live on, and the collector would go through them again and again."""

    def compile_extra(self, function: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


_OPTIONS = {
    "pipeline_class": _Compiler,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_njit: Any = numba.njit  # its stubs know none of the internal options
_SOURCES = hashlib.sha256(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()


class _CheckedFiles:
    """Stands in for numba's cache files, which watch only the kernel's own source file and trust what they read.

    Entries here also depend on every other kernel source and on the bounds-check switch. Each carries a checksum,
    because damaged machine code would crash the process.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    @staticmethod
    def _full_key(key: Any) -> Any:
        return key, _SOURCES, getattr(numba.config, "BOUNDSCHECK", None)

    def load(self, key: Any) -> Any:
        entry = self._files.load(self._full_key(key))
        if entry is None:
            return None
        checksum, payload = entry
        if hashlib.sha256(payload).digest() != checksum:
            return None
        stored_key, compiled = pickle.loads(payload)
        # Two processes that save different entries at once can pick the same file name.
        return compiled if stored_key == self._full_key(key) else None

    def save(self, key: Any, compiled: Any) -> None:
        payload = dumps((self._full_key(key), compiled))
        entry = hashlib.sha256(payload).digest(), payload
        try:
            self._files.save(self._full_key(key), entry)
        except Exception:  # saving reads the index first, so a damaged one must be replaced
            self.flush()
            self._files.save(self._full_key(key), entry)

    def flush(self) -> None:
        self._files.flush()


def _disk_cache(function: Callable[..., Any]) -> Any:
    """A cache in which a damaged file or a full disk costs one compilation. numba's own raises, or crashes."""

    class Cache(FunctionCache):
        def load_overload(self, *args: Any, **kwargs: Any) -> Any:
            # The public method first loads all of numba's typing tables. That takes 0.4 s, and only
            # compiling needs them.
            with contextlib.suppress(Exception):  # a damaged pickle can raise anything
                return self._load_overload(*args, **kwargs)
            return None

        def save_overload(self, *args: Any, **kwargs: Any) -> None:
            with contextlib.suppress(OSError):
                super().save_overload(*args, **kwargs)

    cache: Any = Cache(function)
    cache._cache_file = _CheckedFiles(cache._cache_file)
    return cache


def kernel(function: F) -> F:
    """Compile a loop that Python calls, and keep the machine code on disk where that is possible."""
    compiled = _njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # numba found no folder to write to
        compiled._cache = _disk_cache(function)
    return cast(F, compiled)


def part(function: F) -> F:
    """Compile a piece that only kernels call, inlined into them."""
    return cast(F, _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def step(function: F) -> F:
    """Compile a piece that only kernels call."""
    return cast(F, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))
