"""The one place that owns Numba's options and its cache."""

import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc

from sbpfdec.operators.kernels.machine import bounds

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "boundscheck": False}
_NEWEST_TESTED = (0, 68)  # A later Numba is used through its public interface alone.
_INNER = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _has_wide_registers() -> bool:
    try:
        return bool(llvmlite.binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


HAS_AVX512 = _has_wide_registers()
# As many accumulators as the registers hold: 16 vectors with AVX-512, else 4.
TILE_ROWS = 4
TILE_COLUMNS = 4 if HAS_AVX512 else 1
TILE_LINES = 8 if HAS_AVX512 else 4


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Numba imports all of its library and SciPy's BLAS before it loads cached code, which is a
    third of a short run. The kernels call none of that."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Like `kernel`, for functions that pass vectors, which must stay in registers."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def c_function(function: Callable[..., int], arguments: int) -> Any:
    """Compile a function of int64 values now; the result has `address` and `ctypes`."""
    signature = numba.int64(*[numba.int64] * arguments)
    options = {"_nrt": False, **_OPTIONS}
    if bounds.IS_CHECKED:
        bounds.install()

    def build(cache: bool) -> Any:
        if not cache or numba.version_info.short > _NEWEST_TESTED:
            return numba.cfunc(signature, cache=cache, **options)(function)
        result = CFunc(function, (signature.args, signature.return_type), {}, options)
        result._cache = _QuickCache(function)  # noqa: SLF001
        result.compile()
        return result

    return _cached(function, build)


def threaded(function: Function) -> Function:
    """Compile a function whose `prange` loops run on Numba's thread pool."""
    options = {"parallel": True, "nogil": True, **_OPTIONS}
    return cast(
        Function, _cached(function, lambda cache: numba.njit(function, cache=cache, **options))
    )


def _cached(function: Callable[..., Any], build: Callable[[bool], Any]) -> Any:
    # Numba watches only the file of the cached function, not the files of what that calls.
    digest = hashlib.sha256(bytes([TILE_COLUMNS, bounds.IS_CHECKED]))
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:12]}"
    try:
        return build(True)
    except (OSError, RuntimeError) as error:
        warnings.warn(
            f"sbpfdec cannot cache its kernels, so every process compiles them ({error}); "
            "set NUMBA_CACHE_DIR to a writable folder",
            stacklevel=2,
        )
        return build(False)
