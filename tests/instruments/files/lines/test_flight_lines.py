"""Geosoft XYZ and ASEG-GDF2."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxcal.instruments.files import ReadOptions
from rxcal.instruments.files.reading import read_table_file
from rxcal.models.errors import InputError

XYZ = """\
/ ------------------------------------------
/ XYZ EXPORT [05/17/2024]
/ DATABASE   [.\\loop test.gdb]
/ ------------------------------------------
/
/     East     Alt       Utc   EM[0]   EM[1]
/========= ======= ========= ======= =======
/
//Flight 3
//Date 2024/05/17
Line  10
         *    30.5  10:00:00     1.5     0.5
     -20.0    30.0  10:00:01       *    0.25
Line  20.1

      20.0    31.0  10:05:00     2.5    0.75
Tie 9010
      40.0    32.0  10:09:00     3.5  -1.0e32
"""
DFN = """\
DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN 1 ST=RECD,RT=;Line:I5:NAME=Line number;Crew:A4
DEFN 2 ST=RECD,RT=;Alt:F7.2:UNIT=METRES,NULL=-999.99,Radar: raw
DEFN 3 ST=RECD,RT=;Alt:f7.2:NULL=-999.99:UNITS=m
DEFN 4 ST=RECD,RT=;EM:2F8.3:UNIT=pT:NULL=-999.999
DEFN 5 ST=RECD,RT=;EM*3:D9.2:UNIT=pT;END DEFN
"""
DAT = """\
COMM flown 17 May
10010A B 1030.25-999.99-123.456-999.999 1.50D-01

10020      31.00  30.50   1.000******** 2.50D-01
10020C     32.00          2.000   3.000
"""
GATES = {"columns": {"gate": "EM"}}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lines")

    def read(name, text, definition=DFN, **options):
        (folder / "survey.dfn").write_text(definition)
        (folder / "survey.dat").write_text(DAT)
        (folder / name).write_text(text)
        return read_table_file(folder / name, ReadOptions(**options))

    return read


@pytest.mark.parametrize("name", ["a.xyz", "a.txt"])
def test_xyz_records_dummies_and_arrays(read, name):
    table = read(name, XYZ, **GATES, units={"gate*": "uV", "East": "m"})
    assert table.find("line").values.tolist() == ["10", "10", "20.1", "T9010"]
    assert table.column("east", "m") == pytest.approx([np.nan, -20, 20, 40], nan_ok=True)
    assert table.column("gate1", "uV") == pytest.approx([1.5, np.nan, 2.5, 3.5], nan_ok=True)
    assert table.column("gate2", "uV") == pytest.approx([0.5, 0.25, 0.75, np.nan], nan_ok=True)
    assert table.lines.tolist() == [12, 13, 16, 18]


def test_xyz_with_commas_and_units(read):
    table = read("a.xyz", "/X,Z[1],Z[2]\n/m,nT,nT\nLINE 5\n1.5,*,3\n2.5,4,5\n")
    assert table.column("Z2", "nT").tolist() == [3, 5]
    assert table.column("line", "").tolist() == [5, 5]


def test_an_element_is_mapped_by_the_index_that_the_file_writes(read):
    assert read("a.xyz", XYZ, columns={"gate1": "EM[1]"}).column("gate1", "")[0] == 0.5


def test_lines_are_chosen_by_any_usual_spelling(read):
    assert read("a.xyz", XYZ, lines=("L10", "20.1")).column("line", "").tolist() == [10, 10, 20.1]
    assert read("a.xyz", XYZ, lines=("9010",)).column("Alt", "").tolist() == [32]
    assert read("a.csv", "LineNo,x\n1,5\n2,6\n", lines=("2",), columns={"line": "LineNo"}).lines.tolist() == [
        3
    ]
    with pytest.raises(InputError, match=r"no line 30; it has 10, 20\.1, T9010"):
        read("a.xyz", XYZ, lines=("30",))


def test_an_xyz_row_that_lacks_a_value_is_refused(read):
    with pytest.raises(InputError, match="line 13: this row has 4 of 5 cells"):
        read("a.xyz", XYZ.replace("  *    0.25", "0.25"))


@pytest.mark.parametrize(("name", "text"), [("survey.dat", DAT), ("survey.dfn", DFN)], ids=["dat", "dfn"])
def test_gdf2_fields_that_run_together_nulls_and_repeated_names(read, name, text):
    table = read(name, text, columns={"gate": "EM", "height": "Alt#2"})
    assert table.column("line", "").tolist() == [10010, 10020, 10020]
    assert table.column("Alt#1", "m").tolist() == [1030.25, 31, 32]
    assert table.column("height", "m") == pytest.approx([np.nan, 30.5, np.nan], nan_ok=True)
    gates = [table.column(f"gate{n}", "pT") for n in (1, 2, 3)]
    expected = [[-123.456, 1, 2], [np.nan, np.nan, 3], [0.15, 0.25, np.nan]]
    assert np.array(gates) == pytest.approx(np.array(expected), nan_ok=True)
    assert table.lines.tolist() == [2, 4, 5]
    assert [origin.name for origin in table.origins] == ["survey.dat", "survey.dfn"]


def test_gdf2_records_with_separators_in_place_of_widths(read):
    table = read("survey.dat", "1\tA\t30.5\t30.0\t1.0\t2.0\t3.0\n", **GATES)
    assert table.column("gate3", "pT") == [3]


@pytest.mark.parametrize(
    ("text", "definition", "said"),
    [
        (DAT.replace("2.000   3.000", "2.000   3.0"), DFN, "line 5: this record has 37 characters"),
        (DAT, DFN.replace("Crew:A4", "Crew:A3"), "line 2: this record has 48 characters"),
        (DAT[:66], DFN.replace("2F8.3", "2F7.3").replace("D9", "D11"), "is not a number"),
        (DAT, DFN.replace("F7.2", "real"), "line 3: the field 'Alt' has no format"),
        (DAT, DFN.replace("2F8.3", "999999F8.3"), "past the limit"),
        ("\n\n", DFN, "no records"),
    ],
    ids=range(6),
)
def test_gdf2_that_does_not_fit_its_definition_is_refused(read, text, definition, said):
    with pytest.raises(InputError) as refusal:
        read("survey.dat", text, definition)
    assert said in str(refusal.value)


def test_an_implied_decimal_point_is_not_guessed(read):
    definition = "DEFN 1 ST=RECD,RT=;Alt:F6.2:UNIT=m\n"
    with pytest.raises(InputError, match="has no unit"):
        read("survey.dat", "  3050\n", definition).column("Alt", "m")
    assert read("survey.dat", "  3050\n", definition, units={"Alt": "0.01 m"}).column("Alt", "m") == [30.5]


@given(
    st.lists(
        st.lists(st.none() | st.integers(-99_998, 999_999), min_size=4, max_size=4), min_size=1, max_size=9
    )
)
def test_both_formats_give_back_what_was_written(read, counts):
    expected = np.array([[1.0, *(np.nan if n is None else n / 100 for n in row)] for row in counts])
    fixed = "".join(
        "".join(f"{value:7.2f}" for value in row) + "\n" for row in np.nan_to_num(expected, nan=-999.99)
    )
    spaced = "".join(" ".join(map(str, row)).replace("nan", "*") + "\n" for row in expected)
    for table in (
        read("survey.dat", fixed, "DEFN 1 ST=RECD,RT=;Z:5F7.2:NULL=-999.99\n"),
        read("a.xyz", "/ Z[0] Z[1] Z[2] Z[3] Z[4]\nLine 1\n" + spaced),
    ):
        found = np.array([table.column(f"Z{n}", "") for n in range(1, 6)]).T
        assert found == pytest.approx(expected, nan_ok=True)
