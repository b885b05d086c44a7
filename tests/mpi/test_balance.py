from pathlib import Path

SCRIPT = """
import sbpfdec as sf

# The layer fills the last quarter of a channel, so equal counts would leave it to one rank.
mesh = sf.TreeMesh((0, 0, 0), (128, 2, 2), (128, 2, 2), periodic=(False, True, True))
conditions = {"x_neg": "pec", "x_pos": sf.PML(32)}
operator = sf.sbp_operator("lobatto", degree=3)
semi = sf.Semidiscretization(mesh, sf.Maxwell3D(), operator, boundary_conditions=conditions)
scheme = semi.scheme
cost, world = float(scheme.system.whole.costs.sum()), scheme.world
assert world.max(cost) < 1.15 * world.min(cost), cost
assert (scheme.layout.owners == 0).sum() > 272, scheme.layout.count
"""


def test_ranks_share_the_cost_and_not_the_elements(mpiexec):
    Path("script.py").write_text(SCRIPT)
    done = mpiexec(2, "script.py")
    assert done.returncode == 0, done.stderr
