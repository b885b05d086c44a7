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
from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.version import __version__
from sbpfdec.core.warnings import warn
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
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
    holders = [_holders(semi, index) for index in range(len(shapes))]

    if semi.scheme.system is None:
        t = checkpoint.progress.t
        identity = Identity(identity.setup, np.array([t]), setup.rate_norms(semi, u, t)[None])

    def describe(file: Any) -> None:
        file.attrs.update(checkpoint.progress._asdict(), id=file_id)
        file.attrs["integrator"] = np.bytes_(checkpoint.integrator.encode())
        hdf5.store_json(file, "setup", identity.setup)
        hdf5.store(file, "elements", setup.landmarks(semi.mesh))
        hdf5.store(file, "response/times", identity.times)
        hdf5.store(file, "response/norms", identity.response)
        hdf5.store(file, "clocks", u[storage.offsets[-1] :])
        file.create_group("callbacks")  # A run that is stopped may have none.
        for key, saved in checkpoint.callbacks.items():
            group = file.create_group(f"callbacks/{key}")
            for name, values in saved.items():
                hdf5.store(group, name, values)
        for (name, shape), elements in zip(shapes.items(), holders, strict=True):
            hdf5.reserve(file, name, (len(elements), *shape))
            if len(elements) < semi.mesh.n_elements:
                hdf5.store(file, f"rows/{name}", elements)

    def component(index: int, elements: Ints) -> Floats:
        return storage.read(u, index, layout.slots[elements])

    def pieces() -> Iterator[hdf5.Piece]:
        for index, (name, shape) in enumerate(shapes.items()):
            read = functools.partial(component, index)
            for values in hdf5.streamed(layout, (-1, *shape), read, holders[index]):
                yield {name: values}

    hdf5.write_together(layout, path, KIND, describe, pieces(), durable=True)


def resolve(given: object) -> Path:
    """The file that `restart=given` means: of a folder, its latest checkpoint."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"restart must be the path of a checkpoint or its folder, got {given!r}")
    path = checks.path("restart", given)
    if not path.is_dir():
        return path
    if not (found := numbered(path, PATTERN)):
        raise ValueError(f"restart must hold a checkpoint, but there is no restart_*.h5 in {path}")
    return found[-1]


def load(path: str | os.PathLike[str], semi: Semidiscretization) -> Checkpoint:
    """The checkpoint in a file, or the latest in a folder, if it is whole and belongs to `semi`.
    If the run had adapted its mesh, the result has the semidiscretization on that mesh."""
    world = semi.scheme.world
    source = on_root(world, functools.partial(resolve, path))
    header, is_current, identity, points = on_root(world, functools.partial(_header, source))
    semi = _adapted(semi, points) if identity.setup["mesh"].get("adapted") else semi
    found = setup.differences(identity.setup, points, semi)
    if not found:
        header = header._replace(u=_state(source, semi), path=source.resolve(), semi=semi)
        # Another release may have other auxiliary fields, or discretize slightly differently.
        if is_current and not _responds_alike(semi, header, identity):
            found = ["a function in the equation, a material, a boundary or a source has changed"]
    if found:
        raise ValueError(f"the checkpoint {source} is from another set-up: {'; '.join(found)}")
    if lost := on_root(world, functools.partial(_lost_components, source, semi)):
        warn(
            f"the checkpoint {source} holds {', '.join(lost)}, which this run does not have and "
            "leaves out; it may differ from an uninterrupted run"
        )
    return header


def _responds_alike(semi: Semidiscretization, saved: Checkpoint, identity: Identity) -> bool:
    if semi.scheme.system is None:
        t, dt = saved.progress.t, saved.progress.dt
        return setup.has_rate_norms(semi, saved.u, t, dt, identity.response[0])
    return setup.is_same_response(identity.response, setup.response(semi, identity.times.tolist()))


def _adapted(semi: Semidiscretization, corners: Floats) -> Semidiscretization:
    """`semi` on the elements with these `corners`, if its mesh can be adapted to them."""
    if not isinstance(semi.mesh, TreeMesh) or corners.shape[1:] != (2, semi.mesh.dimension):
        return semi
    try:
        mesh = semi.mesh.with_elements(corners[:, 0], corners[:, 1])
    except ValueError:
        return semi  # The comparison of the set-ups will say what differs.
    return semi.with_mesh(mesh)


def _holders(semi: Semidiscretization, index: int) -> Ints:
    """The elements of all ranks in which a component exists, in order."""
    layout = semi.scheme.layout
    own = layout.elements[semi.scheme.storage.holds(index)]
    return np.sort(np.concatenate(layout.world.allgather(own)))


def _shapes(semi: Semidiscretization) -> dict[str, tuple[int, ...]]:
    return {
        hdf5.dataset_name("state", name): semi.scheme.layout.shape(component.kinds)
        for name, component in zip(
            semi.scheme.components, semi.scheme.storage.components, strict=True
        )
    }


def _header(path: Path) -> tuple[Checkpoint, bool, Identity, Floats]:
    """Once every checksum has been verified: all but the state, whether this release wrote it,
    the set-up, and the mesh's landmarks."""
    try:
        with hdf5.opened(path, KIND) as file:
            for dataset in (file["clocks"], *_members(file["state"]).values()):
                hdf5.verify(dataset)
            attributes = file.attrs
            progress = Progress(*(attributes[name].item() for name in Progress._fields))
            callbacks = {key: _arrays(group) for key, group in _members(file["callbacks"]).items()}
            header = Checkpoint(
                np.empty(0), progress, hdf5.text(attributes["integrator"]), callbacks
            )
            trials: Any = _arrays(file["response"])
            identity = Identity(hdf5.read_json(file, "setup"), trials["times"], trials["norms"])
            release = hdf5.text(attributes["sbpfdec_version"]), attributes["format_version"]
            is_current = release == (__version__, hdf5.FORMAT_VERSION)
            return header, is_current, identity, hdf5.read(file["elements"])
    except hdf5.Unusable as error:
        others = numbered(path.parent, PATTERN)
        earlier = others[: others.index(path)] if path in others else []
        hint = f". The checkpoint before it is {earlier[-1]}" if earlier else ""
        raise ValueError(f"{error}{hint}") from None


def _lost_components(path: Path, semi: Semidiscretization) -> list[str]:
    """Those of the file that are not zero, and that `semi` lacks."""
    with hdf5.opened(path, KIND) as file:
        absent = {f"state/{name}" for name in file["state"]} - _shapes(semi).keys()
        return sorted(name.removeprefix("state/") for name in absent if file[name][...].any())


def _members(group: Any) -> dict[str, Any]:
    return {name: group[name] for name in group}  # `items` would hide a damaged member.


def _arrays(group: Any) -> Saved:
    return {name: hdf5.read(dataset) for name, dataset in _members(group).items()}


def _state(path: Path, semi: Semidiscretization) -> Floats:
    """Each rank reads its own elements. What the file lacks starts at zero."""
    storage, layout = semi.scheme.storage, semi.scheme.layout
    u = storage.zeros()

    def checked(dataset: Any, shape: tuple[int, ...]) -> Any:
        if dataset.shape != shape:
            raise hdf5.Unusable(
                f"the checkpoint {path} is from another set-up: the shape of {dataset.name[1:]} "
                f"was {dataset.shape} but is {shape}"
            )
        return dataset

    with hdf5.opened(path, KIND) as file:
        for index, (name, shape) in enumerate(_shapes(semi).items()):
            if name not in file:
                continue
            is_partial = f"rows/{name}" in file
            elements = hdf5.read(file[f"rows/{name}"]) if is_partial else np.arange(len(semi.mesh))
            dataset = checked(file[name], (len(elements), *shape))
            for chunk in element_chunks(range(len(elements)), layout.size(layout.nodal)):
                slots = layout.slots[elements[chunk.start : chunk.stop]]
                if len(own := np.flatnonzero(slots >= 0)):
                    values = dataset[chunk.start + own[0] : chunk.start + own[-1] + 1]
                    storage.write(u, index, slots[own], values[own - own[0]])
        u[storage.offsets[-1] :] = checked(file["clocks"], (storage.scalars,))[...]
    return u
