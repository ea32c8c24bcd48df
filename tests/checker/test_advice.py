"""The checker reads the definition itself, and believes no advice."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest
from known import STORED

import acim
from acim.certificates.search.advising import advice_for
from acim.checker import UnprovedError
from acim.checker.branches.provers import OntoProver
from acim.checker.branches.translation import Frame
from acim.checker.definition.reading import read_definition
from acim.checker.operator.structure import proved_terms, smooth_pieces
from acim.checker.operator.terms import Window
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import ball, working_precision
from acim.formula.expression import INDEX, X, Y, number
from acim.formula.printing import to_text
from acim.maps.files import from_definition


def stored(*steps, **source):
    return {"source": source, "steps": [list(each) for each in steps]}


def family(index, formula="1/x - i", interval=("1/(i+1)", "1/i")):
    return {"formula": formula, "interval": list(interval), "index": index}


def advised(data):
    return advice_for(from_definition(data).core)


def terms_of(data, advice=None):
    definition = read_definition(data)
    with working_precision(400):
        return proved_terms(definition, advice or advised(data), Frame(definition.domain, False), OntoProver)


GAUSS, DOUBLING = stored(branch=[family("i = 1..inf")]), stored(map="2x mod 1")
THIRDS = family("i = 0..2", "3x - i", ("i/3", "(i+1)/3"))
FAR_GAPS = [family("i = 1..7"), family("i = 8..inf step 2")]
TENT = [{"formula": "2x", "interval": [0, "1/2"]}, {"formula": "2 - 2x", "interval": ["1/2", 1]}]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (stored(map="2x mod 1", series=[1, 2]), "the key 'series'"),
        (stored(map="2x mod 1", start="0.3"), "the key 'start'"),
        (DOUBLING | {"extra": 1}, "the key 'extra'"),
        (stored(branch=[THIRDS | {"weight": "2"}]), "the key 'weight'"),
        (stored(choice=[{"map": "2x mod 1", "probability": "1", "memory": "1"}]), "the key 'memory'"),
        (stored(map="2x mod 1", noise={"size": "0.1", "colour": "red"}), "the key 'colour'"),
        (stored(map="2x mod 1", noise={"size": "0.1", "kind": "cauchy"}), "the word 'cauchy'"),
        (stored(map="2x mod 1", leaky="maybe"), "the word 'maybe'"),
        (stored(("confine", [[0, 1]]), map="2x mod 1"), "the step 'confine'"),
        (stored(map="2x mod 1", branch=TENT), "combination"),
        (stored(branch=TENT, restricted_to=[0, 1]), "combination"),
        (stored(map="2x + u mod 1", parameters={"u": "normal(0, 0.1)"}), "cannot read"),
        (stored(map="2x mod 1", parameters={"unused": "periodic(3.2)"}), "cannot read"),
        (stored(map="r*x mod 1", parameters={"r": {"mean": 2}}), "cannot read|expected a formula"),
        (stored(map="a*x mod 1", parameters={"a": "b", "b": "a"}), "cannot read"),
        (stored(map="a*x mod 1", parameters={"a": "x"}), "cannot read"),
        (stored(map="2x mod 1", domain=[0, "inf"]), "cannot read"),
        (stored(map="2x mod 1", domain=[1, 0]), "left end"),
        (stored(branch=[family("i = 1..3 + 1e-30")]), "whole number"),
        (stored(points=[[0, 0], ["1/2", 1], ["1/2 - 1e-40", 0], [1, 1]]), "left to right"),
        (stored(("iterate", 2), ("hole", [0, "1/4"]), map="2x mod 1"), "iterated"),
        (stored(("truncate", 5), ("hole", [0, "1/9"]), map="1/x mod 1"), "truncated"),
        (stored(("iterate", 2), map="2x mod 1", noise="0.1"), "noisy"),
    ],
)
def test_what_the_checker_does_not_know_is_refused(data, cause):
    with pytest.raises(UnprovedError, match=cause):
        read_definition(data)


def test_a_certificate_shows_its_map_fully_bracketed(run):
    proof = acim.certify("-a*x^2^1/4 + 2x + x/4 mod 1", parameters={"a": 1}).with_means(["-x^2 + 1"])
    formula = "((((((-1)*(x^2))/4) + (2*x)) + (x/4)) mod 1) on [0, 1]"
    assert proof.as_read == ["x in [0, 1]", formula]
    assert formula in repr(proof) and "((-(x^2)) + 1)" in proof._repr_html_()
    # The file has "x -> 2x + x*(1 - x)/2 % 1", in which Julia's % would take only the last term.
    path, lanford = STORED / "certificate-pasted-julia-v2.json", "(((2*x) + ((x*(1 - x))/2)) mod 1) on [0, 1]"
    assert lanford in run("certify", "--verify", path).out
    assert run("certify", "--verify", path, "--json").json["as_read"][1] == lanford


@pytest.mark.parametrize(
    "text", ["-x^2^-x", "1/3*x - -2/x", "x < 1/2 ? 2x : 1 - x mod 1/3", "rem(3x, 1) + (0 < x <= 1/7)", "|x|^(-1/3)/e"]
)
def test_what_is_shown_reads_back_as_the_same_formula(text):
    definition = read_definition(stored(map=text))
    assert definition.observable(definition.lines()[1].removesuffix(" on [0, 1]")) is definition.branches[0].formula


@pytest.mark.parametrize(
    ("written", "seen"),
    [
        (stored(branch=[family("i = 1..inf step 2")]), GAUSS),
        (stored(branch=[family("i = 2..inf")]), GAUSS),
        (stored(branch=[family("i = 1..1000")]), GAUSS),
        (stored(branch=[family("i = 1..inf"), family("i = 900..900", "x")]), GAUSS),
        (stored(branch=[family("i = 1..inf", interval=("1/(i+1)", "1/i + (i > 10^9)/10^30"))]), GAUSS),
        (stored(branch=[family("i = 1..inf", interval=("1/(i+1) - 1e-30", "1/i"))]), GAUSS),
        (stored(branch=[THIRDS | {"index": "i = {0, 1, 2, 5}"}]), stored(branch=[THIRDS])),
        (stored(branch=[THIRDS | {"index": "i = {0, 2}"}]), stored(branch=[THIRDS])),
        (stored(branch=[TENT[0] | {"interval": [0, "1/2 + 1e-50"]}, TENT[1]]), stored(branch=TENT)),
        (stored(branch=[TENT[0], TENT[1] | {"interval": ["1/2", "1 - 1e-50"]}]), stored(branch=TENT)),
        (stored(map="2x mod 1", domain=[0, "1 + 1e-50"]), DOUBLING),
        (GAUSS, stored(("truncate", 3), **GAUSS["source"])),
        (stored(("truncate", 4), **GAUSS["source"]), stored(("truncate", 3), **GAUSS["source"])),
        (stored(("truncate", 4), map="1/x mod 1"), stored(("truncate", 3), map="1/x mod 1")),
        (stored(("truncate", 3), **GAUSS["source"]), GAUSS),
        (stored(("truncate", 1), map="2x mod 1"), DOUBLING),
        (stored(("hole", ["0.3", "0.3 + 1e-50"]), map="2x mod 1"), DOUBLING),
        (stored(("hole", [0, "1/2 - 1e-50"]), map="2x mod 1"), stored(("hole", [0, "1/2"]), map="2x mod 1")),
        (stored(branch=[family("i = 1..3")], leaky="true"), stored(branch=[family("i = 1..2")], leaky="true")),
        (stored(**GAUSS["source"], leaky="true"), stored(branch=[family("i = 1..inf step 2")], leaky="true")),
        (stored(branch=[family("i = 1..inf step 2")]), stored(branch=[family("i = 1..inf step 2")], leaky="true")),
        (stored(branch=[family("i = 1..2")]), stored(branch=[family("i = 1..2")], leaky="true")),
        (stored(branch=FAR_GAPS), stored(branch=FAR_GAPS, leaky="true")),
        (stored(map="1/x mod 1"), stored(("truncate", 3), map="1/x mod 1")),
        (stored(map="3min(x, 1 - x)"), stored(map="3min(x, 1 - x)", leaky="true")),
        (
            stored(map="3min(x, 1 - x) - (abs(x - 0.4) < 1e-30)", leaky="true"),
            stored(map="3min(x, 1 - x)", leaky="true"),
        ),
    ],
)
def test_advice_on_another_map_proves_nothing(written, seen):
    advice = advised(seen)
    assert terms_of(seen, advice)
    with pytest.raises(UnprovedError):
        terms_of(written, advice)


@pytest.mark.parametrize("edges", [[0, 0.5], [0.5, 1], [0, 0.6, 0.4, 1], [0, 0, 1], [0, 1, 2]])
def test_a_witness_must_tile_the_interval(edges):
    with pytest.raises(UnprovedError, match="step 'witness'"):
        Witness.flat(edges)


def test_no_part_of_a_leaky_map_is_lost_unless_it_escapes():
    advice = advised(data := stored(map="2x mod 1", leaky="true"))
    kept, other = advice.pieces
    for rest in [], [replace(other, role="sent outside", case=lambda _: (0, 5))]:
        with pytest.raises(UnprovedError):
            terms_of(data, replace(advice, pieces=(kept, *rest)))
    data = stored(map="3x mod 1", leaky="true")
    with pytest.raises(UnprovedError):
        terms_of(data, replace(advice := advised(data), pieces=advice.pieces[::2]))


def test_a_linear_piece_cannot_hide_in_a_family():
    advice = advised(data := stored(("truncate", 3), map="1/x mod 1"))
    (own,) = advice.families
    members = [replace(piece, role="linear") for piece in own.members()]
    with pytest.raises(UnprovedError, match="linear piece"):
        terms_of(data, replace(advice, families=(replace(own, members=members.copy),)))


def test_a_linear_piece_does_not_count_as_a_member_that_is_kept():
    """The first member is made linear. The advice has more members than are asked for, so their number suffices."""
    advice = advised(stored(("truncate", 7), **GAUSS["source"]))
    first, *others = advice.families[0].members()
    data, pieces = stored(("truncate", 2), **GAUSS["source"]), (*advice.pieces, *others)
    assert terms_of(data, replace(advice, pieces=(*pieces, first), families=()))
    with pytest.raises(UnprovedError, match="lies in branch 1 at the index 1"):
        terms_of(data, replace(advice, pieces=(*pieces, replace(first, role="linear", rising=True)), families=()))


def test_members_that_are_proved_only_as_a_list_are_never_summed():
    advice = advised(data := stored(("truncate", 3000), map="1/x mod 1"))
    (own,) = advice.families
    tails = [replace(next(iter(own.tails())), listed=True)]
    with pytest.raises(UnprovedError, match="not one of a tail"):
        terms_of(data, replace(advice, families=(replace(own, tails=tails.copy),)))


def spoiled_piece(piece, rng):
    changes = [
        {"rising": not piece.rising},
        {"left": piece.left + number(1) / 10**40},
        {"right": piece.right.substitute({INDEX: INDEX + 1}) + X / 10**40},
        {"left": piece.right, "right": piece.left},
        {"indices": tuple((rate, offset + 1) for rate, offset in piece.indices)},
        {"case": lambda node: (piece.case(node)[0], piece.case(node)[1] + 1)},
        {"case": lambda node: (0, 1 - piece.case(node)[1])},
        {"inverse": lambda _: piece.left + (piece.right - piece.left) * Y},
        *({"role": role} for role in ("linear", "in a hole", "sent outside")),
        {"owner": None},
    ]
    return replace(piece, **rng.choice(changes))


def spoiled_tail(far, rng):
    early = list(far.early())
    changes = [
        {"first": far.first + rng.choice([-1, 1])},
        {"last": None if far.last else 500},
        {"moves_right": not far.moves_right},
        {"root": 2},
        {"pieces": far.pieces[::-1]},
        {"pieces": far.pieces[:1], "labels": far.labels[:1]},
        {"early": lambda: early[1:]},
        {"early": [spoiled_piece(early[0], rng), *early[1:]].copy},
        *[{"pieces": (spoiled_piece(far.pieces[0], rng), *far.pieces[1:])}] * 4,
    ]
    return replace(far, **rng.choice(changes))


def spoiled(advice, rng):
    if advice.families and (not advice.pieces or rng.random() < 0.7):
        own, *others = advice.families
        tails = [spoiled_tail(next(iter(own.tails())), rng)]
        return replace(advice, families=(replace(own, tails=tails.copy, members=list), *others))
    first, *others = rng.sample(advice.pieces, len(advice.pieces))
    return replace(advice, pieces=(*rng.choice([[], [first] * 2, *[[spoiled_piece(first, rng)]] * 4]), *others))


def image_of_one(terms):
    """(P 1)(1/4)."""
    with working_precision(400):
        window = Window(y := ball(0.25), y, ball(1e-4), 1e-20)
        return sum(term.near(window, Witness.flat()).values([y])[0] for term in terms)


@pytest.mark.parametrize("tries", [6, pytest.param(150, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "data",
    [
        GAUSS,
        stored(map="2x + x^3(1 - x)/4 mod 1"),
        stored(map="1/x + x(1 - x)/3 mod 1"),
        stored(branch=[family("i = 1..inf", "1 - abs(2(1/x - i) - 1)")]),
        stored(("truncate", 200), map="1/x mod 1"),
        stored(map="5x(1 - x)", leaky="true"),
    ],
)
def test_spoiled_advice_is_refused_or_gives_the_same_operator(data, tries):
    rng, advice, refused = random.Random(tries), advised(data), 0
    truth = image_of_one(terms_of(data, advice))
    for _ in range(tries):
        refused += 1
        with suppress(UnprovedError):
            assert image_of_one(terms_of(data, spoiled(advice, rng))).overlaps(truth)
            refused -= 1
    assert refused >= tries / 2


@pytest.mark.parametrize(
    ("data", "truth"),
    [
        (stored(branch=[family("i = {1, 2}")], leaky="true"), 1 / 1.25**2 + 1 / 2.25**2),
        (stored(("hole", [0, "1/3"]), **GAUSS["source"]), 1 / 1.25**2 + 1 / 2.25**2),
        (stored(("hole", [0, "1/3"]), map="1/x mod 1"), 1 / 1.25**2 + 1 / 2.25**2),
        (stored(branch=[family("i = 2..inf step 2")], leaky="true"), float(ball(2).zeta(ball(1.125)) / 4)),
        (stored(map="3min(x, 1 - x)", leaky="true"), 2 / 3),
    ],
)
def test_the_terms_of_an_open_map_are_what_stays(data, truth):
    """The sum of |g'(1/4)| over the inverses 1/(i + y), or y/3 and 1 - y/3."""
    assert float(image_of_one(terms_of(data))) == pytest.approx(truth, abs=1e-15)


def test_smooth_pieces_may_turn_but_not_jump():
    data = stored(map="1 - 2abs(x)^3.5", domain=[-1, 1], noise="0.1")
    definition, jumping = read_definition(data), stored(**data["source"] | {"map": "1 - 2abs(x)^3.5 - (x > 0.3)/10^40"})
    with working_precision(400):
        pieces = smooth_pieces(definition, advised(data), Frame(definition.domain, False))
        assert [[to_text(end) for end in piece[:2]] for piece in pieces] == [["0", "1/2"], ["1/2", "1"]]
        with pytest.raises(UnprovedError, match="kink or jump"):
            smooth_pieces(read_definition(jumping), advised(data), Frame(definition.domain, False))
