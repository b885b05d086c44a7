"""What solution files and checkpoints share: HDF5 files that the root writes for all ranks."""

import contextlib
import json
import math
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sbpfdec.callbacks.output.folders import on_root, whole_file
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.version import __version__
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.schemes.snapshot import element_chunks

FORMAT_VERSION = 2
_PIECE = 2**18  # values that are checked at a time

# The next values of some datasets, by name. Each dataset's pieces come in order.
Piece: TypeAlias = Mapping[str, Floats]


class Unusable(ValueError):
    """A file is not what it should be."""


def dataset_name(group: str, name: str) -> str:
    """HDF5 and XDMF give these characters a meaning."""
    return f"{group}/{name.replace('%', '%25').replace('/', '%2F').replace(':', '%3A')}"


def new_id() -> int:
    return int.from_bytes(os.urandom(7))


@contextlib.contextmanager
def created(path: Path, kind: str, durable: bool = False) -> Iterator[Any]:
    """An HDF5 file that appears whole or not at all."""
    import h5py

    # In the format of HDF5 1.8 all metadata have checksums, given that no string's length varies.
    with whole_file(path, durable) as raw, h5py.File(raw, "w", libver=("v108", "v108")) as file:
        file.attrs["format"] = np.bytes_(f"sbpfdec {kind}")
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["sbpfdec_version"] = np.bytes_(__version__)
        yield file


@contextlib.contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    """An HDF5 file to read. Whatever is wrong with it becomes a ValueError with the reason."""
    import h5py

    if not path.is_file():
        raise Unusable(f"the {kind} file {path} does not exist")
    try:
        with h5py.File(path, "r", locking=False) as file:
            found = text(file.attrs["format"]) if "format" in file.attrs else "from elsewhere"
            if found != f"sbpfdec {kind}":
                actual = f"an {found} file" if found.startswith("sbpfdec") else "other HDF5 data"
                raise Unusable(f"{path} is not an sbpfdec {kind} file, but {actual}")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise Unusable(
                    f"{path} has format version {version}, but this sbpfdec ({__version__}) reads "
                    f"up to version {FORMAT_VERSION}; upgrade sbpfdec"
                )
            yield file
    except Unusable:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise Unusable(f"the {kind} file {path} {_reason(path, error)}") from None


def _reason(path: Path, error: Exception) -> str:
    if isinstance(error, PermissionError):
        return "cannot be read (Permission denied)"
    size = path.stat().st_size
    if "truncated" in str(error) or size < 48:  # the size of HDF5's superblock
        return f"is truncated: it ends after {size:,} bytes"
    if "signature not found" in str(error):
        return "is not an HDF5 file"
    return f"is corrupt: {error}"


def text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else value


def file_id(path: Path, kind: str) -> int | None:
    with contextlib.suppress(Unusable), opened(path, kind) as file:
        return int(file.attrs["id"])
    return None


def store(file: Any, name: str, values: Any) -> None:
    """A small dataset, with its checksum."""
    array = np.asarray(values)
    array = array.astype(array.dtype.newbyteorder("<"), copy=False)
    file.create_dataset(name, data=array).attrs["crc32"] = zlib.crc32(array.tobytes())


def reserve(file: Any, name: str, shape: Sequence[int]) -> None:
    """A large dataset, which `write_together` fills. Its checksum is that of no values yet."""
    file.create_dataset(name, shape, "<f8").attrs["crc32"] = 0


def store_json(file: Any, name: str, data: object) -> None:
    store(file, name, np.bytes_(json.dumps(data)))


def verify(dataset: Any) -> None:
    """Check a large dataset, a piece at a time."""
    checksum, step = 0, max(1, _PIECE // math.prod(dataset.shape[1:]))
    for start in range(0, len(dataset), step):
        checksum = zlib.crc32(dataset[start : start + step].tobytes(), checksum)
    _compare(dataset, checksum)


def read(dataset: Any) -> Any:
    values = dataset[...]
    _compare(dataset, zlib.crc32(values.reshape(-1).view(np.uint8)))
    return values


def read_json(file: Any, name: str) -> Any:
    return json.loads(read(file[name]).item())


def _compare(dataset: Any, checksum: int) -> None:
    if checksum != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {dataset.name} does not match")


def streamed(
    layout: Layout,
    shape: Sequence[int],
    values: Callable[[Ints], Floats],
    elements: Ints | None = None,
) -> Iterator[Floats]:
    """On the root, `values(elements)` for all ranks' elements in order, a chunk at a time. The
    other ranks send theirs as they go through this. In `shape`, -1 marks the elements' axis.
    `elements` is an increasing selection; by default all."""
    world, per_element = layout.world, -math.prod(shape)
    if elements is None:
        elements = np.arange(layout.mesh.n_elements)
    for chunk in element_chunks(range(len(elements)), per_element):
        numbers = elements[chunk.start : chunk.stop]
        owners = layout.owners[numbers]
        own = numbers[owners == world.rank]
        pieces = {world.rank: np.ascontiguousarray(values(own))} if len(own) else {}
        if not world.is_root:
            world.exchange({0: pieces[world.rank]} if pieces else {}, {}).wait()
            continue
        counts = {rank: n for rank, n in enumerate(np.bincount(owners).tolist()) if rank and n}
        received = {rank: np.empty(n * per_element).reshape(shape) for rank, n in counts.items()}
        world.exchange({}, received).wait()
        parts, axis = [*pieces.values(), *received.values()], shape.index(-1)
        order = np.argsort(np.argsort(owners, kind="stable"))
        yield np.concatenate(parts, axis).take(order, axis) if received else parts[0]


def write_together(
    layout: Layout,
    path: Path,
    kind: str,
    describe: Callable[[Any], None],
    pieces: Iterable[Piece],
    durable: bool = False,
) -> None:
    """The root lets `describe` lay out the file, and fills in the `pieces` that all ranks make."""
    remaining = iter(pieces)

    def write() -> None:
        try:
            with created(path, kind, durable) as file:
                describe(file)
                _fill(file, remaining)
        except OSError:
            for _ in remaining:  # The other ranks are still sending.
                pass
            raise

    if not layout.world.is_root:
        for _ in remaining:
            pass
    on_root(layout.world, write)


def _fill(file: Any, pieces: Iterator[Piece]) -> None:
    written: dict[str, tuple[Any, int, int]] = {}
    for piece in pieces:
        for name, values in piece.items():
            dataset, start, checksum = written.get(name) or (file[name], 0, 0)
            dataset[start : start + len(values)] = values
            checksum = zlib.crc32(values.astype("<f8", copy=False).data, checksum)
            written[name] = dataset, start + len(values), checksum
    for dataset, _, checksum in written.values():
        dataset.attrs["crc32"] = checksum
