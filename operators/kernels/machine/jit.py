"""The one place that owns Numba's options and its cache."""

import contextlib
import hashlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

from sbpfdec.operators.kernels.machine import bounds

Function = TypeVar("Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "sbpfdec's kernels exist only as compiled code, so NUMBA_DISABLE_JIT must be unset or 0; "
        "to debug them, set SBPFDEC_CHECK_BOUNDS=1"
    )

_OPTIONS = {"error_model": "numpy", "boundscheck": False}
_NEWEST_TESTED = (0, 68)  # A later Numba loads its cache through its public interface alone.
_INNER = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _target_features() -> str:
    """Those that Numba compiles for: the processor's, unless NUMBA_CPU_FEATURES names others."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        return str(llvmlite.binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


HAS_AVX512 = "+avx512f" in _target_features().split(",")
# As many accumulators as the registers hold: 16 vectors with AVX-512, else 4.
TILE_ROWS = 4
TILE_COLUMNS = 4 if HAS_AVX512 else 1
TILE_LINES = 8 if HAS_AVX512 else 4
CHUNK = 8 if HAS_AVX512 else 4  # vectors that a COMBINE sums at a time
# The bytes that a sweep must touch before it waits for memory enough to repay prefetching.
SMALLEST_PREFETCHED = 2**20 if HAS_AVX512 else 2**23


@contextlib.contextmanager
def explaining_failures() -> Iterator[None]:
    """The kernels use parts of Numba that are not public. Say so if loading them fails."""
    try:
        yield
    except (ImportError, AttributeError, KeyError, TypeError, numba.NumbaError) as error:
        major, minor = _NEWEST_TESTED
        raise RuntimeError(
            f"sbpfdec cannot compile its kernels with Numba {numba.__version__}, whose internals "
            f"may have changed ({type(error).__name__}: {str(error)[:200]}); install a tested "
            f'version with: pip install "numba<{major}.{minor + 1}"'
        ) from error


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Like `kernel`, for functions that pass vectors, which must stay in registers."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def c_function(function: Callable[..., int]) -> Any:
    """Compile a function of int64 values now; the result has `address` and `ctypes`."""
    signature, options = numba.int64(*_arguments(function)), {"_nrt": False, **_OPTIONS}
    if bounds.IS_CHECKED:
        bounds.install()

    def build(cache: bool) -> Any:
        if cache and numba.version_info.short <= _NEWEST_TESTED:
            with contextlib.suppress(ImportError, AttributeError):
                return _quickly_loaded(function, signature, options)
        return numba.cfunc(signature, cache=cache, **options)(function)

    return _cached(function, build)


def threaded(function: Function) -> Function:
    """Compile a function of int64 values now, whose `prange` loops run on Numba's threads."""
    signature, options = _arguments(function), {"parallel": True, "nogil": True, **_OPTIONS}

    def build(cache: bool) -> Any:
        return numba.njit([signature], cache=cache, **options)(function)

    return cast(Function, _cached(function, build))


def _arguments(function: Callable[..., Any]) -> tuple[Any, ...]:
    return (numba.int64,) * function.__code__.co_argcount


def _quickly_loaded(function: Callable[..., int], signature: Any, options: Any) -> Any:
    """Numba imports all of its library and SciPy's BLAS before it loads cached code, which is a
    third of a short run. The kernels call none of that."""
    from numba.core.caching import FunctionCache
    from numba.core.ccallback import CFunc

    class QuickCache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, signature: Any, context: Any) -> Any:
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)

    result = CFunc(function, (signature.args, signature.return_type), {}, options)
    vars(result)["_cache"] = QuickCache(function)
    result.compile()
    return result


def _cached(function: Callable[..., Any], build: Callable[[bool], Any]) -> Any:
    # Numba watches only the file of the cached function, not the files of what that calls.
    digest = hashlib.sha256(bytes([TILE_COLUMNS, bounds.IS_CHECKED]))
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    name = function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:12]}"
    try:
        folder = Path(numba.njit(function, cache=True).stats.cache_path)
        with _guarding(folder, name):
            return build(True)
    except (OSError, RuntimeError) as error:
        warnings.warn(
            f"sbpfdec cannot cache its kernels, so every process compiles them ({error}); "
            "set NUMBA_CACHE_DIR to a writable folder",
            stacklevel=2,
        )
        return build(False)


@contextlib.contextmanager
def _guarding(folder: Path, name: str) -> Iterator[None]:
    """Delete the cache files of `name` unless their checksums are right, and afterwards note those
    of the new ones. Numba would run damaged machine code."""

    def unconfirmed() -> Iterator[tuple[Path, Path, bytes]]:
        for path in folder.glob(f"*{name}*.nb[ic]"):
            with contextlib.suppress(FileNotFoundError):  # Another process may be at it too.
                note, checksum = Path(f"{path}.sha256"), hashlib.sha256(path.read_bytes()).digest()
                if not note.exists() or note.read_bytes() != checksum:
                    yield path, note, checksum

    for path, _, _ in unconfirmed():
        path.unlink(missing_ok=True)
    yield
    for _, note, checksum in unconfirmed():
        note.write_bytes(checksum)
