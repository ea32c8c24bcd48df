# The public interface. Both the type checker and the lazy imports of __init__.py read this list.
from .asymptotics.finding import attractors as attractors
from .asymptotics.result import Attractor as Attractor
from .branches.written import Branch as Branch
from .branches.written import BranchFamily as BranchFamily
from .certificates.certificate import Certificate as Certificate
from .certificates.certificate import certify as certify
from .certificates.verifying import verify_certificate as verify_certificate
from .convex.hypotheses import check as check
from .density.loading import load_density as load_density
from .density.result import Density as Density
from .density.solving import invariant_density as invariant_density
from .density.ulam_matrices import project as project
from .density.ulam_matrices import ulam_matrix as ulam_matrix
from .errors import AcimError as AcimError
from .errors import AcimWarning as AcimWarning
from .errors import InputError as InputError
from .errors import NoAnswerError as NoAnswerError
from .maps.files import load_map as load_map
from .maps.interval_map import IntervalMap as IntervalMap
from .maps.transfer import transfer as transfer
from .statistics.averages import branch_frequencies as branch_frequencies
from .statistics.averages import mean as mean
from .statistics.averages import measure as measure
from .statistics.averages import quantile as quantile
from .statistics.correlation import birkhoff_variance as birkhoff_variance
from .statistics.correlation import correlations as correlations
from .statistics.eigenvalues import spectrum as spectrum
from .statistics.exponent import lyapunov_exponent as lyapunov_exponent
from .studies.convergence import converge as converge
from .studies.journal import load_sweep as load_sweep
from .studies.sweeps import bifurcation as bifurcation
from .studies.sweeps import sweep as sweep

__version__: str
