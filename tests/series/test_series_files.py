"""A series in a CSV file, as people save one."""

import numpy as np
import pytest
from observing import observed

import acim
from acim.maps.series_files import read_series_file
from acim.series.pairs import read_series

VALUES = np.round(observed("1.8min(x, 1 - x)", 200, 0.001), 5)


def column(form, head="", values=VALUES):
    return head + "".join(form(k, value) + "\n" for k, value in enumerate(values))


def read(text):
    return read_series(read_series_file(text.encode()))


PLAIN = column(lambda k, v: f"{v}")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        f"2024\n\ncount\n{PLAIN}\n\n",
        f"0\n{PLAIN}",
        PLAIN.replace("\n", "\r\r\n"),
        PLAIN.replace(".", ","),
        PLAIN.replace("\n", ","),
        column(lambda k, v: f'"{v}"'.replace(".", ","), "Größe\n"),
        column(lambda k, v: f"{k},{v}", ",0\n"),
        column(lambda k, v: f'"{k + 1}",{v}', '"","x"\n'),
        column(lambda k, v: f"{1800 + k};{v}".replace(".", ","), "year;size\n"),
        column(lambda k, v: f"{k * 0.75:.2f}\t{v}", "time (s)\tz\n"),
        column(lambda k, v: f"{np.datetime64('2020-01-01') + k},{v}", "date,count\n") + "Total,101.2\n",
    ],
    ids=range(12),
)
def test_spellings_of_one_series(text):
    assert np.array_equal(read(text.rstrip(",")), VALUES)


@pytest.mark.parametrize("gap", ["NaN", "NA", "#N/A", '""', "-"])
def test_a_gap(gap):
    values = read(column(lambda k, v: gap if k == 7 else f"{v}"))
    assert np.flatnonzero(values != VALUES).tolist() == np.flatnonzero(np.isnan(values)).tolist() == [7]


def test_a_year_that_is_left_out_is_a_gap_and_an_empty_row_is_not():
    assert np.isnan(read(column(lambda k, v: f"{k + (k > 6)},{v}"))[7])
    with pytest.warns(acim.AcimWarning, match="first in line 9"):
        assert np.array_equal(read(column(lambda k, v: f"{v}" + "\n" * (k == 7))), VALUES)


@pytest.mark.parametrize(("row", "cell"), [(0, "inf"), (0, "#DIV/0!"), (0, "about 0.3"), (50, "lost")])
def test_a_faulty_value_is_named(row, cell):
    with pytest.raises(acim.InputError, match=f"In line {row + 2}, '{cell}' is not a number"):
        read(column(lambda k, v: cell if k == row else f"{v}", "x\n"))


@pytest.mark.parametrize(
    "text",
    ["0,0\n1,2\n2,0\n", column(lambda k, v: f"{k},{v}", "x,y\n"), column(lambda k, v: f"{k},{199 * (k % 2)}")],
    ids=range(3),
)
def test_points_stay_points(text):
    assert read_series_file(text.encode()) is None


def test_a_file_is_a_map(run, tmp_path):
    (tmp_path / "counts.csv").write_text(f"count\n{PLAIN}")
    (tmp_path / "map.toml").write_text('series = "counts.csv"')
    assert (
        acim.load_map("counts.csv")(0.4) == acim.load_map("map.toml")(0.4) == acim.IntervalMap.from_series(VALUES)(0.4)
    )
    assert "199 pairs with noise" in run("stats", "counts.csv", "--topological-entropy").out
    (tmp_path / "noise.csv").write_text(column(lambda k, v: f"{v}", values=np.random.default_rng(0).random(200)))
    refusal = run("stats", "noise.csv")
    assert (refusal.status, "No one-dimensional map explains" in refusal.err) == (2, True)
