"""L-BFGS with a preconditioner that can be refreshed.

scipy's has none, and spends longer on its own bookkeeping than a pass over ten million events takes.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from scipy.linalg.blas import daxpy

from gtbkg.arrays import Array

Objective = Callable[[Array], tuple[float, Array]]
Solver = Callable[[Array], Array]

_MEMORY = 8
# Progress is judged over this many iterations.
_WINDOW = 10
_REFRESH_AT = (0, 2, 5, 10, 18, 30, 60)
MAX_ITERATIONS = 1000


@dataclass(frozen=True, eq=False)
class Maximum:
    position: Array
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
    position: Array,
    tolerance: float,
    on_step: Callable[[], object] = lambda: None,
) -> Maximum:
    """Climb until the objective gains less than `tolerance` over the last few iterations.

    `refresh` gives a preconditioner and may shift the objective, so only the gains are recorded.
    """
    gains = [0.0]
    memory: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    for iteration in range(MAX_ITERATIONS):
        if iteration in _REFRESH_AT:
            inverse = refresh(position)
            value, gradient = objective(position)
        direction = _direction(gradient, inverse, memory)
        slope = float(gradient @ direction)
        length = 1.0
        while length * slope > 1e-4 * tolerance:
            new_value, new_gradient = objective(position + length * direction)
            if new_value >= value + 1e-4 * length * slope:
                break
            length /= 3
        else:
            return Maximum(position, gains, converged=slope < tolerance)

        step, change = length * direction, gradient - new_gradient
        if (bend := float(step @ change)) > 0:
            memory.append((step, change, bend))
        gains.append(gains[-1] + new_value - value)
        position = position + step
        value = new_value
        gradient = new_gradient
        on_step()
        if len(gains) > _WINDOW and gains[-1] - gains[-1 - _WINDOW] < tolerance:
            return Maximum(position, gains, converged=True)
    return Maximum(position, gains, converged=False)


def _direction(
    gradient: Array, inverse: Solver, memory: deque[tuple[Array, Array, float]]
) -> Array:
    """The two-loop recursion (Nocedal 1980)."""
    direction, weights = gradient.copy(), []
    for step, change, bend in reversed(memory):
        weights.append(step @ direction / bend)
        direction = daxpy(change, direction, a=-weights[-1])
    direction = inverse(direction)
    if not memory:
        # Overlapping scales all answer the same gradient, so their first step must be short.
        return 0.05 * direction
    _, change, bend = memory[-1]
    direction *= bend / (change @ inverse(change))
    for (step, change, bend), weight in zip(memory, reversed(weights), strict=True):
        direction = daxpy(step, direction, a=weight - change @ direction / bend)
    return direction
