import json
import pickle

import numpy as np
import pytest
from known import STORED, loaded, sampled

import acim
from acim.output import whole_file


@pytest.mark.parametrize(
    "make",
    [
        lambda: acim.invariant_density(loaded("igr-1").truncate(7), bins=50),
        lambda: acim.invariant_density(acim.load_map("beta", parameters={"beta": 1.8}).iterate(2), tol=1e-9),
        lambda: acim.invariant_density(
            acim.IntervalMap([acim.Branch("3x", (0, 1 / 3)), acim.Branch("(3x-1)/2", np.array([1 / 3, 1]))])
        ),
    ],
)
def test_a_density_comes_back_whole(tmp_path, make):
    f = make()
    f.save(tmp_path / "f.json")
    back = acim.load_density(tmp_path / "f.json")
    assert (back._summary(), back.settings, back.l1_distance(f)) == (f._summary(), f.settings, 0)
    assert acim.invariant_density(back.map, **vars(back.settings)).l1_distance(f) < 1e-14


@pytest.mark.parametrize("settings", [{"tol": 1e-4}, {"normalize_on": ("1/2", 1)}])
def test_a_density_in_charts_comes_back_whole(tmp_path, settings):
    f = acim.invariant_density("farey" if "normalize_on" in settings else "sin(pi x)", **settings)
    f.save(tmp_path / "f.json")
    back, x = acim.load_density(tmp_path / "f.json"), np.array([0, 1e-30, 0.3, 1])
    assert (back._summary(), back.settings, back(x).tolist()) == (f._summary(), f.settings, f(x).tolist())
    assert pickle.loads(pickle.dumps(f))(x).tolist() == f(x).tolist()
    data = json.loads((tmp_path / "f.json").read_text())
    assert data["version"] == 2
    data["function"]["charts"]["far"][1] *= 2
    (tmp_path / "f.json").write_text(json.dumps(data))
    with pytest.raises(acim.InputError, match="charts and series do not make a function"):
        acim.load_density(tmp_path / "f.json")


def test_version_1_files_open():
    smooth = acim.load_density(STORED / "density-v1.json")
    assert (smooth.method, smooth.map(0.4), smooth(0)) == ("chebyshev", 0.5, pytest.approx(1 / np.log(2), abs=1e-14))
    steps = acim.load_density(STORED / "density-ulam-v1.json")
    assert (steps.bins, steps.map.truncated_at, steps.l1_distance("2(1-x)")) == (
        100,
        5,
        pytest.approx(0.219576836361, abs=1e-11),
    )
    assert acim.verify_certificate(STORED / "certificate-v1.json").l1_bound < 1e-12
    sweep = acim.load_sweep(STORED / "sweep-v1.jsonl")
    assert sweep.statistic("lyapunov") == pytest.approx([np.nan, np.log(2), np.log(2.5)], nan_ok=True)
    assert "attracting" in sweep.failures[0].failure


def test_python_functions_cannot_be_stored(tmp_path):
    with pytest.raises(acim.InputError, match="Python functions cannot be stored as text"):
        acim.invariant_density(acim.IntervalMap(sampled(lambda x: 2 * x % 1))).save(tmp_path / "f.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 7}, "Upgrade"),
        ({"version": "1"}, "damaged: its format version must be a whole number"),
        ({"version": 1.5}, "must be a whole number"),
        ({"version": 0}, "must be a whole number"),
        ({"version": True}, "must be a whole number"),
        ({"function": {"values": [1], "coefficients": [[2]], "edges": [0, 1]}}, "both 'values' and 'coefficients'"),
        ({"function": {"values": [1], "edges": [0, 1]}}, "both 'values' and 'edges'"),
        ({"error_estimate": None}, "'error_estimate' must be a finite number"),
        ({"settings": {"method": "fourier", "bins": None, "tol": None}}, "fourier"),
        ({"warnings": "text"}, "warnings are not a list"),
        ({"format": "other"}, "not an acim density"),
        ({"function": {}}, "damaged"),
        ({"map": 3}, "damaged"),
        (None, "cut short"),
    ],
)
def test_damaged_files_are_refused(tmp_path, change, message):
    text = (STORED / "density-v1.json").read_text()
    (tmp_path / "f.json").write_text(text[:200] if change is None else json.dumps(json.loads(text) | change))
    with pytest.raises(acim.InputError, match=message):
        acim.load_density(tmp_path / "f.json")


@pytest.mark.parametrize(
    ("load", "name"),
    [
        (acim.load_density, "density-v1.json"),
        (acim.verify_certificate, "certificate-v1.json"),
        (acim.load_sweep, "sweep-v1.jsonl"),
    ],
)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.replace("acim 0", "acim é").encode("cp1252"), "not UTF-8 text: line .* 0xE9"),
        (lambda text: text.replace('"steps"', '"steps": [], "steps"').encode(), "'steps' is given twice"),
        (lambda text: text.replace('"version":', '"version"').encode(), r"not valid JSON at line \d, column"),
        (lambda text: text[:30].encode(), "cut short"),
        (lambda text: b"", "is empty"),
    ],
    ids=["code page", "repeated key", "syntax", "cut", "empty"],
)
def test_a_spoiled_file_is_refused_with_its_cause(tmp_path, load, name, spoil, message):
    (tmp_path / name).write_bytes(spoil((STORED / name).read_text()))
    with pytest.raises(acim.InputError, match=message):
        load(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_that_another_program_saved_again_open(tmp_path, encoding):
    def saved_again(name):
        text = (STORED / name).read_text().replace('"version": 1', '"version": 1.0')
        (tmp_path / name).write_bytes((text + "\n").replace("\n", "\r\n").encode(encoding))
        return tmp_path / name

    assert acim.load_density(saved_again("density-v1.json"))(0) == pytest.approx(1 / np.log(2), abs=1e-14)
    assert acim.load_sweep(saved_again("sweep-v1.jsonl")) == acim.load_sweep(STORED / "sweep-v1.jsonl")


def test_a_null_name_is_no_name(tmp_path):
    document = json.loads((STORED / "density-v1.json").read_text())
    document["map"]["source"]["name"] = None
    (tmp_path / "f.json").write_text(json.dumps(document))
    assert acim.load_density(tmp_path / "f.json").map.name == "1/x mod 1"


def test_a_density_is_not_taken_for_a_sweep():
    with pytest.raises(acim.InputError, match="not an acim sweep: its format is 'acim-density'"):
        acim.load_sweep(STORED / "density-v1.json")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("path", sorted(STORED.glob("certificate-*-v1.json")), ids=lambda path: path.stem)
def test_version_1_certificates_verify(path):
    stored, proved = json.loads(path.read_text()), acim.verify_certificate(path)
    assert proved.l1_bound <= stored["l1_bound"]
    assert (proved.means.keys(), proved.mirrored) == (stored["means"].keys(), stored["mirrored"])


def test_a_version_1_density_with_jumps_opens():
    f = acim.load_density(STORED / "density-jumps-v1.json")
    assert (len(f.edges), f.settings.tol) == (35, 1e-5)
    assert f([0.1, 0.9]) == pytest.approx([1.5377207453316746, 0.5518746412568646], abs=1e-14)
    assert f.l1_distance(acim.invariant_density(f.map)) <= f.error_estimate


def test_a_version_1_sweep_with_failed_rows_opens():
    sweep = acim.load_sweep(STORED / "sweep-failed-v1.jsonl")
    assert [row.values for row in sweep.failures] == [(0.5, 0), (0.5, 0.25)]
    assert sweep.statistic("lyapunov")[1] == pytest.approx([np.log(2.5)] * 2)
    assert sweep.densities[1].mean(axis=1) == pytest.approx(1)


def test_version_2_files_open():
    spiked = acim.load_density(STORED / "density-spikes-v2.json")
    assert spiked([0, 0.5]) == pytest.approx([np.inf, 2 / np.pi], rel=1e-8)
    infinite = acim.load_density(STORED / "density-infinite-v2.json")
    assert infinite.settings.normalize_on == (0.5, 1)
    assert infinite([1e-100, 0.5]) * np.log(2) == pytest.approx([1e100, 2], rel=1e-8)
    sweep = acim.load_sweep(STORED / "sweep-infinite-v2.jsonl")
    assert sweep.statistic("mean:x > 1/2") == pytest.approx([1, 1], abs=1e-8)
    assert np.isinf(sweep.densities[:, 0]).tolist() == [False, True]


def test_version_3_files_open():
    line = acim.load_density(STORED / "density-line-v3.json")
    assert (line.map.domain, line(2.0)) == ((-np.inf, np.inf), pytest.approx(0.2 / np.pi, abs=1e-14))
    one_of_two = acim.load_density(STORED / "density-confined-v3.json")
    assert (*one_of_two([0.5, 1.5]), acim.mean(one_of_two, "x")) == pytest.approx((1, 0, 0.5), abs=1e-13)
    cut_down = acim.load_density(STORED / "density-restricted-v3.json")
    assert acim.lyapunov_exponent(cut_down) == pytest.approx(np.log(2), abs=1e-13)
    diagram = acim.load_sweep(STORED / "sweep-attractors-v3.jsonl")
    assert diagram.statistic("lyapunov") == pytest.approx([-np.inf, np.log(0.4), np.log(2)], abs=1e-4)
    assert [row.attractors[0]["period"] for row in diagram.rows] == [1, 2, 1]


def test_results_that_an_earlier_release_pickled_still_work(tmp_path):
    """The expected values are closed forms, and the response is that of its docstring."""
    old = pickle.loads((STORED / "results-0.2.0.pickle").read_bytes())
    assert old["smooth"].l1_distance("2(1 - x)") < 1e-12
    assert old["spiked"](0.5) == pytest.approx(2 / np.pi, abs=1e-12)
    assert acim.mean(old["ulam"], "x") == acim.mean("igr-1", "x", bins=16)
    assert acim.mean(old["cycle"], "x") == pytest.approx((3.2 + 1) / (2 * 3.2), abs=1e-14)
    assert old["response"].mean("x^2") == pytest.approx(0.140820249651, abs=1e-12)
    old["certificate"].save(tmp_path / "proof.json")
    assert acim.verify_certificate(tmp_path / "proof.json").l1_bound == old["certificate"].l1_bound
