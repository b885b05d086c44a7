import numpy as np
import pytest

import sbpfdec as sf
from sbpfdec.meshes.partition import bisected


def cut_faces(mesh, owners):
    above = mesh.neighbours[:, :, 1]
    return int(((above >= 0) & (owners[above] != owners[:, None])).sum())


@pytest.mark.parametrize(
    ("elements", "ranks", "faces"),
    [((14, 14, 14), 2, 14**2), ((6, 6, 6), 8, 3 * 6**2), ((5, 30), 3, 2 * 5), ((7,), 7, 6)],
)
def test_the_cuts_are_the_smallest_planes(elements, ranks, faces):
    # Long elements must not decide the direction.
    mesh = sf.TreeMesh([0] * len(elements), [100, 1, 1][: len(elements)], elements)
    owners = bisected(mesh, ranks)
    assert np.bincount(owners).tolist() == [mesh.n_elements // ranks] * ranks
    assert cut_faces(mesh, owners) == faces


@pytest.mark.parametrize("ranks", [2, 3, 5, 12])
def test_ranks_get_equal_costs_on_a_refined_mesh_with_a_hole(ranks):
    mesh = sf.TreeMesh((0, 0), (3, 3), 24, refine=[((0, 0), (1, 1))], exclude=[((2, 1), (3, 2))])
    costs = np.where(mesh.element_lower[:, 1] > 2, 4.0, 1.0)
    shares = np.bincount(bisected(mesh, ranks, costs), costs)
    assert len(shares) == ranks
    assert np.abs(shares - costs.sum() / ranks).max() <= costs.max()


def test_every_rank_gets_an_element_however_uneven_the_costs():
    mesh = sf.TreeMesh((0, 0), (1, 1), (3, 2))
    for costly in range(6):
        owners = bisected(mesh, 5, np.where(np.arange(6) == costly, 1e6, 1.0))
        assert set(owners.tolist()) == set(range(5))
    with pytest.raises(ValueError, match=r"more ranks \(7\) than elements \(6\)"):
        bisected(mesh, 7)
