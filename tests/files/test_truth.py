import numpy as np
import pytest

from cssense import InputError
from cssense.io.truth import read_truth

FORMS = {
    "clean": "slot,occupied\n0,1\n1,0\n3,1\n",
    "pandas": ",slot,occupied\n0,0,1.0\n1,1,0.0\n2,2,\n3,3,1.0\n",
    "exponents": "slot,occupied\n0e0,1e0\n1.000,0.000\n2,nan\n3,1E+00\n",
    "a title": "Which slot is occupied\nRoof, 3 May\n\nslot,occupied\n0,1\n1,0\n3,1\n,\n",
    "Excel": "sep=;\r\nSlot;Occupied\r\n0;1,0\r\n1;0,0\r\n3;TRUE\r\n",
    "R": '"a, b","slot","occupied"\n"x",0,1\n"x",1,0\n"x",2,NA\n"x",3,1\n',
    "aligned": "slot  occupied\n   0  yes\n   1  no\n# a remark\n   3  yes\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_alike(form, tmp_path):
    (tmp_path / "t.csv").write_bytes(FORMS[form].encode())
    assert read_truth(tmp_path / "t.csv").tolist() == [1, 0, -1, 1]


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_what_numpy_writes(delimiter, tmp_path):
    np.savetxt(tmp_path / "t.csv", [[0, 1], [1, 0], [3, 1]], delimiter=delimiter, header=f"slot{delimiter}occupied")
    assert read_truth(tmp_path / "t.csv").tolist() == [1, 0, -1, 1]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        *((row, "then 1 or 0") for row in ("1,0.5", "1,-1", "1.5,1", "-1,1", "inf,1", "1e9,1", "1", "#REF!,1")),
        ("1.000,1", "two ways"),
        ('"1,000",1', "two ways"),
        ("1,000,1", "more cells"),
        ("0,0", "given twice"),
    ],
)
def test_an_unclear_row_is_named(row, words, tmp_path):
    (tmp_path / "t.csv").write_text(f"A title\nslot,occupied\n0,1\n{row}\n")
    with pytest.raises(InputError, match=f"line 4: .*{words}"):
        read_truth(tmp_path / "t.csv")


@pytest.mark.parametrize("rows", ["", "0,\n1,\n"])
def test_a_truth_that_says_nothing_is_refused(rows, tmp_path):
    (tmp_path / "t.csv").write_text(f"slot,occupied\n{rows}")
    with pytest.raises(InputError, match="marks no slot"):
        read_truth(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        "start_time,end_time\n0.1,0.3\n0.55,0.7\n0.65,0.81\n",
        "end_time;note;start_time\n0,7;b;0,55\n0,3;a;0,1\n0,81;c;0,7\n",
        "start_time,end_time\n1700000000.1,1700000000.3\n1700000000.55,1700000000.81\n",
    ],
)
def test_times_mark_whole_slots_and_leave_out_those_with_an_edge(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert read_truth(tmp_path / "t.csv", 0.1, 10, 1.7e9).tolist() == [0, 1, 1, 0, 0, -1, 1, 1, -1, 0]


@pytest.mark.parametrize(
    ("row", "words"),
    [("100,300", "outside the recordings, whose length is 1 s"), ("0.3,0.1", "a later end"), ("0.1,", "a later end")],
)
def test_times_that_cannot_be_right_are_refused(tmp_path, row, words):
    (tmp_path / "t.csv").write_text(f"start_time,end_time\n{row}\n")
    with pytest.raises(InputError, match=f"line 2: .*{words}"):
        read_truth(tmp_path / "t.csv", 0.1, 10)
