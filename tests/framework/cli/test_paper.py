"""`sbpfdec paper`: the published tables, and the claims about divergence and energy."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf
from sbpfdec.cli.main import main
from sbpfdec.cli.paper import figures, tables
from sbpfdec.cli.paper.cases import Setup

TABLES = tables.published_tables()


def rows_of(name):
    with open(f"out/paper/{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_all_the_published_rows_ship():
    assert [len(rows) for rows in TABLES.values()] == [6] * 14


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, capsys):
    assert main(["paper", "--quick", name]) == 0
    found, published = rows_of(name), TABLES[name]
    assert len(found) == (3 if name in ("non_sbp_strong_ssprk", "p2_avf", "p3_avf") else 6)
    assert sum(row["integrator"] == published[0].integrator for row in found) >= 2
    for ours, theirs in zip(found, published, strict=False):
        errors = [float(ours[f"l2_{field}"]) for field in ("Ex", "Ey", "Bz")]
        assert_allclose(errors, theirs.published, rtol=2e-4)
    report = Path("out/paper/report.txt").read_text(encoding="utf-8")
    assert capsys.readouterr().out.startswith(report)
    assert f"{len(found)} of {len(found)} rows agree" in report
    assert f"{published[1].published[2]:.6e}" in report


def test_without_quick_every_row_takes_the_settings_of_the_paper(monkeypatch):
    rows = [TABLES["p2_8n"][0], TABLES["p2_9n"][2]]  # A quick run would stand in for the second.
    monkeypatch.setattr(tables, "published_tables", lambda: {"short": rows})
    assert main(["paper", "tables"]) == 0
    assert [row["integrator"] for row in rows_of("short")] == ["ssprk33"] * 2


@pytest.mark.parametrize("factor", [1 + 3e-4, 1 - 3e-4, np.nan])
def test_a_row_that_misses_fails_the_command(factor, monkeypatch, capsys):
    first, second = TABLES["p2_ssprk"][:2]
    ex, ey, bz = second.published
    rows = [first, second._replace(published=(ex, ey * factor, bz))]
    monkeypatch.setattr(tables, "published_tables", lambda: {"short": rows})
    assert main(["paper", "short"]) == 1
    printed = capsys.readouterr().out
    assert (printed.count("MISSED"), "1 of 2 rows agree" in printed) == (1, True)


def test_a_claim_that_misses_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr(figures, "STEP", 1e-2)  # SSPRK33 then loses energy itself.
    assert main(["paper", "non_sbp_energy"]) == 1
    assert "1 of 2 claims" in capsys.readouterr().out


def curves_of(name):
    curves = {}
    for row in rows_of(name):
        curves.setdefault((row["quantity"], row["curve"]), []).append(float(row["value"]))
    assert Path(f"out/paper/{name}.png").read_bytes().startswith(b"\x89PNG")
    return curves


@pytest.mark.parametrize("part", ["periodic", "cavity", "coarse", "long"])
def test_divergence_and_energy_histories(part):
    assert main(["paper", "--quick", f"invariants_{part}"]) == 0
    curves = curves_of(f"invariants_{part}")
    assert len(curves) == 8
    for (quantity, label), values in curves.items():
        if "div" in quantity:
            assert 0 < max(values) <= 1e-11
        elif "SSPRK33" in label:
            assert max(values) > 1e-7
        else:
            assert max(values) <= 1e-13


@pytest.mark.parametrize("case", ["periodic", "cavity"])
@pytest.mark.parametrize("order", [4, 6])
@pytest.mark.parametrize("integrator", ["ssprk33", "crank_nicolson"])
def test_a_start_with_an_electric_field_is_divergence_free_too(case, order, integrator):
    setup, divergence = Setup(case, order, 20, 5), sf.DivergenceCallback()
    semi = setup.semidiscretization()
    assert semi.errors(semi.project(setup.solution, 0.3), lambda x, t: {}, 0.3)["l2_Ex"] > 0.4
    sf.solve(semi, (0.3, 1.3), integrator, cfl=1, callbacks=divergence)
    assert divergence.history["divergence"].max() <= 1e-11


@pytest.mark.parametrize("integrator", ["ssprk33", "crank_nicolson"])
@pytest.mark.slow
def test_the_run_to_10000(integrator):
    energy, divergence = sf.EnergyCallback(1000), sf.DivergenceCallback(1000)
    semi = Setup("periodic", 6, 12, 2).semidiscretization()
    solution = sf.solve(semi, (0, 10_000), integrator, cfl=1, callbacks=[energy, divergence])
    assert (solution.t, solution.steps // 1000) == (10_000, 348)
    assert divergence.history["divergence"].max() <= 1e-10
    if integrator == "crank_nicolson":
        assert_allclose(energy.history["energy"], energy.history["energy"][0], rtol=1e-12)


def test_the_non_sbp_energy():
    assert main(["paper", "non_sbp_energy"]) == 0
    weak, strong = curves_of("non_sbp_energy").values()
    assert max(weak) < 1e-12
    assert max(strong) > 1e-3


def test_the_bz_error_swings_under_a_bound_of_order_4():
    assert main(["paper", "--quick", "bz_error"]) == 0
    errors, bound = map(np.array, curves_of("bz_error").values())
    assert (np.diff(errors) > 0).sum() > 5
    # The swings touch one bound, early and late.
    assert all(half.max() > 0.9 for half in np.array_split(errors / bound, 2))


def test_earlier_results_are_set_aside():
    for _ in range(2):
        assert main(["paper", "invariants_coarse", "--output-directory", "a/b"]) == 0
    files = ["invariants_coarse.csv", "invariants_coarse.png", "report.txt"]
    assert sorted(os.listdir("a/b/earlier_1")) == files
    assert sorted(os.listdir("a/b")) == ["earlier_1", *files]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["p3_12"], "unknown part 'p3_12' (did you mean 'p3_12n'?)"),
        (["--output-directory", "file"], "must be a folder that can be written, got 'file'"),
    ],
)
def test_bad_arguments(words, message, capsys):
    Path("file").touch()
    with pytest.raises(SystemExit, match="1"):
        main(["paper", *words])
    assert message in capsys.readouterr().err
    assert os.listdir() == ["file"]
