import tracemalloc

import numpy as np

import sbpfdec as sf
from sbpfdec.core.packing import Packed, packed, product, unpacked


def test_packing_keeps_every_bit_and_only_the_distinct_rows():
    values = np.ones((1000, 8, 8))
    values[500:] = 3
    values[7, 2, 3] = np.nextafter(1, 2)
    values[8, 0, 0] = np.inf
    stored = packed(values)
    assert len(stored.rows) == 4
    assert np.array_equal(unpacked(stored), values)
    for factor in np.array(2.0), np.arange(1.0, 1001).reshape(-1, 1, 1):
        assert np.array_equal(unpacked(product(stored, factor)), values * factor)
    assert not isinstance(packed(np.random.default_rng(0).random(values.shape)), Packed)


def test_a_small_disc_takes_little_memory_in_a_large_mesh():
    def held(**materials):
        mesh = sf.TreeMesh((0, 0), (40, 40), 40, periodic=True)
        tracemalloc.start()
        try:
            semi = sf.Semidiscretization(mesh, sf.MaxwellTE(**materials), operator)
            semi.rhs(semi.project(None), u := semi.project(None), 0.0)
            return tracemalloc.get_traced_memory()[0] / u.nbytes
        finally:
            tracemalloc.stop()

    operator, disc = sf.sbp_operator("lobatto", degree=7), [(sf.Cylinder((20.5, 20.5), 0.3), 4)]
    held(epsilon=disc)  # This loads all code.
    assert held(epsilon=disc) - held() < 0.2  # One value at every node would be 0.36.
