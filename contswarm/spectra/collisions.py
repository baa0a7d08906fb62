"""Two neutral oscillations that meet and leave the axis together, as they can without damping.

No real part changes sign there, and no determinant. The two are i w +- sqrt(g), so half their
difference, squared, is the smooth test function g.
"""

import numpy as np

from contswarm.continuation.details import Details
from contswarm.continuation.protocol import REAL, Event, Hit, Node, Signal, scalar_signal

COLLISION = "collision"
# Without damping the real parts cancel in twos, to within this many times their noise.
CANCELS = 100.0


def watch_collisions(node: Node, spectrum: Signal) -> None:
    """Add the test to `node`, if its `spectrum` is that of an undamped system with two pairs."""
    if len(spectrum.values) >= 4 and (pair := _closest(spectrum)):
        test = (((pair[0] - pair[1]) / 2) ** 2).real
        node.signals[COLLISION] = scalar_signal(test, spectrum.noise * _noise_factor(spectrum))


def collision_event(hit: Hit, spectrum: str, kind: str, time: float = 1.0) -> Event:
    """The event at a zero of the test. `time` turns the spectrum's angles into frequencies."""
    pair = _closest(hit.node.signals[spectrum])
    assert pair is not None
    return Event(hit, kind, Details((pair[0] + pair[1]).imag / 2 / time, multiplicity=2))


def _noise_factor(spectrum: Signal) -> float:
    """The test is a square. A multiplier's noise is generous already."""
    return 1e-4 if spectrum.logarithms else float(np.abs(spectrum.values).max())


def _closest(spectrum: Signal) -> tuple[complex, complex] | None:
    """The two complex values, mirrored in the axis or both on it, that have the largest test."""
    values, allowed = spectrum.values, CANCELS * spectrum.noise
    if abs(sum(values.tolist()).real) > allowed:
        return None
    highest = np.pi - REAL if spectrum.logarithms else np.inf
    values = np.sort(values[(values.imag > REAL * values.imag.max()) & (values.imag < highest)])[
        ::2
    ]
    first, second = (values[index] for index in np.triu_indices(len(values), 1))
    tests = np.where(
        abs(first.real + second.real) <= allowed, ((first - second) ** 2).real, -np.inf
    )
    if not np.isfinite(tests).any():
        return None
    return complex(first[tests.argmax()]), complex(second[tests.argmax()])
