"""Summation-by-parts operators in one dimension."""
