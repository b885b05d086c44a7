"""`Term`: physics that can be added to any equation."""

from collections.abc import Callable, Mapping

from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.operators.derham.forms import Form, Integral


class Term:
    """An addition to an equation, such as a layer, a pole or a nonlinear medium.

    Like an equation's, its methods run on symbolic fields, in the order below, and every one is
    optional. The term acts, and costs, only in the elements where its coefficients are not zero.
    """

    def __repr__(self) -> str:
        public = (f"{k}={v!r}" for k, v in self.parameters().items())
        return f"{type(self).__name__}({', '.join(public)})"

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        """Its own unknowns, which start at zero. `grid.fields` has the equation's."""
        return {}

    def view(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """What the equation should see in place of some of its fields, such as D − P for D.
        This is how a term changes a constitutive law. Later methods get all terms' views."""
        return {}

    def derivative(
        self, name: str, argument: Form, proceed: Callable[[Form], Form], u: State, grid: Grid
    ) -> Form:
        """Stands in for each derivative in the rates; `proceed` takes the one called `name`."""
        return proceed(argument)

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        """The rates of its own fields, and what it adds to those of others."""
        return {}

    def corrections(self, rates: Mapping[str, Form], u: State, grid: Grid) -> Mapping[str, Form]:
        """Like `rates`, for additions that depend on all other `rates`."""
        return {}

    def energy(self, u: State, grid: Grid) -> Integral | int:
        """What it adds to the equation's energy."""
        return 0

    def parameters(self) -> Mapping[str, object]:
        """What sets this instance apart, for summaries and to match a checkpoint with its run.

        By default: the public attributes, with a function known by its name.
        """
        return public_attributes(self)


def public_attributes(owner: object) -> dict[str, object]:
    return {
        name: getattr(value, "__name__", type(value).__name__) if callable(value) else value
        for name, value in vars(owner).items()
        if not name.startswith("_")
    }
