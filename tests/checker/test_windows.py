"""A map with an attracting fixed point in a narrow window must get no certificate in any written form.

Under each theorem, means of the images of dx converge in L1. They cannot if a part of the mass goes to one point,
whether or not the map has an invariant density elsewhere.

The same map without the window must get one, or the refusals would show nothing.
"""

import json
import random
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

import pytest

import acim
from acim.certificates.search.advising import advice_for
from acim.checker import UnprovedError
from acim.checker.algebra.boxes import enclose
from acim.checker.definition.model import read_expression
from acim.checker.definition.reading import read_definition
from acim.checker.theorems.setting import THEOREMS, proved_setting
from acim.formula.balls import ball, working_precision
from acim.formula.expression import X
from acim.maps.interval_map import replayed


def trap(rng, centre):
    """A change of FORMULA, a function of X, by which it has a fixed point of slope 1/8 at the centre."""
    width = f"1e-{rng.randint(7, 40)}"
    inside, bump = f"({centre} + (X - {centre})/8)", f"exp(-((X - {centre})/{width})^2)"
    return rng.choice(
        [
            f"where(abs(X - {centre}) < {width}, {inside}, FORMULA)",
            f"where({bump} > 1/2, {inside}, FORMULA)",
            f"(FORMULA) + ({inside} - (FORMULA))*{bump}",
            f"(FORMULA) + ({inside} - (FORMULA))*floor(3*{bump}/2)",
            f"(FORMULA) + ({inside} - (FORMULA))*max(0, 1 - ((X - {centre})/{width})^2)",
        ]
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_window_holds_an_attracting_fixed_point(seed):
    """Balls show that an interval around the centre is sent into its middle half."""
    text = trap(rng := random.Random(seed), "(3/10)").replace("FORMULA", expanding(rng)).replace("X", "x")
    formula, centre, radius = read_expression(text, {"x": X}), Fraction(3, 10), Fraction(1, 10**90)
    edges = [centre + radius * k / 64 for k in range(-64, 65)]
    with working_precision(1000):
        for part in pairwise(edges):
            assert abs(enclose(formula, {X: part}, analytic=False) - ball(centre)) < ball(radius / 2)


def both(rng, formula, low=0.05, high=0.95):
    """Without a window, and with one between these."""
    return formula, trap(rng, f"({rng.uniform(low, high):.9f})").replace("X", "x").replace("FORMULA", formula)


def expanding(rng):
    return f"mod({rng.choice([2, 3, -2])}*x + x*(1 - x)/{rng.randint(3, 9)}, 1)"


def one_line(rng):
    return [({"map": each}, []) for each in both(rng, rng.choice([expanding(rng), "mod(1/x, 1)", "mod(2.3*x, 1)"]))]


def nested(rng):
    """The window is in the outer map, so the whole has it at a fixed point of the inner one: 1/3 or 2/3."""
    outer = rng.choice(["mod(1/X, 1)", "mod(3*X, 1)"])
    texts = outer, trap(rng, rng.choice(["1/3", "2/3"])).replace("FORMULA", outer)
    return [({"map": each.replace("X", "mod(4*x, 1)")}, []) for each in texts]


def branches(rng):
    cut = rng.randint(30, 70) / 100
    rest = {"formula": f"(1 - x)/(1 - {cut})", "interval": [cut, 1]}
    return [
        ({"branch": [{"formula": each, "interval": [0, cut]}, rest]}, []) for each in both(rng, f"x/{cut}", 0.1, 0.2)
    ]


def overlapping_branch(rng):
    centre, width = rng.randint(1, 49) / 100, f"1e-{rng.randint(14, 40)}"
    clean = [{"formula": "2*x - i", "interval": ["i/2", "(i + 1)/2"], "index": "i = 0..1"}]
    window = {"formula": f"{centre} + (x - {centre})/2", "interval": [f"{centre} - {width}", f"{centre} + {width}"]}
    return [({"branch": each}, []) for each in (clean, [*clean, window])]


def family(rng, steps=(), member=None):
    member = member or rng.choice([2, 50, 700])
    texts = both(rng, rng.choice(["1/x - i", "i*(i + 1)*x - i"]), 1 / (member + 0.7), 1 / (member + 0.3))
    table = {"interval": ["1/(i + 1)", "1/i"], "index": "i = 1..inf"}
    return [({"branch": [{"formula": each, **table}]}, list(steps)) for each in texts]


def points(rng):
    """On a tent with its peak at 1/2."""
    centre, width = rng.randint(5, 45) / 100, f"1e-{rng.randint(12, 40)}"
    low, high = f"({centre} - {width})", f"({centre} + {width})"
    window = [[low, f"2*{low}"], [low, f"{centre} - {width}/2"], [high, f"{centre} + {width}/2"], [high, f"2*{high}"]]
    return [({"points": [[0, 0], *each, [0.5, 1], [1, 0]]}, []) for each in ([], window)]


def truncated(rng):
    return [({"map": each}, [["truncate", 4]]) for each in both(rng, "mod(1/x, 1)", 0.21, 0.95)]


def truncated_family(rng):
    return family(rng, [["truncate", 5]], member=rng.randint(1, 5))


def iterated(rng):
    return [({"map": each}, [["iterate", 2]]) for each in both(rng, expanding(rng))]


def from_a_start(rng):
    texts = both(rng, f"1 - {rng.randint(16, 19) / 10}*abs(x)", -0.5, 0.9)
    return [({"map": each, "start": 0.1}, []) for each in texts]


def random_map(rng):
    """Both parts have the same window."""
    window, parts = both(rng, "FORMULA")[1], [expanding(rng), expanding(rng)]
    texts = parts, [window.replace("FORMULA", each) for each in parts]
    return [({"choice": [{"map": each, "probability": "1/2"} for each in pair]}, []) for pair in texts]


FORMS = [one_line, nested, branches, overlapping_branch, family, points, truncated, truncated_family, iterated]
FORMS += [from_a_start, random_map]


def stored_with_window(clean, source):
    """What the file of the clean map would hold, had the loader missed the window."""
    stored = clean.core.definition()
    return stored | {"source": stored["source"] | {key: value for key, value in source.items() if key != "start"}}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=pytest.mark.long) for each in range(1, 12))])
def test_the_checker_refuses_a_window_that_the_advice_misses(form, seed):
    (source, steps), (trapped, _) = form(random.Random(f"{form.__name__} {seed}"))
    clean, proved = replayed(source, steps), []
    advice, definition = advice_for(clean.core), read_definition(stored_with_window(clean, trapped))
    for theorem in THEOREMS:
        with suppress(UnprovedError):
            proved.append(proved_setting(read_definition(clean.core.definition()), advice, theorem, None))
        with pytest.raises(UnprovedError):
            proved_setting(definition, advice, theorem, None)
    assert proved


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::acim.AcimWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_window_gets_no_certificate(form, seed, tmp_path):
    (source, steps), (trapped, _) = form(random.Random(f"{form.__name__} {seed}"))
    proof = acim.certify(replayed(source, steps))
    proof.save(path := tmp_path / "proof.json")
    assert acim.verify_certificate(path).l1_bound < 1e-12
    path.write_text(json.dumps(json.loads(path.read_text()) | {"map": stored_with_window(proof.map, trapped)}))
    with pytest.raises((acim.NoAnswerError, acim.InputError)):
        acim.verify_certificate(path)
    with pytest.raises((acim.NoAnswerError, acim.InputError)):
        acim.certify(replayed(trapped, steps))
