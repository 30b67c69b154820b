"""Maximising a function of up to millions of parameters, by L-BFGS with a preconditioner.

scipy's L-BFGS-B takes no preconditioner, and spends longer on its own bookkeeping than a pass over
ten million events takes.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from scipy.linalg.blas import daxpy

from gtbkg.utils.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
Solver = Callable[[Array], Array]

_MEMORY = 8
# Progress is judged over this many iterations.
_WINDOW = 10
_REFRESH_AT = (0, 2, 5, 10, 18, 30, 60)
MAX_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best `parameters` found, and the objective's total gain after each iteration."""

    parameters: Array
    gains: list[float]
    converged: bool

    def __str__(self) -> str:
        recent = self.gains[-1] - self.gains[max(len(self.gains) - 1 - _WINDOW, 0)]
        return (
            f"{'Converged' if self.converged else 'NOT converged'} after {len(self.gains) - 1} "
            f"iterations: the log-likelihood rose by {self.gains[-1]:.1f}, and "
            f"by {recent:.2f} in the last {_WINDOW}."
        )


def maximise(
    objective: Objective,
    refresh: Callable[[Array], Solver],
    parameters: Array,
    tolerance: float,
    on_step: Callable[[], object] = lambda: None,
) -> Maximum:
    """Return the maximum of `objective`, which gives a value and its gradient, from `parameters` on.

    It stops when the last ten iterations together gain less than `tolerance`. `refresh` returns a
    preconditioner at the current parameters. It may shift the objective, so only gains are recorded.
    """
    gains = [0.0]
    memory: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    for iteration in range(MAX_ITERATIONS):
        if iteration in _REFRESH_AT:
            inverse = refresh(parameters)
            value, gradient = objective(parameters)
        direction = _direction(gradient, inverse, memory)
        slope = float(gradient @ direction)
        length = 1.0
        while length * slope > 1e-4 * tolerance:
            new_value, new_gradient = objective(parameters + length * direction)
            if new_value >= value + 1e-4 * length * slope:
                break
            length /= 3
        else:
            return Maximum(parameters, gains, converged=slope < tolerance)

        step, gradient_change = length * direction, gradient - new_gradient
        if (curvature := float(step @ gradient_change)) > 0:
            memory.append((step, gradient_change, curvature))
        gains.append(gains[-1] + new_value - value)
        parameters = parameters + step
        value = new_value
        gradient = new_gradient
        on_step()
        if len(gains) > _WINDOW and gains[-1] - gains[-1 - _WINDOW] < tolerance:
            return Maximum(parameters, gains, converged=True)
    return Maximum(parameters, gains, converged=False)


def _direction(
    gradient: Array, inverse: Solver, memory: deque[tuple[Array, Array, float]]
) -> Array:
    """The two-loop recursion (Nocedal 1980)."""
    direction, weights = gradient.copy(), []
    for step, gradient_change, curvature in reversed(memory):
        weights.append(step @ direction / curvature)
        direction = daxpy(gradient_change, direction, a=-weights[-1])
    direction = inverse(direction)
    if not memory:
        # Overlapping scales all answer the same gradient, so their first step must be short.
        return 0.05 * direction
    _, gradient_change, curvature = memory[-1]
    direction *= curvature / (gradient_change @ inverse(gradient_change))
    for (step, gradient_change, curvature), weight in zip(memory, reversed(weights), strict=True):
        direction = daxpy(step, direction, a=weight - gradient_change @ direction / curvature)
    return direction
