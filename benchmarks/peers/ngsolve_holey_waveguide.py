"""The holey waveguide's resonance by NGSolve, for each order and mesh size given as "4,0.5"."""

import json
import math
import sys
import time

import ngsolve as ng
from netgen import occ

ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0
INNER, OUTER = (5.2, 2.0), (6.2, 3.0)


def rectangle(width, height):
    return occ.WorkPlane().Rectangle(width, height).Face()


def resonance(order, size):
    started = time.perf_counter()
    holes = [occ.WorkPlane().Circle(x, 0, 0.36).Face() for x in (0.7, 1.7, 2.7)]
    guide = rectangle(OUTER[0], 0.6) - holes[0] - holes[1] - holes[2]
    air, inner = rectangle(*OUTER) - guide, rectangle(*INNER)
    parts = {"guide": guide * inner, "air": air * inner}
    parts |= {"guide_layer": guide - inner, "air_layer": air - inner}
    for name, part in parts.items():
        part.faces.name = name
        part.faces.maxh = size if name.startswith("guide") else 2 * size
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue(list(parts.values())), dim=2).GenerateMesh())
    mesh.Curve(order)
    mesh.SetPML(ng.pml.Cartesian((-9, -9), INNER, 3j), "guide_layer|air_layer")
    space = ng.H1(mesh, order=order, complex=True)
    u, v = space.TnT()
    inverse = mesh.MaterialCF({"guide.*": 1 / 13}, default=1)
    stiffness = ng.BilinearForm(inverse * ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True)
    mass = ng.BilinearForm(u * v * ng.dx, symmetric=True)
    mode = ng.GridFunction(space, multidim=3)
    shift = (2 * math.pi * 0.235) ** 2
    matrices = stiffness.Assemble().mat, mass.Assemble().mat
    squares = ng.ArnoldiSolver(
        *matrices, space.FreeDofs(), list(mode.vecs), shift, inverse="sparsecholesky"
    )
    omega = min(squares, key=lambda one: abs(one - shift)) ** 0.5
    f, q = omega.real / (2 * math.pi), abs(omega.real / (2 * omega.imag))
    return {"f": f, "q": q, "unknowns": space.ndof, "seconds": time.perf_counter() - started}


resonance(2, 1.0)
settings = (text.split(",") for text in sys.argv[1:])
print(json.dumps({"runs": [resonance(int(order), float(size)) for order, size in settings]}))
