from pathlib import Path

import numpy as np
import pytest

from sbpfdec import Media

NM = np.array([400, 500, 640, 800, 1000, 1250])
N, K = np.array([1.5, 1.25, 0.75, 0.5, 0.25, 0.125]), np.array([0.5, 1.5, 2.25, 3, 4.5, 6.125])
UNFITTED = Media("um", (0.4, 1.25), tolerance=1e3, max_poles=0)


def table(heading, row="{},{},{}", axis=NM, step=1):
    return "\n".join(
        [heading, *(row.format(*r) for r in list(zip(axis, N, K, strict=True))[::step])]
    )


def read(text, name="metal.csv", encoding="utf-8", **options):
    Path(name).write_bytes(text.encode(encoding))
    return UNFITTED.read(name, **options)


PLAIN = table("wavelength (nm),n,k")
GERMAN = table("Wellenlänge [µm];n;k", "{};{};{}", NM / 1000).replace(".", ",")
SAME = {
    "plain": PLAIN,
    "descending": table("wavelength (nm),n,k", step=-1),
    "columns in another order": table("k,n,lambda/nm", "{2},{1},{0}"),
    "decimal commas": GERMAN,
    "quoted decimal commas": table("λ (µm);n;k", '"{}";"{}";"{}"', NM / 1000)
    .replace(".", ",")
    .replace(";", ","),
    "title and footer": f"2024 film, run 3\n\n{PLAIN}\n,,\nmeasured at 20 C\n".replace(
        "\n", "\r\n"
    ),
    "spreadsheet": "sep=;\nSample 7;;\n" + GERMAN,
    "electronvolts": table("Energy (eV)\tn\tk", "{}\t{}\t{}", 1239.841984332 / NM),
    "terahertz": table("f_THz, n, k", "{}, {}, {}", 299792.458 / NM),
    "metres": table("wavelength (m),n,k", "{:.4E},{},{}", NM * 1e-9),
    "units in a line of their own": table("wavelength,n,k\nnm,-,-"),
    "units in the cells": table("wavelength,n,k", "{} nm,{},{}"),
    "commented heading": table("# Wavelength (nm)  n  k", "  {}   {}  {}"),
    "long names": table('"Wavelength, nm",Refractive index,Extinction coefficient'),
    "grouped thousands": table("nm;n;k", "{:,};{};{}"),
    "another column": table("row,wavelength (nm),n,k", "7,{},{},{}"),
    "two blocks": "\n\n".join(
        table(f"wl,{c}", r, NM / 1000) for c, r in (("n", "{},{}"), ("k", "{0},{2}"))
    ),
    "database": table(
        "REFERENCES: none\nDATA:\n  - type: tabulated nk\n    data: |", "      {} {} {}", NM / 1000
    ),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_tables_as_people_save_them(text):
    medium = read(text)
    assert medium.measured_wavelengths == pytest.approx(NM / 1000)
    assert medium.measured_index(NM / 1000) == pytest.approx(N + 1j * K)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_encodings(encoding):
    assert read(GERMAN, encoding=encoding).measured_index(NM / 1000) == pytest.approx(N + 1j * K)


def test_the_same_table_gives_the_same_fit_in_any_form():
    fits = []
    for form in ("plain", "decimal commas", "electronvolts"):
        Path("metal.csv").write_text(SAME[form], "utf-8")
        fits.append(Media("um", (0.7, 1.2)).read("metal.csv").index([0.7, 0.9, 1.2]))
    assert np.array(fits[1:]) == pytest.approx(np.array([fits[0]] * 2), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("wavelength,n,k"), "cannot tell whether 400 on line 2 is in nm, µm or eV"),
        (table("wl,n", "{},{}"), "cannot tell whether 400"),
        (GERMAN.replace(";", ","), "commas are both decimal marks and separators"),
        (GERMAN.replace("1,25;1,5", "1.25;1.5"), "point on line 3 and a comma on line 2"),
        (table("nm,eps1,eps2"), "must be headed like"),
        (table("nm,n,alpha"), "cannot tell which columns"),
        (table("nm,n,k", "{},{},-{}"), "if the table is for n − ik"),
        (PLAIN.replace("0.75", "n/a"), r"metal.csv:4: expected a number.*'n/a'"),
        (PLAIN.replace("640,0.75,2.25", "640,?,?"), "metal.csv:4: expected a row of numbers"),
        (PLAIN + "\n500,3,1.5", "n is both 1.25 and 3"),
        (PLAIN.replace("400", "0"), "metal.csv:2: the wavelength must be a positive"),
        (table("wavelength (um),n,k"), "known from 400 to 1250 um.*check the unit"),
        (PLAIN.replace("400", "#VALUE!"), "metal.csv:2: expected a number"),
        (table("nm,n,k", "{},{},"), "k must be given at two wavelengths at least"),
        ("", "found no rows"),
        ("DATA:\n - type: tabulated k\n   data: |\n     1 2\n     2 3", "must give n"),
        ("DATA:\n - type: formula 12", "type must be"),
        ("DATA:\n - type: formula 1\n   coefficients: 0 1 1", "wavelength_range must be 2"),
    ],
)
def test_an_ambiguity_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_unit_may_be_given_instead():
    assert read(table("").strip(), column_unit="nm").valid_range == pytest.approx((0.4, 1.25))
    with pytest.raises(ValueError, match="one unit, got eV and nm"):
        read(PLAIN, column_unit="eV")


@pytest.mark.parametrize(
    ("number", "coefficients", "index"),
    [
        (1, "0.5 1 0.1", (1.5 + 0.25 / 0.24) ** 0.5),
        (2, "0.5 1 0.1", (1.5 + 0.25 / 0.15) ** 0.5),
        (3, "2 0.1 -2", 2.4**0.5),
        (4, "2 0.1 2 0.3 2 0.2 0 0.05 1 -0.4 2", (2 + 0.025 / 0.16 + 1 - 0.1) ** 0.5),
        (5, "1.5 0.01 -2", 1.54),
        (6, "0.001 0.05 104", 1.0015),
        (7, "3 0.222 0.049284 0.4", 5.1),
        (8, "0.2 0.06 0.1 0.4", (1.8 / 0.6) ** 0.5),
        (9, "2 0.03 0.1 0.5 0.3 0.06", 3.2**0.5),
    ],
)
def test_the_formulas_of_the_database(number, coefficients, index):
    text = (
        f"REFERENCES: <i>A paper</i>\nDATA:\n- type: formula {number}\n  wavelength_range: 0.4 2\n"
        f"  coefficients: {coefficients}\n- type: tabulated k\n  data: |\n    .3 0.01\n    1.5 0.01"
    )
    medium = read(text, "glass.yml")
    assert medium.measured_index(0.5) == pytest.approx(index + 0.01j)
    assert (medium.source, medium.valid_range) == ("A paper", pytest.approx((0.4, 1.5)))
