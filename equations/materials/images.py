"""Equations and terms as a mesh sees them."""

import copy
from typing import TypeVar

from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.materials.poles import Pole
from sbpfdec.meshes.mesh import Mesh

_Owner = TypeVar("_Owner")


def on_mesh(owner: _Owner, mesh: Mesh) -> _Owner:
    """A shallow copy of `owner` with its materials `on_mesh`, or `owner`
    itself if that changes nothing. Materials count if they are attributes, also in a list, a tuple
    or a dict, or belong to a pole or to a part that has `materials`."""
    if not (mesh.periods.any() or mesh.regions):
        return owner
    placed = {name: _placed(value, mesh) for name, value in vars(owner).items()}
    if all(placed[name] is value for name, value in vars(owner).items()):
        return owner
    result = copy.copy(owner)
    vars(result).update(placed)
    return result


def _placed(value: object, mesh: Mesh) -> object:
    if isinstance(value, Material):
        return value.on_mesh(mesh)
    if isinstance(value, Pole) or (hasattr(value, "materials") and not isinstance(value, type)):
        return on_mesh(value, mesh)
    if type(value) in (list, tuple, dict) and isinstance(value, list | tuple | dict):
        old = list(value.values() if isinstance(value, dict) else value)
        new = [_placed(item, mesh) for item in old]
        if any(a is not b for a, b in zip(old, new, strict=True)):
            return (
                dict(zip(value, new, strict=True)) if isinstance(value, dict) else type(value)(new)
            )
    return value
