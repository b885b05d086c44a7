"""A linear equation whose velocity components drive each other."""

import numpy as np

import sbpfdec as sf


class ShallowWater(sf.Equation):
    """Linear shallow water on a rotating plane, for the elevation h and the velocity vx, vy.

        h' = −depth div v,   v' = −gravity grad h + coriolis (vy, −vx)

    With v in H(div) and h in L2 it keeps mass, energy and potential vorticity, and flows in
    geostrophic balance are exactly steady.
    """

    dimensions = (2,)
    boundaries = {"wall": ("v",), "open": ()}  # no normal velocity; h = 0

    def __init__(self, gravity=1.0, depth=1.0, coriolis=1.0):
        if not (gravity > 0 and depth > 0):
            raise ValueError(f"gravity and depth must be positive, got {gravity} and {depth}")
        self.gravity, self.depth, self.coriolis = gravity, depth, coriolis

    def fields(self, grid):
        return {"h": sf.Field("L2", weight=self.gravity), "v": sf.Field("Hdiv", weight=self.depth)}

    def rhs(self, u, grid):
        vx, vy = u.v
        return {
            "h": -self.depth * sf.div(u.v),
            "v": -self.gravity * sf.weak_grad(u.h) + self.coriolis * sf.vector(vy, -vx),
        }

    def constraints(self, u, grid):
        if "open" in grid.boundaries.values():
            return {}  # Vorticity flows in and out there.
        stretching = self.coriolis / self.depth * u.h.values
        return {"potential_vorticity": sf.weak_curl(u.v) - stretching}

    @property
    def solutions(self):
        return {"poincare_wave": self.poincare_wave}

    def poincare_wave(self, x, t):
        """An inertia-gravity wave of period 2 in x and y."""
        k, f = np.pi, self.coriolis
        omega = np.sqrt(f**2 + 2 * k**2 * self.gravity * self.depth)
        phase = k * (x[0] + x[1]) - omega * t
        along, across = omega * np.cos(phase), f * np.sin(phase)
        scale = 2 * k * self.depth
        return {"h": np.cos(phase), "vx": (along - across) / scale, "vy": (along + across) / scale}
