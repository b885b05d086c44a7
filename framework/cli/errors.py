"""What the command line says about an exception or a warning."""

import sys
import traceback
from types import FrameType
from typing import TextIO

from sbpfdec.core.world import LaunchError, writes_output
from sbpfdec.timeintegrators.stability import InstabilityError

# What the library raises on purpose. Anything else from it is a bug, and keeps its traceback.
_EXPECTED = (
    ValueError,
    TypeError,
    ImportError,
    OSError,
    MemoryError,
    InstabilityError,
    LaunchError,
)


def describe(error: Exception) -> str:
    """One message for bad input; a traceback only of code that the reader can mend."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    report = traceback.TracebackException.from_exception(error)
    places = list(zip(frames, report.stack, strict=False))
    script = [place for frame, place in places if _module(frame) == "__main__"]
    if isinstance(error, SyntaxError) and not script:
        return "".join(report.format_exception_only()).rstrip()
    last_own = max((i for i, frame in enumerate(frames) if _is_own(frame)), default=-1)
    beyond = frames[last_own + 1 :]
    # The system's refusals reach us through pathlib, h5py or NumPy.
    is_refusal = isinstance(error, OSError | MemoryError)
    if isinstance(error, _EXPECTED) and (
        not beyond or (is_refusal and all(_module(frame) != "__main__" for frame in beyond))
    ):
        return _one_message(error, script[-1] if script else None)
    if any(_module(frame) == "__main__" for frame in beyond):
        report.stack[:] = [place for frame, place in places if not _is_own(frame)]
    return "".join(report.format()).rstrip()


def show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    # NumPy's "overflow encountered" is of no use without its place.
    place = f"{filename}:{lineno}: " if issubclass(category, RuntimeWarning) else ""
    if writes_output():
        print(f"warning: {place}{message}", file=file or sys.stderr, flush=True)


def _one_message(error: Exception, place: traceback.FrameSummary | None) -> str:
    text = str(error) or type(error).__name__
    if isinstance(error, MemoryError):
        text = f"out of memory: {text}"
    elif isinstance(error, OSError) and error.filename and error.strerror:
        text = f"{error.filename}: {error.strerror}"
    text = "\n".join([text, *getattr(error, "__notes__", ())])
    if place is None:
        return f"error: {text}"
    return f"error: {place.filename}:{place.lineno}: {text}\n    {place.line}"


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _is_own(frame: FrameType) -> bool:
    return _module(frame).partition(".")[0] in ("sbpfdec", "contextlib")
