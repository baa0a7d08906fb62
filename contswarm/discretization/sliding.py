"""The linear solver for a closed orbit whose mesh slides along it.

On a fixed mesh, a sharp front that comes slightly later looks like a large change, and Newton's
method can move it by only its own width. Here each interval's log duration d is an unknown too.
Any durations give a true solution, so of all the changes that solve the linear equations, the one
is taken that minimises

    sum over mesh points of |change of state|**2 + STIFFNESS * (change of d)**2.

The mesh then moves with the fronts. With h the durations and v the velocities, the minimum has

    d[k] / h[k] = d[k - 1] / h[k - 1] + v[k] . w[k] / STIFFNESS

for the changes w of the states at the mesh points. That links neighbours only, so d is carried
round the orbit like one more state, and the usual solver serves. It also fixes the phase.
"""

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.intervals import Intervals, with_durations
from contswarm.numerics.kernel import kernel

# A smaller value keeps mesh points nearer to their places in the state space, and a larger one
# nearer to their places relative to a corner. From 0.01 to 0.3 the work differs by a tenth.
STIFFNESS = 0.1


class SlidingSolver:
    """Vectors hold the orbit, k more unknowns, and then d. The last equation is the last entry.

    `slopes` (orbit size,) holds v times h at the stages. `columns` (k, orbit size) and `rows`
    (k, all unknowns) are as for `BorderedSolver`.
    """

    def __init__(
        self,
        operator: FloatArray,
        steps: FloatArray,
        intervals: Intervals,
        slopes: FloatArray,
        columns: FloatArray,
        rows: FloatArray,
    ) -> None:
        # What is carried is the first term of d. The second is `pull` times the states' change.
        self._pull = slopes.reshape(len(steps), len(operator), -1)[:, 1] / STIFFNESS
        self._stride = len(slopes) // len(steps)
        responses, transfers = with_durations(operator, intervals, steps, slopes, self._pull)
        rows = _pulled_rows(rows, self._pull, self._stride)
        intervals = intervals._replace(responses=responses, transfers=transfers)
        self._solver = BorderedSolver(operator, intervals, columns, rows, np.eye(len(transfers[0])))
        self.sign = self._solver.sign

    def solve(self, right_side: FloatArray) -> FloatArray:
        count, load = len(self._pull), right_side.copy()
        load[-count - 1] = load[-1]
        solution = self._solver.solve(load)
        _add_pull(solution, self._pull, self._stride)
        return solution


@kernel
def _pulled_rows(rows: FloatArray, pull: FloatArray, stride: int) -> FloatArray:
    """The rows in terms of what is carried. A mesh point comes every `stride` unknowns."""
    (count, n), result = pull.shape, rows.copy()
    for r in range(len(rows)):
        for i in range(count):
            for a in range(n):
                result[r, i * stride + a] += rows[r, rows.shape[1] - count + i] * pull[i, a]
    return result


@kernel
def _add_pull(solution: FloatArray, pull: FloatArray, stride: int) -> None:
    """Turn what is carried into the whole of d."""
    count, n = pull.shape
    for i in range(count):
        for a in range(n):
            solution[len(solution) - count + i] += pull[i, a] * solution[i * stride + a]
