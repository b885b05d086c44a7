"""Splits a permittivity that holds measured media into its ε∞ and its poles."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sbpfdec.equations.materials.material import Shapes
from sbpfdec.equations.materials.measured.medium import Medium
from sbpfdec.equations.materials.poles import Drude, Lorentz, Pole
from sbpfdec.meshes.shapes.primitives import Shape


class Separated(NamedTuple):
    """`largest` has each medium's largest |ε| in its band, which is what a mesh must resolve."""

    epsilon: Any
    poles: list[Pole]
    media: tuple[Medium, ...]
    largest: Any


def separate_media(epsilon: Any) -> Separated:
    """Anything without a `Medium` in it passes unchanged, to be checked as a `Material`."""
    background: Any
    entries: Any
    if isinstance(epsilon, Shapes):
        background, entries = epsilon.background, epsilon.entries
    elif isinstance(epsilon, list | tuple) and all(map(_is_entry, epsilon)):
        background, entries = 1.0, epsilon
    else:
        background, entries = epsilon, ()
    values: list[Any] = [background, *(value for _, value in entries)]
    media = tuple(dict.fromkeys(value for value in values if isinstance(value, Medium)))
    if not media:
        return Separated(epsilon, [], (), epsilon)
    if len({medium.unit for medium in media}) > 1:
        units = " and ".join(f"{medium.name} in {medium.unit}" for medium in media)
        raise ValueError(f"the media in epsilon must share one unit of length, got {units}")

    def mapped(convert: Callable[[Any], Any]) -> Any:
        pairs = [(shape, convert(value)) for shape, value in entries]
        return Shapes(convert(background), pairs) if pairs else convert(background)

    def only(medium: Medium, strength: float) -> Any:
        return mapped(lambda value: strength if value is medium else 0.0)

    poles = [
        Lorentz(only(medium, a / resonance**2), resonance, gamma)
        if resonance
        else Drude(a**0.5, gamma, only(medium, 1.0))
        for medium in media
        for a, resonance, gamma in medium.oscillators
    ]
    return Separated(
        mapped(lambda value: value.epsilon if isinstance(value, Medium) else value),
        list(poles),
        media,
        mapped(lambda value: value.largest_index**2 if isinstance(value, Medium) else value),
    )


def _is_entry(item: object) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], Shape)
