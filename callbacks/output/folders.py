"""Output folders, in which a run sets other runs' files aside, and files that appear whole."""

import contextlib
import io
import itertools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from sbpfdec.callbacks.run import Run
from sbpfdec.core import checks
from sbpfdec.core.overrides import redirected
from sbpfdec.core.world import World

Directory = str | os.PathLike[str]
T = TypeVar("T")

_PARTIAL = ".partial"


def checked_directory(value: object) -> Path:
    return redirected(checks.path("output_directory", value))


def on_root(world: World, action: Callable[[], T]) -> T:
    """Let the root act. Every rank gets the result, or the error about a file or an argument."""
    if world.size == 1:
        return action()
    outcome: Any = None
    try:
        outcome = action() if world.is_root else None
    except (OSError, ValueError) as error:
        outcome = error
    outcome = world.broadcast(outcome)
    if isinstance(outcome, Exception):
        raise outcome
    result: T = outcome
    return result


def reserve(run: Run, directory: Path) -> None:
    """Keep other runs out of `directory`, if it exists, until this one ends: they would number
    their files alike. All ranks call this."""
    place = directory.resolve()

    def lock() -> None:
        if place in run.reserved_folders or sys.platform == "win32":
            return
        import fcntl

        try:
            descriptor = os.open(place, os.O_RDONLY | os.O_DIRECTORY)
            run.cleanup.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"output_directory must not be in use, but another run is writing to "
                f"{str(directory)!r} now; give each run a folder of its own"
            ) from None
        except OSError:
            return  # No folder yet, or a file system without locks.
        run.cleanup.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # for forked children too
        run.reserved_folders.add(place)

    on_root(run.world, lock)


def claim(
    run: Run, directory: Path, *patterns: str, keep: bool | Callable[[Path], bool] = False
) -> None:
    """Make `directory` ready for the files that match `patterns`. Unless the run continues them
    (`keep`), those that exist move to a new subfolder `earlier_N`. All ranks call this."""
    place = directory.resolve()
    if place / patterns[0] in run.claimed_files:
        raise ValueError(
            f"two callbacks would write {directory / patterns[0]}; give one of them another "
            "output_directory"
        )
    run.claimed_files.add(place / patterns[0])

    def make_room() -> None:
        existing = sorted({path for pattern in patterns for path in place.glob(pattern)})
        try:
            directory.mkdir(parents=True, exist_ok=True)
            if not os.access(directory, os.W_OK):
                raise PermissionError(0, "Permission denied")
            for path in existing:
                if path.resolve() != run.restart_path and not (
                    keep(path) if callable(keep) else keep
                ):
                    path.rename(_earlier(run, directory) / path.name)
            for pattern in patterns:
                for leftover in place.glob(pattern + _PARTIAL):
                    leftover.unlink()
        except OSError as error:
            raise ValueError(
                f"output_directory must be a folder that can be written, got {str(directory)!r} "
                f"({error.strerror})"
            ) from None

    on_root(run.world, make_room)


def _earlier(run: Run, directory: Path) -> Path:
    place = directory.resolve()
    if place not in run.earlier_folders:
        folders = (directory / f"earlier_{number}" for number in itertools.count(1))
        folder = run.earlier_folders[place] = next(one for one in folders if not one.exists())
        folder.mkdir()
        what = "An earlier run's results"
        if run.resumed:
            what = "Results from after the checkpoint, or from another run,"
        print(f"{what} were moved to {folder}", file=sys.stderr)
    return run.earlier_folders[place]


def numbered(folder: Path, pattern: str) -> list[Path]:
    """The files that match `pattern` and are named like name_12.h5, in the order of the numbers."""
    numbers = {path: path.stem.partition("_")[2] for path in folder.glob(pattern)}
    return sorted((p for p in numbers if numbers[p].isdecimal()), key=lambda p: int(numbers[p]))


class _PatientFile(io.FileIO):
    """Keeps a failure to write for later: HDF5 cannot close a file after one, and may crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextlib.contextmanager
def whole_file(path: Path, durable: bool = False) -> Iterator[io.FileIO]:
    """A file that takes the name `path` once it is complete; if `durable`, once it is on disk."""
    partial = path.with_name(path.name + _PARTIAL)
    try:
        with _PatientFile(partial, "w+") as file:
            try:
                yield file
            finally:
                if file.failure:
                    raise file.failure
            if durable:
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise _failed(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    if durable:
        sync(path.parent)


def append(file: io.FileIO, data: bytes, tail: bytes = b"") -> None:
    """Add `data` before the `tail` that ends the file, or fail and leave the file as it was."""
    end, rest = file.seek(-len(tail), os.SEEK_END), data + tail
    try:
        while rest:
            rest = rest[file.write(rest) :]
    except OSError as error:
        with contextlib.suppress(OSError):
            file.seek(end)
            file.write(tail)
            file.truncate()
        raise _failed(Path(file.name), error) from None


def sync(path: Path) -> None:
    """Put a file or a folder on disk, where the system allows that."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _failed(path: Path, error: OSError) -> OSError:
    reason = error.strerror or error
    return OSError(error.errno, f"could not write {path} ({reason}); earlier files are whole")
