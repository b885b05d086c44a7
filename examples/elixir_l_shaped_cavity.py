"""The resonances of an L-shaped metal cavity, on a mesh graded toward its singular corner."""

import numpy as np

import sbpfdec as sf

dimension = 2  # 3 extrudes the L to unit height.
degree = 6 if dimension == 2 else 4
levels = 14 if dimension == 2 else 3
output_directory = "out/l_shaped_cavity"
picture = True

# ω² from M. Dauge's benchmark for Maxwell's equations.
reference = np.array([1.47562182408, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979])
operator = sf.sbp_operator("lobatto", degree=degree)

if dimension == 2:
    equations = sf.MaxwellTE()
    corner = sf.Grading((0, 0), levels)
    mesh = sf.TreeMesh((-1, -1), (1, 1), elements=2, refine=[corner], exclude=[((0, -1), (1, 0))])
else:
    # Each TE mode returns with half a wave along z. The TM modes join them, with any number of
    # half waves: their ω² in 2D are the Dirichlet eigenvalues of the L-shaped membrane.
    membrane = np.array([9.6397238440, 15.1972519267, 2 * np.pi**2])
    reference = np.sort([*(reference + np.pi**2), *membrane, membrane[0] + np.pi**2])

    # 3D has no hanging faces, so whole planes of elements shrink toward the edge.
    equations = sf.Maxwell3D()
    half = np.array([0, *(0.6 * 0.2 ** np.arange(levels))[::-1], 1])
    edges = np.concatenate([-half[:0:-1], half])
    mesh = sf.TreeMesh.from_edges([edges, edges, [0, 0.5, 1]], exclude=[((0, -1, 0), (1, 0, 1))])

semi = sf.Semidiscretization(mesh, equations, operator, boundary_conditions="pec")
modes = sf.eigenmodes(semi, len(reference))
errors = modes.frequencies**2 - reference

print(f"{semi.n_nodes:,} nodes\n{'omega^2':>15} {'reference':>15} {'error':>9}")
for omega, expected, error in zip(modes.frequencies, reference, errors, strict=True):
    print(f"{omega**2:15.10f} {expected:15.10f} {error:9.1e}")

if picture:
    plane = {"z": 0.5} if dimension == 3 else None
    lowest_te = modes[0] if dimension == 2 else modes[1]
    sf.plot((semi, lowest_te), "Bz", at=plane, mesh=True, output=f"{output_directory}/Bz.png")
