"""A boundary condition with a parameter."""

import sbpfdec as sf


class Impedance(sf.BoundaryCondition):
    """A wall for sound that yields to the pressure: p = z v·n.

    At normal incidence it reflects (z − ρc) / (z + ρc) of the pressure.
    """

    def __init__(self, z: float):
        if not z > 0:
            raise ValueError(f"z must be positive, got {z}")
        self.z = z

    def checked(self, side, mesh, equation):
        if not isinstance(equation, sf.Acoustics):
            raise ValueError(f"Impedance needs Acoustics, got {type(equation).__name__}")
        return self

    def rates(self, u, grid, side):
        # The weak divergence leaves out the flow through the side, which is p / z.
        outflow = u.p * grid.surface(side) / self.z
        return {"p": -outflow / grid.fields["p"].weight}
