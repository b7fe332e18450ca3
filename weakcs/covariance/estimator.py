"""The list of covariance estimators, and the choice among them by the user's options."""

from dataclasses import replace

from weakcs.core import options as opt
from weakcs.core.errors import UsageError
from weakcs.core.sample import Layout, nested_in
from weakcs.core.spec import Variance
from weakcs.covariance.bandwidth import require_rule
from weakcs.covariance.base import Covariance
from weakcs.covariance.clustered import Clustered, NestedClusters, StackedPanels, TwoWay
from weakcs.covariance.independent import Homoskedastic, Robust
from weakcs.covariance.kernels import Kernel, kernel_name
from weakcs.covariance.serial import HAC, Autocorrelated, DriscollKraay, TwoWayKernel
from weakcs.covariance.shift_share import ShiftShare
from weakcs.covariance.spatial import Conley, ConleyPanel

# The first that the options ask for is used.
ESTIMATORS: list[type[Covariance]] = [
    StackedPanels,
    ShiftShare,
    ConleyPanel,
    Conley,
    TwoWayKernel,
    DriscollKraay,
    HAC,
    Autocorrelated,
    Clustered,
    Robust,
    Homoskedastic,
]
# These go with any estimator. Each other option of the variance is refused unless it is read.
COMMON = (opt.robust, opt.time, opt.panel, opt.delta, opt.small, opt.residuals)


def estimator_class(variance: Variance, weight_kind: str | None = None) -> type[Covariance]:
    """Choose the estimator that the options ask for. Probability weights imply a robust one."""
    asked = replace(variance, robust=True) if weight_kind == "pweight" else variance
    return next(each for each in ESTIMATORS if each.is_asked(asked))


def covariance_estimator(layout: Layout, variance: Variance) -> Covariance:
    """Build the estimator on a sample, with weights that add up to its number of observations."""
    kernel = check_variance(variance, layout.weight_kind)
    n, weights = layout.rows, layout.weights.values if layout.weights else None
    if weights is not None and layout.weight_kind == "fweight":
        n = round(weights.sum())
    elif weights is not None:
        weights = weights / weights.max()
        weights *= n / weights.sum()
    chosen = estimator_class(variance, layout.weight_kind)
    # One text may list both variables, so only the data show that there are two ways.
    if chosen is Clustered and len(layout.identifiers[opt.cluster.name]) == 2:
        first, second = layout.identifiers[opt.cluster.name]
        chosen = NestedClusters if nested_in(first, second) or nested_in(second, first) else TwoWay
    return chosen(layout, variance, n, weights, kernel)


def _require_read(variance: Variance, estimator: type[Covariance]) -> None:
    own = (each for each in opt.VARIANCE if each not in COMMON)
    given = [each for each in own if variance.value(each) not in (None, ())]
    for option in given:
        # A kernel without a bandwidth has a message of its own.
        if option not in estimator.options and (option is not opt.kernel or variance.has_kernel):
            # An estimator's first option is the one that asks for it.
            lead = next(each.options[0] for each in ESTIMATORS if option in each.options)
            if option.beside_line and lead not in given:
                raise UsageError(f"{option} needs {lead}. Add that, or leave it out.")
            read = [str(each) for each in given if each in estimator.options]
            raise UsageError(f"{option} cannot go with {' and '.join(read) or 'this variance'}.")


def check_variance(variance: Variance, weight_kind: str | None = None) -> Kernel | None:
    """Refuse options that mean nothing together, and return the kernel, if there is one."""
    estimator = estimator_class(variance, weight_kind)
    _require_read(variance, estimator)
    estimator.check(variance)
    return _kernel(variance, weight_kind)


def _kernel(variance: Variance, weight_kind: str | None) -> Kernel | None:
    cluster = variance.cluster
    if len(cluster) > 2:
        raise UsageError(f"{opt.cluster} takes one or two variables, not {len(cluster)}.")
    other_clusters = bool(cluster and variance.time) and set(cluster) != {variance.time}
    if variance.dkraay is not None and (other_clusters or variance.bw is not None):
        raise UsageError(
            f"{opt.dkraay} clusters by time and sets the bandwidth itself. "
            f"Leave out {opt.cluster if other_clusters else opt.bw} or {opt.dkraay}."
        )
    option, bandwidth = str(opt.bw), variance.bw
    if variance.dkraay is not None:
        option, bandwidth = str(opt.dkraay), variance.dkraay
    if bandwidth is None:
        if variance.kernel is not None:
            raise UsageError(f"{opt.kernel} needs a bandwidth: add {opt.bw} or {opt.dkraay}.")
        return None
    if bandwidth == "auto":
        # The fit replaces this bandwidth once it has residuals to choose from.
        require_rule(kernel_name(variance.kernel))
        bandwidth = 1
    kernel = Kernel(kernel_name(variance.kernel), bandwidth)
    if not (1 <= bandwidth < 2**53 and (bandwidth == int(bandwidth) or kernel.last_lag is None)):
        raise UsageError(f"{option} must be a whole number of periods from 1, not {bandwidth}.")
    if weight_kind == "fweight":
        raise UsageError(
            f"Frequency weights cannot go with {option}: repeated rows would share a period. "
            "Use analytic weights."
        )
    if variance.time is None:
        raise UsageError(f"{option} needs the time variable: add {opt.time}.")
    if cluster and set(cluster) not in ({variance.time}, {variance.time, variance.panel}):
        raise UsageError(
            f"With {opt.bw}, {opt.cluster} must be the time variable ({variance.time}), alone or "
            f"with the {opt.panel} variable. Clusters by panel alone already allow any serial "
            f"correlation, so leave out {opt.bw} for those."
        )
    return kernel
