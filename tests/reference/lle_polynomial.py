"""The usual LLE background, a polynomial in time chosen as gtburst chooses it, as a baseline."""

import numpy as np
from scipy.optimize import minimize

HIGHEST_DEGREE, LEAST_GAIN = 4, 9.0


def polynomial_counts(times, counts, livetime, is_fitted, is_predicted):
    """Fit rows of counts by Poisson likelihood, and return the counts predicted in other rows.

    The degree is the highest, up to 4, whose step from the one below gains 9 in 2 ln L.
    """
    x = (times - times[is_fitted].mean()) / np.ptp(times[is_fitted])
    design = np.polynomial.legendre.legvander(2 * x, HIGHEST_DEGREE) * livetime[:, None]
    n, fitted = counts[is_fitted], design[is_fitted]

    def cash(coefficients):
        columns = fitted[:, : len(coefficients)]
        mean = columns @ coefficients
        # Past this floor the likelihood continues as a parabola, so that a fit can come back.
        safe = np.maximum(mean, 1e-4)
        below = mean - safe
        value = safe - n * np.log(safe) + (1 - n / safe) * below + 1e4 * below**2
        slope = 1 - n / safe + 2e4 * below
        return 2 * value.sum(), 2 * slope @ columns

    best = minimize(cash, [n.sum() / fitted[:, 0].sum()], jac=True)
    chosen = best.x
    for _ in range(HIGHEST_DEGREE):
        last, best = best, minimize(cash, np.append(best.x, 0), jac=True)
        if last.fun - best.fun >= LEAST_GAIN:
            chosen = best.x
    return float(np.maximum(design[is_predicted, : len(chosen)] @ chosen, 0).sum())
