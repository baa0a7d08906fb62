"""A branch's few points as a smooth curve, cut where its stability changes."""

from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.branch import Branch
from contswarm.continuation.crossing import solve_between
from contswarm.continuation.outcome import StepFailure
from contswarm.errors import ContswarmError

SAMPLES_PER_STEP = 12


def smooth(arclengths: Any, values: FloatArray) -> FloatArray:
    """Cubics through `values`, sampled SAMPLES_PER_STEP times a step, from first to last.

    The slopes are those of local parabolas, limited as in Fritsch and Carlson's monotone
    interpolation, so the curve never leaves the range of a step's ends and cannot pass a fold.
    """
    if len(values) < 2:
        return values
    gaps = np.abs(np.diff(arclengths))
    gaps = np.maximum(gaps, 1e-12 * (gaps.sum() or 1.0))
    rises = np.diff(values)
    slopes = np.gradient(values, np.r_[0, np.cumsum(gaps)], edge_order=2 if len(gaps) > 1 else 1)
    before, after = (
        np.r_[rises[0] / gaps[0], rises / gaps],
        np.r_[rises / gaps, rises[-1] / gaps[-1]],
    )
    steepest = 3 * np.minimum(np.abs(before), np.abs(after)) * (np.sign(before) == np.sign(after))
    slopes = np.nan_to_num(np.sign(after) * np.clip(np.sign(after) * slopes, 0, steepest))
    u = np.linspace(0, 1, SAMPLES_PER_STEP, endpoint=False)[:, None]
    bend = (1 - u) * (gaps * slopes[:-1] - rises) - u * (gaps * slopes[1:] - rises)
    samples = values[:-1] + u * rises + u * (1 - u) * bend
    samples[0] = values[:-1]  # even beside a gap of NaN
    return np.r_[samples.T.ravel(), values[-1]]


def step_stability(branch: Branch, index: int) -> bool | None:
    """The stability between the points `index` and `index + 1`; None if it is not known."""
    left, right = branch[index : index + 2]
    # A bifurcation, or an end that may be one, belongs to both sides and speaks for neither.
    verdicts = {point.stable for point in (left, right) if point.kind in (None, "UZ")}
    if verdicts:
        return verdicts.pop() if len(verdicts) == 1 else None
    if left.stable is False or right.stable is False:
        return False
    name = branch.free_parameters[0]
    middle = (left.parameters[name] + right.parameters[name]) / 2
    try:
        with np.errstate(all="ignore"):
            return solve_between(branch._family, left, right, name, middle).stable
    except (StepFailure, ContswarmError):
        return None
