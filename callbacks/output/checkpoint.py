"""The checkpoint file. docs/output.md describes the format, which every release must read."""

import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sbpfdec.callbacks.output import hdf5, setup
from sbpfdec.callbacks.output.folders import numbered, on_root
from sbpfdec.callbacks.run import Checkpoint, Saved
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.version import __version__
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.schemes.snapshot import element_chunks
from sbpfdec.timeintegrators.clock import Progress

KIND = "checkpoint"
PATTERN = "restart_[0-9]*.h5"
# Where in the time span the sources are compared; a pulse tends to come early.
_TRIAL_TIMES = np.array([0.0, 0.0071, 0.023, 0.067, 0.19, 0.43, 0.83])


class Identity(NamedTuple):
    """What tells one set-up from another."""

    setup: Mapping[str, Any]
    times: Floats
    response: Floats


def identify(semi: Semidiscretization, span: tuple[float, float]) -> Identity:
    times = span[0] + _TRIAL_TIMES * (span[1] - span[0])
    return Identity(setup.describe(semi), times, setup.response(semi, times.tolist()))


def file_name(steps: int) -> str:
    return f"restart_{steps:09d}.h5"


def save(
    path: Path, semi: Semidiscretization, checkpoint: Checkpoint, identity: Identity, file_id: int
) -> None:
    storage, layout, u = semi.scheme.storage, semi.scheme.layout, checkpoint.u
    shapes = _shapes(semi)

    def describe(file: Any) -> None:
        file.attrs.update(checkpoint.progress._asdict(), id=file_id)
        file.attrs["integrator"] = np.bytes_(checkpoint.integrator.encode())
        hdf5.store_json(file, "setup", identity.setup)
        hdf5.store(file, "elements", setup.element_boxes(semi.mesh))
        hdf5.store(file, "response/times", identity.times)
        hdf5.store(file, "response/norms", identity.response)
        hdf5.store(file, "clocks", u[storage.offsets[-1] :])
        for key, saved in checkpoint.callbacks.items():
            group = file.create_group(f"callbacks/{key}")
            for name, values in saved.items():
                hdf5.store(group, name, values)
        for name, shape in shapes.items():
            file.create_dataset(name, (semi.mesh.n_elements, *shape), "<f8")

    def component(index: int, elements: Ints) -> Floats:
        return storage.read(u, index, layout.slots[elements])

    def pieces() -> Iterator[hdf5.Piece]:
        for index, (name, shape) in enumerate(shapes.items()):
            for values in hdf5.streamed(layout, (-1, *shape), functools.partial(component, index)):
                yield {name: values}

    hdf5.write_together(layout, path, KIND, describe, pieces(), durable=True)


def resolve(given: object) -> Path:
    """The file that `restart=given` means: of a folder, its latest checkpoint."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"restart must be the path of a checkpoint or its folder, got {given!r}")
    path = Path(given).expanduser()
    if not path.is_dir():
        return path
    if not (found := numbered(path, PATTERN)):
        raise ValueError(f"restart must hold a checkpoint, but there is no restart_*.h5 in {path}")
    return found[-1]


def load(path: str | os.PathLike[str], semi: Semidiscretization) -> Checkpoint:
    """The checkpoint in a file, or the latest in a folder, if it is whole and belongs to `semi`."""
    world = semi.scheme.world
    source = on_root(world, functools.partial(resolve, path))
    header, version, identity = on_root(world, functools.partial(_checked_header, source))
    found = on_root(world, lambda: setup.differences(identity.setup, _boxes(source), semi))
    # Another release may discretize a material or a source slightly differently.
    if not found and version == __version__:
        now = setup.response(semi, identity.times.tolist())
        if not setup.is_same_response(identity.response, now):
            found = ["a function in the equation, a material, a boundary or a source has changed"]
    if found:
        raise ValueError(f"the checkpoint {source} is from another set-up: {'; '.join(found)}")
    return header._replace(u=_state(source, semi), path=source.resolve())


def _shapes(semi: Semidiscretization) -> dict[str, tuple[int, ...]]:
    return {
        hdf5.dataset_name("state", name): semi.scheme.layout.shape(component.kinds)
        for name, component in zip(
            semi.scheme.components, semi.scheme.storage.components, strict=True
        )
    }


def _checked_header(path: Path) -> tuple[Checkpoint, str, Identity]:
    """All but the state, once every checksum has been verified."""
    try:
        with hdf5.opened(path, KIND) as file:
            for dataset in (file["clocks"], file["elements"], *_members(file["state"]).values()):
                hdf5.verify(dataset)
            attributes = file.attrs
            progress = Progress(*(attributes[name].item() for name in Progress._fields))
            callbacks = {key: _arrays(group) for key, group in _members(file["callbacks"]).items()}
            header = Checkpoint(
                np.empty(0), progress, hdf5.text(attributes["integrator"]), callbacks
            )
            trials: Any = _arrays(file["response"])
            identity = Identity(hdf5.read_json(file, "setup"), trials["times"], trials["norms"])
            return header, hdf5.text(attributes["sbpfdec_version"]), identity
    except hdf5.Unusable as error:
        others = numbered(path.parent, PATTERN)
        earlier = others[: others.index(path)] if path in others else []
        hint = f". The checkpoint before it is {earlier[-1]}" if earlier else ""
        raise ValueError(f"{error}{hint}") from None


def _boxes(path: Path) -> Floats:
    with hdf5.opened(path, KIND) as file:
        return np.asarray(hdf5.read(file["elements"]))


def _members(group: Any) -> dict[str, Any]:
    return {name: group[name] for name in group}  # `items` would hide a damaged member.


def _arrays(group: Any) -> Saved:
    return {name: hdf5.read(dataset) for name, dataset in _members(group).items()}


def _state(path: Path, semi: Semidiscretization) -> Floats:
    """Each rank reads its own elements."""
    storage, layout = semi.scheme.storage, semi.scheme.layout
    own = range(*layout.partition[layout.world.rank : layout.world.rank + 2].tolist())
    u = storage.zeros()
    with hdf5.opened(path, KIND) as file:
        shapes = {name: (semi.mesh.n_elements, *shape) for name, shape in _shapes(semi).items()}
        for name, shape in (shapes | {"clocks": (storage.scalars,)}).items():
            if name in file and file[name].shape != shape:
                raise hdf5.Unusable(
                    f"the checkpoint {path} is from another set-up: the shape of {name} was "
                    f"{file[name].shape} but is {shape}"
                )
        for index, name in enumerate(shapes):
            if name not in file:
                continue  # An auxiliary field that the file lacks starts at zero.
            dataset = file[name]
            for chunk in element_chunks(own, layout.size(layout.nodal)):
                part = slice(chunk.start, chunk.stop)
                storage.write(u, index, layout.slots[part], dataset[part])
        u[storage.offsets[-1] :] = file["clocks"][...]
    return u
