import numpy as np
import pytest
from known import STORED, assert_honest

import acim

XS, YS = [0, 0.25, 0.5, 0.5, 1], [0, 0.25 + 0.5, 1, 0, 1]
FORMULA = "3x if x < 1/4 else x + 1/2 if x < 1/2 else 2x - 1"


def same_map(tau):
    x = np.linspace(0, 1, 23)[:-1]
    return tau(x) == pytest.approx(acim.load_map(FORMULA)(x), abs=1e-15)


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [3, 0, 4, 2, 1], [2, 4, 1, 1, 3, 0]])
def test_points_in_any_order_with_a_jump(order):
    assert same_map(acim.IntervalMap.from_points(np.take(XS, order), np.take(YS, order)))


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.25,0.75\n0.5,1\n0.5,0\n1,1",
        "\ufeffx,y\r\n0,0\r\n1/4, 3/4\r\n\r\n.5,1.0\r\n5E-1,0\r\n1,1\r\n,\r\n",
        "sep=;\nMy map, 2026;\n\nx;T(x)\n0;0\n0,25;0,75\n0,5;1\n0,5;0\n1;1\n",
        '"x","y"\n"0","0"\n"0,25","0,75"\n"0,5","1"\n"0,5","0"\n"1","1"',
        "# by np.savetxt\n0 0\n0.25   0.75\n0.5 1\n0.5 0\n1 1\n",
        "y\tx\tnote\n0\t0\tstart\n0.75\t0.25\n1\t0.5\n0\t0.5\tjump\n1\t1\n",
        "```csv\n0,0,a\n0.25,0.75,b\n0.5,1,c\n0.5,0,d\n1,1,e\n```",
        ",a,b\n0,0,0\n1,0.25,0.75\n2,0.5,1\n3,0.5,0\n4,1,1\n",
        ",0,0,\n,0.25,0.75,\n,0.5,1,\n,0.5,0,\n,1,1,\n",
        "f(x),x\n0,0\n0.75,0.25\n1,0.5\n0,0.5000000000000001\n1,1",
        "x,0,0.25,0.5,0.5,1\ny,0,0.75,1,0,1\n",
        "0,0.25,0.5,0.5,1\n0,0.75,1,0,1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_files_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "Points.CSV").write_bytes(text.encode(encoding))
    assert same_map(acim.load_map(tmp_path / "Points.CSV"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no points"),
        ("0,0\n0.5,one\n1,0", "line 2, 'one' is not a number"),
        ("O.1,0\n0.5,1\n1,0", "line 1, 'O.1'"),
        ("x,y\nNaN,0\n0.5,1\n1,0", "line 2, 'NaN'"),
        ("#N/A,0\n0.5,1\n1,0", "line 1, '#N/A'"),
        ("0,0\n0.5,\n1,0", "line 2, a number is missing"),
        ("0,0,0,0\n0,5,1,0\n1,0,0,0", "4 columns.*semicolon"),
        ("0,0\n0.5,1\n0.5,0.2\n0.5,0\n1,1", "scatter"),
        ("0.5,0.7\n1,0.9\n0,0.1\n0.5,0.2", "two readings"),
        ("0,0\n0.5,2\n1,0", "leaves its domain"),
        ("0.5,0.5", "at least two"),
    ],
)
def test_bad_points_are_refused_with_their_cause(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(acim.InputError, match=message):
        acim.load_map(tmp_path / "p.csv")


def test_the_points_key_takes_formulas_or_a_file(tmp_path, run):
    (tmp_path / "a.toml").write_text('points = [[0, 0], ["a", 1], [1, 0]]\n[parameters]\na = "1/3"')
    assert acim.sweep("a.toml", {"a": [0.5]}, ["lyapunov"]).statistic("lyapunov") == pytest.approx([np.log(2)])
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "p.csv").write_text("-1,-1\n0,1\n1,-1")
    (tmp_path / "data" / "b.toml").write_text('points = "p.csv"')
    assert run("density", "data/b.toml", "--at", "-0.5", "--json", "--save", "f.json").json["values"] == [0.5]
    (tmp_path / "data" / "p.csv").unlink()
    assert acim.load_density("f.json").map(0.5) == 0


def test_a_stored_density_of_points_opens():
    f = acim.load_density(STORED / "density-points-v3.json")
    assert (f(0.2), f.map(0.25)) == pytest.approx((1, 0.75))


def test_convex_points_are_certified():
    certificate = acim.certify(acim.invariant_density(acim.IntervalMap.from_points([0, "1/3", "1/3", 1], [0, 1, 0, 1])))
    assert (certificate.l1_bound < 1e-13, "points [0, 0], [1/3, 1]" in repr(certificate)) == (True, True)


def test_scatter_is_named_and_teeth_are_not():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 200)
    with pytest.warns(acim.AcimWarning, match="look like scatter"):
        acim.IntervalMap.from_points(x, 0.05 + 3.6 * x * (1 - x) + rng.uniform(-0.02, 0.02, 200))
    assert acim.IntervalMap.from_points(x, np.arange(200) % 2).branch_count == 199


@pytest.mark.long
def test_a_long_table():
    x = np.linspace(0, 1, 2500)
    rise = (3 * x + x * x) / 4
    tau = acim.IntervalMap.from_points(np.append(x, 1 + x) / 2, np.append(rise, rise))
    smooth = acim.lyapunov_exponent("(3(2x mod 1) + (2x mod 1)^2)/4")
    exponent = acim.lyapunov_exponent(tau)
    assert_honest(exponent, 0.6576615557, 1e-6, slack=3e-9)  # By Ulam's method on 3,000,017 cells.
    assert exponent == pytest.approx(smooth, abs=1e-6)


@pytest.mark.long
def test_more_points_of_a_parabola_cost_no_digits():
    x = np.linspace(0, 1, 5001)
    tau = acim.IntervalMap.from_points(x, 3.9 * x * (1 - x))
    f = acim.invariant_density(tau)
    assert f.error_estimate < 1e-4
    assert acim.mean(f, "3.9x(1 - x) - x") == pytest.approx(0, abs=1e-7)  # By invariance; the chords are 4e-8 off.


@pytest.mark.long
def test_interpolation_in_a_function_is_a_table():
    x = np.linspace(0, 1, 401)
    y = 1 - np.abs(2 * x - 1) * (3 + np.abs(2 * x - 1)) / 4
    tau = acim.load_map(lambda t: np.interp(t, x, y))
    assert_honest(acim.lyapunov_exponent(tau), acim.lyapunov_exponent("1 - |2x - 1|(3 + |2x - 1|)/4"), 1e-5, slack=1e-5)


def points_of(text, folder):
    (folder / "p.csv").write_text(text)
    return acim.load_map(folder / "p.csv")


@pytest.mark.parametrize(
    "header",
    [
        *("output,input", "Out (V),In (V)", "f(x),x", "x_{n+1},x_n", "x[n],x[n-1]", "next,current", "x next,x"),
        *("T(y),y", "output,voltage", "height,input", "τ(θ),θ", "x',x", "y_{n+1},y_n", "y_n,x_n"),
    ],
)
def test_headings_say_which_column_is_the_input(header, tmp_path):
    for order in (1, -1):
        rows = [header.split(","), ["0", "0"], ["0.75", "0.25"], ["1", "1"]]
        assert points_of("\n".join(",".join(row[::order]) for row in rows), tmp_path)(0.25) == 0.75


@pytest.mark.parametrize("header", ["voltage,current", "width,height in", "y,z", "result,other"])
def test_headings_that_say_nothing_sure_leave_the_input_first(header, tmp_path):
    assert points_of(f"{header}\n0,0\n0.25,0.75\n1,1", tmp_path)(0.25) == 0.75


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ('0,0.5\n400,"1,000"\n"1,000",0', 1000),
        ('0,0\n400,"1,000.00"\n"1,000",0', 1000),
        ("0;0,5\n400;1.000\n1.000;0", 1000),
        ("0;0\n400;1 000\n1'000;0", 1000),
        ("0;0\n0,400;1,000\n1,000;0", 1),
        ("0,0\n0.400,1.000\n1.000,0", 1),
    ],
)
def test_the_other_cells_show_whether_a_mark_groups_thousands(text, end, tmp_path):
    tau = points_of(text, tmp_path)
    assert (tau.domain, tau(0.4 * end)) == ((0, end), end)


def test_a_mark_that_could_group_thousands_is_named(tmp_path):
    for text in ('0,0\n400,"1,000"\n"1,000",0', "0;0\n400;1.000\n1.000;0"):
        with pytest.raises(acim.InputError, match=r"line 2, '1.000' is ambiguous: it could mean 1 or 1000"):
            points_of(text, tmp_path)
    with pytest.warns(acim.AcimWarning, match="1.125 or 1125"):
        assert points_of("0;0\n1,125;2\n2;0", tmp_path)(1.125) == 2
