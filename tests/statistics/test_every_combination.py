"""Every kind of map, under every weight, by every scheme, for every statistic.

Each cell is checked against an answer that owes nothing to acim, or is a refusal for a reason that is written here.
"""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import acim
from acim.estimate import Estimate
from acim.maps.interval_map import replayed

GOLDEN, PLASTIC, LN2 = (1 + math.sqrt(5)) / 2, 1.324717957244746, math.log(2)
POWER, CUT, LEVEL, BINS = 0.7, 0.3, 0.4, 1009


@dataclass(frozen=True)
class Kind:
    """A map, with its density and slope in closed form. The observable of its variance is x < `first`."""

    load: Callable
    value: Callable
    slope: Callable
    density: Callable
    breaks: list
    first: float
    variance: float | None
    mixing_rate: float | None
    pressure: tuple
    """A power, and the pressure there."""
    hole: tuple
    open_pressure: Callable
    """That of the survivors, from the power."""


def bent(x):
    return 2 * x / (1 + x)


def bent_doubling(x, steps=1):
    y = 2**steps * bent(x) % 1
    return y / (2 - y)


def bent_kind(steps):
    """The doubling map in the variable 2x/(1 + x). The hole is the first quarter in that variable."""
    branches = [acim.Branch("2x/(1 - x)", (0, "1/3")), acim.Branch("(3x - 1)/(3 - x)", ("1/3", 1))]
    return Kind(
        lambda: acim.IntervalMap(branches).iterate(steps),
        lambda x: bent_doubling(x, steps),
        lambda x: 2**steps * ((1 + bent_doubling(x, steps)) / (1 + x)) ** 2,
        lambda x: 2 / (1 + x) ** 2,
        [1 / 7, 1 / 3, 3 / 5],
        1 / 3,
        1 / 4,
        2.0**-steps,
        (POWER, steps * (1 - POWER) * LN2),
        (0, "1/7"),
        lambda t: math.log(GOLDEN if steps == 1 else 3) - steps * t * LN2,
    )


def cusp_pressure(power):
    """Without the word 00, from Ruelle's determinant over the cycles of the two inverse branches."""
    traces = []
    for period in range(1, 15):
        words = np.array(
            [w for w in product((-1, 1), repeat=period) if all(w[k] + w[k - 1] > -2 for k in range(period))]
        )
        y = np.full(len(words), 0.5)
        for _ in range(60):
            slope = np.ones(len(words))
            for sign in words.T:
                y, slope = (1 + sign * (1 - y) ** 2) / 2, -slope * sign * (1 - y)
        traces.append(np.sum(np.abs(slope) ** power / (1 - slope)))
    terms = [1.0]
    for n in range(1, len(traces) + 1):
        terms.append(-np.dot(traces[:n], terms[::-1]) / n)
    return -math.log(np.abs(np.roots(terms[::-1])).min())


KINDS = {
    "smooth": bent_kind(1),
    "iterate": bent_kind(2),
    # Its branches are independent draws, with the chances 2^-i.
    "infinite": Kind(
        lambda: acim.IntervalMap([acim.BranchFamily("2^i x - 1", ("2^(-i)", "2^(1-i)"))]),
        lambda x: 2 * math.frexp(x)[0] - 1,
        lambda x: 2.0 ** (1 - math.frexp(x)[1]),
        lambda x: 1.0,
        [2.0**-i for i in range(1, 56)],
        1 / 2,
        1 / 4,
        1 / 3,
        (POWER, -math.log(2**POWER - 1)),
        ("1/2", 1),
        lambda t: -t * LN2 - math.log(2**t - 1),
    ),
    # Parry's density. Its branches are a Markov chain with the second eigenvalue -1/beta^2; the hole is the word 000.
    "not onto": Kind(
        lambda: acim.load_map("(1 + sqrt(5))/2*x mod 1"),
        lambda x: GOLDEN * x % 1,
        lambda x: GOLDEN,
        lambda x: (GOLDEN if x < 1 / GOLDEN else 1) / (3 - GOLDEN),
        [1 / GOLDEN],
        1 / GOLDEN,
        1 / (5 * math.sqrt(5)),
        1 / GOLDEN,
        (POWER, (1 - POWER) * math.log(GOLDEN)),
        (0, "sqrt(5) - 2"),
        lambda t: math.log(PLASTIC) - t * math.log(GOLDEN),
    ),
    # It is conjugate to the tent map; the hole is the word 00.
    "critical": Kind(
        lambda: acim.load_map("logistic"),
        lambda x: 4 * x * (1 - x),
        lambda x: abs(4 - 8 * x),
        lambda x: 1 / (math.pi * math.sqrt(x * (1 - x))),
        [1 / 2],
        1 / 2,
        1 / 4,
        1 / 4,
        (POWER, (1 - POWER) * LN2),
        (0, "sin(pi/8)^2"),
        lambda t: math.log(GOLDEN) - t * LN2,
    ),
    # Hemmer's cusp map, whose correlations fall like 1/n.
    "neutral": Kind(
        lambda: acim.load_map("1 - sqrt(abs(2x - 1))"),
        lambda x: 1 - math.sqrt(abs(2 * x - 1)),
        lambda x: abs(2 * x - 1) ** -0.5,
        lambda x: 2 * (1 - x),
        [1 / 2],
        1 / 2,
        None,
        None,
        (0, LN2),
        (0, "3/8"),
        cache(cusp_pressure),
    ),
}


def with_unused_word(tau):
    return replayed(tau.core.written | {"parameters": {**tau.parameters, "season": "periodic(0, 1)"}}, ())


WEIGHTS = {
    "plain": lambda kind: kind.load(),
    "hole": lambda kind: kind.load().with_hole(*kind.hole),
    # Two copies of a map have its operator, and noise as wide as the domain makes every step independent.
    "chance": lambda kind: acim.RandomMap([kind.load(), kind.load()], ["1/4 + x/2", "3/4 - x/2"]),
    "noise": lambda kind: kind.load().with_noise(1 / 2, kind="uniform", boundary="wrap"),
    # A word that no formula uses makes the same map twice in turn.
    "period": lambda kind: with_unused_word(kind.load()),
}
SCHEMES = {"chebyshev": {}, "ulam": {"bins": BINS}, "markov": {"bins": BINS}, "orbit": {}}


def integral(kind, function, top=1.0):
    """In the variable of the arcsine law, which takes out the spikes."""
    cuts = [0.0, *sorted(math.asin(math.sqrt(each)) for each in kind.breaks if each < top), math.asin(math.sqrt(top))]

    def integrand(s):
        return function(math.sin(s) ** 2) * math.sin(2 * s)

    with warnings.catch_warnings(action="ignore"):
        return sum(quad(integrand, a, b, epsabs=1e-13, epsrel=1e-13)[0] for a, b in pairwise(cuts))


@cache
def truths(name, weight):
    """A number, or the words of the refusal. None is a mixing rate that has no gap, or is 0, and so is not resolved."""
    kind, (power, pressure) = KINDS[name], KINDS[name].pressure
    if weight == "hole":
        of_measure = dict.fromkeys(list(STATISTICS)[:-3], "The map is open")
        dimension = brentq(kind.open_pressure, 0.1, 1, xtol=1e-15)
        return of_measure | {
            "pressure": kind.open_pressure(power),
            "escape": -kind.open_pressure(1),
            "dimension": dimension,
        }
    noisy = weight == "noise"
    density = (lambda x: 1.0) if noisy else kind.density
    mean, share = integral(kind, lambda x: x * density(x)), kind.first
    return {
        "mean": mean,
        "exponent": integral(kind, lambda x: math.log(kind.slope(x)) * density(x)),
        "measure": integral(kind, density, CUT),
        "quantile": brentq(lambda x: integral(kind, density, x) - LEVEL, 0.01, 0.99, xtol=1e-15),
        "correlation": 0.0 if noisy else integral(kind, lambda x: x * kind.value(x) * density(x)) - mean**2,
        "variance": share * (1 - share) if noisy else kind.variance or "variance is infinite",
        "mixing": None if noisy else kind.mixing_rate and (1.0 if weight == "period" else kind.mixing_rate),
        "pressure": math.log(integral(kind, lambda x: kind.slope(x) ** (1 - power))) if noisy else pressure,
        "escape": 0.0,
        "dimension": 1.0 if weight in ("plain", "period") else "which points survive depends on the draws",
    }


def lag_one(found):
    return Estimate(found[1], found.error_estimate[1])


STATISTICS = {
    "mean": lambda tau, kind, **how: acim.mean(tau, "x", **how),
    "exponent": lambda tau, kind, **how: acim.lyapunov_exponent(tau, **how),
    "measure": lambda tau, kind, **how: acim.measure(tau, 0, CUT, **how),
    "quantile": lambda tau, kind, **how: acim.quantile(tau, LEVEL, **how),
    "correlation": lambda tau, kind, **how: lag_one(acim.correlations(tau, "x", 1, **how)),
    "variance": lambda tau, kind, **how: acim.birkhoff_variance(tau, f"x < {kind.first}", **how),
    "mixing": lambda tau, kind, **how: acim.spectrum(tau, 2, **how).mixing_rate,
    "pressure": lambda tau, kind, **how: acim.pressure(tau, kind.pressure[0], **how),
    "escape": lambda tau, kind, **how: acim.escape_rate(tau, **how),
    "dimension": lambda tau, kind, **how: acim.dimension(tau, **how),
}


def beyond_orbits(weight, scheme, statistic):
    """The refusal of a statistic that is no time average. A closed map's escape rate and dimension need no method."""
    if scheme == "orbit" and statistic == "mixing" and "hole" not in weight:
        return "Orbits give no eigenvalues"
    if scheme == "orbit" and (statistic == "pressure" or ("hole" in weight and statistic in ("escape", "dimension"))):
        return "needs the transfer operator"
    return None


def cells():
    for name, weight, scheme in product(KINDS, WEIGHTS, SCHEMES):
        if (name, weight) == ("iterate", "period"):  # A map with a word has no iterate.
            continue
        is_quick = weight == "plain" or name == "smooth"
        is_quick &= scheme != "orbit" or (name, weight) == ("smooth", "plain")
        yield pytest.param(name, weight, scheme, marks=() if is_quick else pytest.mark.long)


def checked_places(name, weight, scheme):
    """The decimal places of each statistic's estimate, once its value is seen to be right."""
    kind, how = KINDS[name], {"method": scheme, **SCHEMES[scheme]}
    tau, estimates = WEIGHTS[weight](kind), {}
    for statistic, compute in STATISTICS.items():
        refusal = beyond_orbits(weight, scheme, statistic)
        truth = refusal or truths(name, weight)[statistic]
        if isinstance(truth, str):
            with pytest.raises(acim.AcimError, match=truth):
                compute(tau, kind, **how)
            estimates[statistic] = "–"
        elif (found := compute(tau, kind, **how)) is None:
            # A grid has eigenvalues of its own, up to about 1/slope, which may hide the true one.
            assert truth is None or scheme != "chebyshev", statistic
            estimates[statistic] = "?"
        else:
            assert abs(found - (truth or 0.0)) <= found.error_estimate + 1e-12, statistic
            rough = name in ("critical", "neutral") or weight == "hole" or statistic == "mixing"
            assert found.error_estimate < (1e-8 if scheme == "chebyshev" else 0.5 if rough else 0.02), statistic
            estimates[statistic] = min(int(-math.log10(found.error_estimate + 1e-300)), 15)
    return estimates


COLUMNS = {
    "mean": "mean",
    "exponent": "exponent",
    "variance": "variance",
    "mixing": "mixing rate",
    "pressure": "pressure",
    "escape": "escape rate",
    "dimension": "dimension",
}
TITLES = {
    "smooth": "smooth onto branches",
    "not onto": "a branch that is not onto",
    "infinite": "infinitely many branches",
    "critical": "a critical point",
    "neutral": "a neutral point and a cusp",
    "plain": "",
    "hole": "a hole",
    "chance": "a random choice",
    "noise": "noise",
    "period": "a periodic parameter",
}
MANUAL = Path(__file__).parents[2] / "docs" / "howto.md"
TABLE = re.compile(r"(?s)(?<=<!-- combinations -->\n).*?(?=<!-- end -->)")
ROWS = list(product(list(TITLES)[:5], WEIGHTS))


@pytest.mark.filterwarnings("ignore::acim.AcimWarning")
@pytest.mark.parametrize(("name", "weight", "scheme"), list(cells()))
def test_a_known_answer_or_a_reason(name, weight, scheme):
    found = checked_places(name, weight, scheme)
    if scheme == "chebyshev" and (name, weight) in ROWS:
        row = TABLE.search(MANUAL.read_text(encoding="utf-8"))[0].splitlines()[2 + ROWS.index((name, weight))]
        for statistic, shown in zip(COLUMNS, map(str.strip, row.split("|")[3:-1]), strict=True):
            # An estimate near a power of ten may fall on its other side on another machine.
            is_true = abs(int(shown) - found[statistic]) <= 1 if shown.isdigit() else shown == found[statistic]
            assert is_true, f"{statistic} has {found[statistic]}: `make examples` writes the table again"


def table():
    lines = [["the map has", "and", *COLUMNS.values()], ["---"] * (2 + len(COLUMNS))]
    for name, weight in ROWS:
        found = checked_places(name, weight, "chebyshev")
        lines.append([TITLES[name] if weight == "plain" else "", TITLES[weight], *(str(found[key]) for key in COLUMNS)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", acim.AcimWarning)
    MANUAL.write_text(TABLE.sub(table(), MANUAL.read_text(encoding="utf-8")), encoding="utf-8")
