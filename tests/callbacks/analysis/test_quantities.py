"""A user's own integrals, and names that must stay text."""

import csv
import io
import sys

import numpy as np
import pytest

import sbpfdec as sf


@pytest.fixture(scope="module")
def semi():
    mesh = sf.TreeMesh((-1, -1), (1, 1), 2, periodic=True)
    operator = sf.sbp_operator("lobatto", degree=9)
    return sf.Semidiscretization(mesh, sf.MaxwellTE(), operator, "standing_wave")


def test_a_users_integrals_are_columns(semi):
    integrals = {
        "all": lambda u, x, t: (u.Ex**2 + u["Ey"] ** 2 + u.Bz**2) / 2,
        "moment": lambda u, x, t: t * x[0] ** 2,
        "area": lambda u, x, t: 1,
    }
    analysis = sf.AnalysisCallback(integrals=integrals, dt=0.25, quiet=True)
    sf.solve(semi, (0, 0.5), callbacks=analysis)
    history = analysis.history
    assert history["all"] == pytest.approx(history["energy"])
    assert history["moment"] == pytest.approx(history["t"] * 4 / 3)
    assert history["area"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integrals": [np.sum]}, "integrals must map names to functions"),
        ({"integrals": {"a": lambda u: u}}, "integrand 'a'"),
        ({"integrals": {"energy": lambda u, x, t: 1}}, "name of another column"),
        ({"integrals": {"a": lambda u, x, t: None}}, "one real number for each node"),
        ({"integrals": {"a": lambda u, x, t: u.Ez}}, "Ez"),
        ({"norm": "trixy"}, "trixi"),
    ],
)
def test_bad_arguments(semi, options, message):
    with pytest.raises((TypeError, ValueError, AttributeError), match=message):
        sf.solve(semi, (0, 0), callbacks=sf.AnalysisCallback(quiet=True, **options))


def test_names_are_no_formulas_and_print_on_any_console(semi, monkeypatch):
    names = ["=1+1", "+a", "-a", "@a", "\t=a", "ω"]
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    analysis = sf.AnalysisCallback(integrals=dict.fromkeys(names, lambda u, x, t: -1))
    sf.solve(semi, (0, 0), callbacks=analysis)
    with open("out/analysis.csv", encoding="utf-8", newline="") as file:
        header, row = csv.reader(file)
    assert header[4:-1] == ["'" + name for name in names[:-1]] + ["ω"]
    assert float(row[4]) == pytest.approx(-4)
    assert b"omega" in console.buffer.getvalue()
