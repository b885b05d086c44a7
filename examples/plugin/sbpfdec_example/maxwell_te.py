"""The built-in TE equation over again, to show that a plugin is as fast."""

import sbpfdec as sf


class MaxwellTECopy(sf.Equation):
    """Maxwell's equations in vacuum for Ex, Ey and Bz: E' = curl Bz and Bz' = −curl E."""

    dimensions = (2,)
    boundaries = {"pec": (), "pmc": ("Bz",)}
    solutions = sf.MaxwellTE.solutions

    def fields(self, grid):
        return {"E": sf.Field("Hdiv"), "Bz": sf.Field("H1")}

    def rhs(self, u, grid):
        return {"E": sf.curl(u.Bz), "Bz": -sf.weak_curl(u.E)}

    def constraints(self, u, grid):
        return {"div_E": sf.div(u.E)}
