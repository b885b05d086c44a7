"""A run's sources, as the fields that an equation asks for."""

from sbpfdec.operators import _expression as ex
from sbpfdec.operators._forms import Form, component_kinds
from sbpfdec.operators._layout import Layout


class Excitation:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def form(self, space: str, names: tuple[str, ...]) -> Form:
        kinds = component_kinds(space, self._layout.dimension)
        kinds *= len(names) // len(kinds)
        return Form(self._layout, space, [ex.zero(one) for one in kinds], conforming=True)
