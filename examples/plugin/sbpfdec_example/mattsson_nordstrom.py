"""A finite difference operator from its table of coefficients."""

import numpy as np

import sbpfdec as sf

# With unit spacing D = W⁻¹Q. The corner of Q follows from the accuracy conditions and
# Q[4,5] = 342523/518400; its rows are listed from the right of the diagonal.
WEIGHTS = [13649 / 43200, 12013 / 8640, 2711 / 4320, 5359 / 4320, 7877 / 8640, 43801 / 43200]
STENCIL = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
CORNER = [
    [104009 / 172800, 30443 / 259200, -33311 / 86400, 5621 / 28800, -601 / 20736],
    [-311 / 51840, 6743 / 5760, -24337 / 34560, 36661 / 259200],
    [-2231 / 5184, 41287 / 51840, -7333 / 28800],
    [4147 / 17280, 25427 / 259200],
    [342523 / 518400],
]


def mattsson_nordstrom(points=12):
    """The order-6 operator of Mattsson and Nordström (2004), of order 3 at the ends."""
    if points < 12:
        raise ValueError(f"points must be at least 12, got {points}")
    upper = sum(value * np.eye(points, k=offset) for offset, value in STENCIL.items())
    mirrored = upper[::-1, ::-1].T  # A view, in which the right end looks like the left one.
    for i, row in enumerate(CORNER):
        upper[i, i + 1 : 6] = mirrored[i, i + 1 : 6] = row
    q = upper - upper.T
    q[0, 0], q[-1, -1] = -1 / 2, 1 / 2

    weights = np.ones(points)
    weights[:6], weights[-6:] = WEIGHTS, WEIGHTS[::-1]
    return sf.SBPOperator(
        nodes=np.arange(points),
        weights=weights,
        derivative=q / weights[:, None],
        name="Mattsson-Nordström order 6",
        narrow_coefficients={4: 80, 5: 600, 6: 3600},  # Mattsson (2012); for mass="narrow"
    )
