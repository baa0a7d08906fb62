"""What is kept of a simulation."""

from dataclasses import dataclass

import numpy as np

from contswarm.arrays import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """The centre of mass over time, and every agent at the end."""

    t: FloatArray
    center: FloatArray  # (len(t), 3)
    states: FloatArray  # (agents, 4): coordinates and their rates
    positions: FloatArray  # (agents, 3)
    velocities: FloatArray  # (agents, 3)
    snapshot_times: FloatArray
    snapshots: FloatArray  # (len(snapshot_times), agents, 3)
    steps: int
    stop_reason: str | None = None  # why the run ended early, if it did

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def table(self) -> dict[str, FloatArray]:
        """Columns t, x, y and z of the centre of mass, for pandas."""
        return {"t": self.t, **dict(zip("xyz", self.center.T, strict=True))}
