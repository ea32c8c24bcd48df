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


def certificates():
    _row("doubling")
    header = ("", "theorem", "bound", "exponent's width", "bound / true error on 4096 cells")
    print(f"\nCertificates\n{aligned([header, *map(_row, MAPS)])}")
    cases = [("lanford", 100), ("lanford", 200), ("gauss", 30), ("igr-2", 30)]
    rows = [(name, str(digits), f"{timed(_exponent, name, digits)[0]:.1f} s") for name, digits in cases]
    print(f"\nProved exponents\n{aligned([('', 'digits', 'time'), *rows])}")
