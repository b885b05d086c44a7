"""Quadrilaterals between any curves: triangles, paired and split."""
