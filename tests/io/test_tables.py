"""Points, as spreadsheets and scripts save them."""

import pytest

from napari_nlmeans import io
from napari_nlmeans.io.tables import read_points


def points(folder, text, encoding="utf-8"):
    (folder / "p.csv").write_bytes(text.encode(encoding))
    return read_points(folder / "p.csv", "YX").tolist()


@pytest.mark.parametrize(
    "text",
    [
        "y,x\n10.5,1030\n2,4.25",
        "\ufeffY;X\r\n10,5;1030\r\n2;4,25\r\n;\r\n",
        "y;x\n10.5;1030\n2;4.25",
        "y\tx\r10,5\t1.030\r2\t4,25",
        'y,x\n"10,5",1030\n2,"4,25"',
        'y,x\n10.5,"1,030"\n2,4.25',
        "sep=;\nSpots, day 2;;\n\n;x (px);y (px);note\n;1\u00a0030;10,5;a, b\n;4,25;2",
        '"y", "x"\n 10.5, 1030\n2, 4.25',
        "10,5;1030\n2;4,25",
        "10.5\t1030\t\n2\t4.25\t",
        "1.05e+01 1.03e+03\n2.0e+00 4.25e+00",
        "# x,y\n1030,10.5\n4.25,2",
        "# x y\n1030 10.5\n4.25 2",
        "axis-1;index;axis-0\n1030;0;10,5\n4,25;1;2",
    ],
)
def test_spellings(tmp_path, text):
    assert points(tmp_path, text) == [[10.5, 1030], [2, 4.25]]


def test_other_columns_may_be_in_any_code_page(tmp_path):
    assert points(tmp_path, "Fläche µm²;y;x\n3;1,125;2,375", "cp1252") == [[1.125, 2.375]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y\tx\n1,125\t2", "line 2: the comma in 1,125 may be"),
        ("y,x\n10,5,30,5", "line 2 has more cells"),
        ("y;x\n1,5;2\n3.5;4", "line 3"),
        ("name;y;x\na;1;2\nTotal;1;2", "line 3 sums up"),
        ("y (µm),x (µm)\n1,2", "no columns named"),
        ("row,column\n1,2", "no columns named"),
        ("y;x\n", "no points"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(io.FileError, match=cause):
        points(tmp_path, text)


def test_utf_16_is_named(tmp_path):
    with pytest.raises(io.FileError, match="UTF-8"):
        points(tmp_path, "y\tx\n1\t2", "utf-16")
