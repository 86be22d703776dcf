"""All compiler options.

Kernels are serial and release the GIL; the engine runs them over tiles on its own threads. There is no
``parallel=True``, because numba's fallback threading layer aborts the process when two threads enter it, and no
``fastmath``, because reordered sums would make a pixel depend on where its tile starts. Kernels allocate nothing
(``_nrt=False``), which spares the inner loops all reference counting.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_njit: Any = numba.njit  # its stubs know none of the internal options
_SOURCES = hashlib.sha256(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()


class _Cache(FunctionCache):
    """numba's disk cache watches only the kernel's own file; this one also sees helpers and the bounds-check switch."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _SOURCES, getattr(numba.config, "BOUNDSCHECK", None))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Without first loading all of numba's typing tables, which takes half a second and only compiling needs."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs a compilation next time
            super().save_overload(sig, data)


def kernel(function: F) -> F:
    """Compile a loop that Python calls, and keep the machine code on disk where a folder is writable."""
    compiled = _njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def part(function: F) -> F:
    """Compile a piece that only kernels call, inlined into them."""
    return cast(F, _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def step(function: F) -> F:
    """Compile a piece that only kernels call."""
    return cast(F, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))
