"""Orbit tables as people save them, and the CSV files that we write."""

import csv

import numpy as np
import pytest
from mutations import mutations

from contswarm import ContswarmError, InputError
from contswarm.io.tables import read_orbit_table, write_csv

SAME_ORBIT = [
    "0 1.5 -2\n0.5 0.001 4\n",
    "t,x,y\n0,1.5,-2\n0.5,0.001,4",
    "y, Time (s), X [mV], energy\n-2, 0, 1.5, n/a\n4, .5, 1.0D-3,\n",
    "My orbit, run 2\n2 samples\n2024-01-02 10:00\n\nt\ty\tx\n0\t-2\t1.5\n\t\t\n0.5\t4\t1e-3\n",
    "# made by hand\n#  t  y  x\n# period 0.5\n 0  -2  1.5 # start\n% more\n 0.5  4  0.001\n",
    "# t,y,x\n0 -2 1.5\n0.5 4 0.001\n",
    "# my first orbit\n0 1.5 -2\n0.5 0.001 4\n",
    "sep=;\nt;x;y;\n0;1,5;-2;\n0,5;0,001;4;\n;;;\n",
    "0 1,5 -2\n0,5 0,001 4\n",
    "0,0\t1,5\t-2\n0,5\t0,001\t4\n",
    '"t","x","y"\n"0","1,5","-2"\n"0,5","0,001","4"\n',
    ",t,x,y\n0,0,1.5,-2\n1,0.5,0.001,4\n",
    "Zeit,y,x\ns,m,m\n0,-2,1.5\n0.5,4,0.001\n",
    "| t | x | y |\n|---|---|---|\n| 0 | 1.5 | -2 |\n| 0.5 | 0.001 | 4 |\n",
]


def read(tmp_path, text, states=("x", "y")):
    (tmp_path / "orbit.csv").write_bytes(text.encode())
    return read_orbit_table(tmp_path / "orbit.csv", states)


@pytest.mark.parametrize("text", SAME_ORBIT)
def test_layouts(tmp_path, text):
    times, values = read(tmp_path, text)
    assert times.tolist() == [0, 0.5]
    assert values.tolist() == [[1.5, -2], [0.001, 4]]


def test_states_that_differ_only_in_case(tmp_path):
    times, values = read(tmp_path, "T,v,t,V\n1,2,3,4\n5,6,7,8", ("V", "v", "T"))
    assert (times.tolist(), values.tolist()) == ([3, 7], [[4, 2, 1], [8, 6, 5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,y\n", "no rows"),
        ("0,1,2\n", "more than one row"),
        ("0 1\n1 2\n", "line 1 has 2 columns"),
        ("0,1,2\n1,2\n", "line 2 has 2 columns"),
        ("0,1,2\n1,,3\n", "line 2: a value is missing"),
        ("0,1,2\n#DIV/0!,2,3\n2,3,4\n", "line 2: '#DIV/0!'"),
        ("#N/A,1,2\n1,2,3\n2,3,4\n", "line 1: '#N/A'"),
        ("0,1,2\n1,nan,3\n", "line 2: 'nan'"),
        ("0,nan,nan\n1,2,3\n2,3,4\n", "line 1"),
        ("t x y\n0 nan nan\n1 2 3\n2 3 4\n", "line 2"),
        ("t,x,y\nO,1,2\n1,2,3\n2,3,4\n", "line 2"),
        ("0,1,2\n1,2,3\n1,2,3\n", "line 3: the time must increase"),
        ("t,x,z\n0,1,2\n1,2,3\n", "line 1: the header has no column for the state 'y'"),
        ("t y z\n0 1 2\n1 2 3\n", "no column for the state 'x'"),
        ("t,x,x,y\n0,1,2,3\n1,2,3,4\n", "more than one column"),
        ("x,y\n0,1\n1,2\n", "name exactly one column 't'"),
        ("y,x\n0,1,2\n1,2,3\n", "names 2 columns"),
        ("0;1,234;2\n1;2,345;3\n", "line 1: the comma in '1,234'"),
        ("0;1,5;2\n1;2.345;3\n", "decimals or thousands"),
        ("t,x,y\n0,0,1,5,2\n0,5,1,5,3\n", "names 3 columns"),
    ],
)
def test_ambiguous_or_damaged_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_fuzzed_tables_give_an_orbit_or_our_error(tmp_path):
    pieces = [*",;\t\n\"'#|-.e( x\0", "1e999", "nan", "9" * 400]
    accepted = 0
    for text in mutations(SAME_ORBIT, pieces, 1500, seed=1):
        try:
            times, values = read(tmp_path, text)
        except ContswarmError as error:
            assert "\n" not in str(error)
            continue
        accepted += 1
        assert values.shape == (len(times), 2) and np.isfinite(values).all()
    assert accepted > 50


def test_csv_keeps_every_digit(tmp_path):
    columns = {"t": np.arange(50) / 3, "α": np.random.default_rng(0).normal(size=50) * 1e-200}
    write_csv(columns, tmp_path / "f.csv")
    with open(tmp_path / "f.csv", newline="", encoding="utf-8") as stream:
        written = [float(row["α"]) for row in csv.DictReader(stream)]
    assert np.array_equal(written, columns["α"])
    assert np.array_equal(read_orbit_table(tmp_path / "f.csv", ["α"])[0], columns["t"])


def test_csv_text_is_never_a_formula(tmp_path):
    cells = ["=1+1", " @x", "-a", "a;=1", 'LP1,"b"', -1.5, True, None]
    write_csv({"+name": cells, "n": range(8)}, tmp_path / "f.csv")
    with open(tmp_path / "f.csv", newline="") as stream:
        written = [row[0] for row in csv.reader(stream)]
    assert written == ["'+name", "'=1+1", "' @x", "'-a", "a;'=1", 'LP1,"b"', "-1.5", "True", ""]
    with pytest.raises(InputError, match="equal lengths"):
        write_csv({"a": [1], "b": []}, tmp_path / "f.csv")
