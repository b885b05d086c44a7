"""Output folders, in which a new run sets an earlier run's files aside."""

import itertools
import os
import sys
from pathlib import Path

from sbpfdec._steering import redirected
from sbpfdec.callbacks._run import Run

Directory = str | os.PathLike[str]


def checked_directory(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"output_directory must be a path, got {value!r}")
    return redirected(Path(value).expanduser())


def claim(run: Run, directory: Path, *patterns: str, keep: bool = False) -> None:
    """Make `directory` ready for the files that match `patterns`. Unless the run continues them
    (`keep`), those that exist move to a new subfolder `earlier_N`. All ranks call this."""
    place = directory.resolve()
    if place / patterns[0] in run._claimed:
        raise ValueError(
            f"two callbacks would write {directory / patterns[0]}; give one of them another "
            "output_directory"
        )
    run._claimed.add(place / patterns[0])
    if run._world.is_root:
        try:
            directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(
                f"output_directory must be a folder that can be written, got {str(directory)!r} "
                f"({error.strerror})"
            ) from None
        existing = [] if keep else sorted({p for one in patterns for p in directory.glob(one)})
        if existing and place not in run._earlier:
            folders = (directory / f"earlier_{number}" for number in itertools.count(1))
            run._earlier[place] = next(folder for folder in folders if not folder.exists())
            run._earlier[place].mkdir()
            print(f"An earlier run's results were moved to {run._earlier[place]}", file=sys.stderr)
        for path in existing:
            path.rename(run._earlier[place] / path.name)
    run._world.barrier()
