"""The line's own GMM estimate, with the weight matrix and standard errors that xtabond2 gives it.

No test rests on it. It is shown so that the user can see that the model is theirs.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from weakcs.core.arrays import Floats, Ints
from weakcs.core.blocks import sparse_gram
from weakcs.core.cholesky import independent_in_order
from weakcs.core.dynamic import Dynamic, DynamicFit
from weakcs.core.errors import DataError
from weakcs.core.estimates import Coefficient, Overidentification
from weakcs.core.notation import counted
from weakcs.core.sample import Groups
from weakcs.data.selection.panel_grid import PanelGrid
from weakcs.models.dynamic.stack import CONSTANT, Stack, sparse_columns
from weakcs.models.dynamic.transforms import first_differences, orthogonal_deviations

_TESTED = {"diff": "the transformed equation", "level": "the equation in levels"}


def gmm_fit(
    grid: PanelGrid,
    stack: Stack,
    dynamic: Dynamic,
    clusters: Groups,
    regressors: Ints,
    *,
    small: bool,
) -> DynamicFit:
    """Estimate the coefficients of these regressors, in one step or two."""
    n, main = len(stack.cells), stack.levels == dynamic.system
    if not main.any():
        raise DataError("No row of the equation in levels has every variable of iv().")
    weights = np.ones(n) if stack.weights is None else stack.weights / stack.weights[main].mean()
    observations = int(main.sum())
    if stack.weights is not None and grid.selection.layout.weight_kind == "fweight":
        observations = round(stack.weights[main].sum())
    X = np.column_stack([stack.regressors[j].values for j in regressors])
    y, Z = stack.y.values, sparse_columns([*stack.standard, *stack.lags], n)
    # Unit columns leave the estimates as they are, and keep the inverses clear of the data's units.
    units = np.linalg.norm(X, axis=0)
    X = X / units
    first = _inverse(_first_step(grid, stack, dynamic, Z, np.sqrt(weights)))
    Z.data *= weights.repeat(np.diff(Z.indptr))
    ZX, Zy, k = Z.T @ X, Z.T @ y, len(regressors)
    instruments = first.shape[1]
    b, V, to_estimate = _minimum(first, ZX, Zy)
    if len(b) < k:
        raise DataError(
            f"The line's {counted(instruments, 'instrument')} cannot identify its "
            f"{counted(k, 'coefficient')}. List each exogenous regressor in iv() too."
        )
    errors, summing = y - X @ b, sparse.csr_array((np.ones(n), (clusters.codes, np.arange(n))))
    scores = (summing * errors @ Z).toarray()
    factor = clusters.count / (clusters.count - 1) if small and dynamic.clustered else 1.0
    S = factor * scores.T @ scores
    robust, second = to_estimate @ S @ to_estimate.T, _inverse(S)
    b2, V2, to_second = _minimum(second, ZX, Zy)
    if dynamic.twostep and len(b2) < k:
        raise DataError(f"{clusters.count:,} clusters are too few for two-step GMM of this line.")
    moments = second.T @ (Zy - ZX @ b2) if len(b2) == k else None
    if dynamic.twostep:
        assert moments is not None
        b, V = b2, V2
        if dynamic.robust:
            # Windmeijer (2005): the first step's error moves the weight matrix.
            a = second @ moments
            D = Z.T @ (X * (scores @ a)[clusters.codes, None])
            D = factor * to_second @ (D + scores.T @ (summing @ (X * (Z @ a)[:, None])))
            V = V2 + D @ robust @ D.T + D @ V2 + V2 @ D.T
    elif dynamic.robust:
        V = robust
    panels = len(np.unique(stack.cells[main] // grid.periods))
    if dynamic.twostep or dynamic.robust:
        by_panel = 1.0 if dynamic.clustered else panels / max(panels - 1, 1)
        V = V * (by_panel * (observations - 1) / max(observations - k, 1) if small else 1.0)
    else:
        own = ~stack.levels if dynamic.h > 1 else main
        count = observations * (weights[own].sum() if observations > main.sum() else own.sum())
        count /= main.sum()
        sigma2 = (
            weights[own] @ errors[own] ** 2 / (1 if dynamic.orthogonal or dynamic.h == 1 else 2)
        )
        V = V * sigma2 / max(count - k * small, 1)
    names, to_given = [stack.regressors[j].name for j in regressors], np.eye(k)
    if CONSTANT in names:
        to_given[names.index(CONSTANT)] -= [stack.means[name] for name in names]
    to_given /= units
    b, V = to_given @ b, to_given @ V @ to_given.T
    spreads = np.sqrt(np.where(V.diagonal() > 0, V.diagonal(), np.nan))
    hansen = None
    if moments is not None and second.shape[1] > k and clusters.count > instruments:
        J, df = float(moments @ moments), instruments - k
        hansen = Overidentification("Hansen J", J, df, float(chdtrc(df, J)))
    steps, kind = "two" if dynamic.twostep else "one", "system" if dynamic.system else "difference"
    return DynamicFit(
        f"{steps}-step {kind} GMM" + " in orthogonal deviations" * dynamic.orthogonal,
        *(observations, panels, instruments),
        tuple(map(Coefficient, names, b.tolist(), spreads.tolist())),
        tuple(map(tuple, V.tolist())),
        hansen,
        dynamic.robust,
        _TESTED.get(dynamic.tested) if dynamic.system else None,
    )


def _first_step(grid: PanelGrid, stack: Stack, dynamic: Dynamic, Z: Any, roots: Floats) -> Floats:
    """Compute Z'H Z, where H is the rows' covariance under iid errors in a balanced panel.

    Z is scaled by the `roots` of the weights. h(2) leaves out the covariance between the two
    equations, and h(1) takes H to be I.
    """
    if dynamic.h == 1:
        return sparse_gram(sparse.diags_array(roots) @ Z)
    transform = first_differences(grid.size, grid.periods)
    if dynamic.orthogonal:
        transform = orthogonal_deviations(np.ones(grid.size, dtype=bool), grid.periods)
    # Each row is a combination of the grid's errors, and under h(2) the levels have their own.
    own = sparse.eye_array(grid.size)
    both = (
        sparse.vstack([transform, own]) if dynamic.h == 3 else sparse.block_diag([transform, own])
    )
    errors = both.tocsr()[stack.cells + grid.size * stack.levels]
    return sparse_gram((errors.T * roots).tocsr() @ Z)


def _inverse(products: Floats) -> Floats:
    """Find the A, with a column for each independent one, for which A A' inverts the products."""
    kept, inverse = independent_in_order(products)
    found = np.zeros((len(products), len(kept)))
    found[kept] = inverse
    return found


def _minimum(root: Floats, ZX: Floats, Zy: Floats) -> tuple[Floats, Floats, Floats]:
    """Minimise GMM's criterion. Return b, its Hessian's inverse, and the map from Z'y to b.

    b is short if the weight matrix, which is `root` times its transpose, does not identify it.
    """
    G = root.T @ ZX
    kept = independent_in_order(G.T @ G)[0]
    orthonormal, triangle = np.linalg.qr(G[:, kept])
    inverse = np.linalg.inv(triangle)
    to_estimate = inverse @ orthonormal.T @ root.T
    return to_estimate @ Zy, inverse @ inverse.T, to_estimate
