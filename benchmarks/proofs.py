"""What certificates reach, and their cost. Each time is one run."""

from measuring import timed

import acim
from acim.output import aligned

MAPS = [
    "igr-1",
    "igr-2",
    "gauss",
    "lanford",
    "4x + sin(8 pi x)/100 mod 1",
    "1.8x mod 1",
    "1.7 min(x, 1 - x)",
    "2x + x^(3/2) mod 1",
]


def _row(name):
    f, steps = acim.invariant_density(name), acim.invariant_density(name, bins=4096)
    seconds, certificate = timed(acim.certify, f)
    for_exponent, (low, high) = timed(certificate.lyapunov_exponent)
    for_steps, of_steps = timed(acim.certify, steps)
    return (
        name,
        certificate.theorem,
        f"{certificate.l1_bound:.1e}, {seconds:.1f} s",
        f"{high - low:.0e}, {for_exponent:.1f} s",
        f"{of_steps.l1_bound / steps.l1_distance(f):.4f}, {for_steps:.1f} s",
    )


def _exponent(name, digits):
    return acim.certify(name, digits=digits).lyapunov_exponent()


def _dimension(digits, places):
    family = acim.BranchFamily("1/x - i", ("1/(i+1)", "1/i"), digits)
    return acim.certify(acim.IntervalMap(family, leaky=True), digits=places).dimension()


def _with_noise(formula, size):
    return _exponent(acim.load_map(formula, domain=(-1, 1)).with_noise(size, boundary="wrap"), 10)


OTHERS = {
    "dimension and escape rate for the digits 1, 2, to 200 digits": lambda: _dimension("i in {1, 2}", 200),
    "the same for the even digits, to 30": lambda: _dimension("i = 2..inf step 2", 30),
    "variance of x^2 under Lanford, to 50": lambda: acim.certify("lanford", digits=50).birkhoff_variance("x^2"),
    "the same under Gauss": lambda: acim.certify("gauss", digits=50).birkhoff_variance("x^2"),
    "second eigenvalue of Gauss, to 30": lambda: acim.certify("gauss", digits=30).second_eigenvalue(),
    "exponent of 1 - 2x^4 with noise 0.02, to 10": lambda: _with_noise("1 - 2x^4", 0.02),
    "the same of 1 - 2abs(x)^3.5 with noise 0.005": lambda: _with_noise("1 - 2abs(x)^3.5", 0.005),
}


def certificates():
    _row("doubling")
    header = ("", "theorem", "bound", "exponent's width", "bound / true error on 4096 cells")
    print(f"\nCertificates\n{aligned([header, *map(_row, MAPS)])}")
    cases = [("lanford", 100), ("lanford", 200), ("gauss", 30), ("igr-2", 30)]
    rows = [(name, str(digits), f"{timed(_exponent, name, digits)[0]:.1f} s") for name, digits in cases]
    print(f"\nProved exponents\n{aligned([('', 'digits', 'time'), *rows])}")
    rows = [(name, f"{timed(prove)[0]:.1f} s") for name, prove in OTHERS.items()]
    print(f"\nOther proofs\n{aligned([('', 'time'), *rows])}")
