"""Invariant densities of interval maps, with their statistics and errors.

The names listed here are the public interface; the modules behind them are not. Each name is imported on
first use, so that `acim --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from acim.errors import AcimError, AcimWarning, InputError, NoAnswerError

if TYPE_CHECKING:
    from acim.certificates.certificate import Certificate, certify
    from acim.certificates.storage import verify_certificate
    from acim.density.result import Density
    from acim.density.solving import invariant_density
    from acim.density.storage import load_density
    from acim.maps.branches import Branch, BranchFamily
    from acim.maps.files import load_map
    from acim.maps.hypotheses import check
    from acim.maps.interval_map import IntervalMap
    from acim.maps.transfer import transfer
    from acim.statistics.averages import branch_frequencies, lyapunov_exponent, mean, measure, quantile
    from acim.statistics.correlation import birkhoff_variance, correlations
    from acim.statistics.eigenvalues import spectrum
    from acim.studies.convergence import converge
    from acim.studies.journal import load_sweep
    from acim.studies.sweeps import sweep
    from acim.ulam.matrix import project, ulam_matrix

__version__ = "0.1.0"

__all__ = [
    "AcimError",
    "AcimWarning",
    "Branch",
    "BranchFamily",
    "Certificate",
    "Density",
    "InputError",
    "IntervalMap",
    "NoAnswerError",
    "birkhoff_variance",
    "branch_frequencies",
    "certify",
    "check",
    "converge",
    "correlations",
    "invariant_density",
    "load_density",
    "load_map",
    "load_sweep",
    "lyapunov_exponent",
    "mean",
    "measure",
    "project",
    "quantile",
    "spectrum",
    "sweep",
    "transfer",
    "ulam_matrix",
    "verify_certificate",
]

_MODULES = {
    "certificates.certificate": ("Certificate", "certify"),
    "certificates.storage": ("verify_certificate",),
    "density.result": ("Density",),
    "density.solving": ("invariant_density",),
    "density.storage": ("load_density",),
    "maps.branches": ("Branch", "BranchFamily"),
    "maps.files": ("load_map",),
    "maps.hypotheses": ("check",),
    "maps.interval_map": ("IntervalMap",),
    "maps.transfer": ("transfer",),
    "statistics.averages": ("branch_frequencies", "lyapunov_exponent", "mean", "measure", "quantile"),
    "statistics.correlation": ("birkhoff_variance", "correlations"),
    "statistics.eigenvalues": ("spectrum",),
    "studies.convergence": ("converge",),
    "studies.journal": ("load_sweep",),
    "studies.sweeps": ("sweep",),
    "ulam.matrix": ("project", "ulam_matrix"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"acim.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'acim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
