"""`make lint` has mypy and pyright check this, as a user's editor would in the same environment."""

from typing import assert_type

import sbpfdec as sf
from sbpfdec.meshes import TreeMesh

mesh = TreeMesh((-1, -1), (1, 1), elements=2, periodic=True)
semi = sf.Semidiscretization(mesh, sf.MaxwellTE(), sf.sbp_operator("lobatto", degree=3))
solution = sf.solve(semi, (0, 1), sf.SSPRK33(), callbacks=[sf.EnergyCallback()])
assert_type(solution, sf.Solution)
assert_type(semi.energy(solution.u), float)
assert_type(mesh.n_elements, int)
