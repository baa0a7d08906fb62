"""`SwarmRun`: what is kept of a simulation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from contswarm.arrays import FloatArray

if TYPE_CHECKING:
    from contswarm.swarm.swarm import Swarm
    from contswarm.systems.cycle_point import Cycle


@dataclass(frozen=True, eq=False, repr=False)
class SwarmRun:
    """The centre of mass over time, and every agent at the end."""

    swarm: "Swarm"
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

    def plot(self, ax: Any = None, *, cycle: "Cycle | list[Cycle] | None" = None) -> Any:
        """Draw the agents on their surface, with any predicted cycles. Returns the 3-D axes."""
        from contswarm.swarm.agents.pictures import plot_run

        return plot_run(self, ax, cycle)

    def animate(
        self, ax: Any = None, *, cycle: "Cycle | list[Cycle] | None" = None, fps: float = 25
    ) -> Any:
        """A matplotlib animation of the snapshots; `.save("swarm.gif")` writes it."""
        from contswarm.swarm.agents.pictures import animate_run

        return animate_run(self, ax, cycle, fps)

    def __repr__(self) -> str:
        centre = ", ".join(f"{value:.6g}" for value in self.center[-1])
        early = f"; stopped early: {self.stop_reason}" if self.stop_reason else ""
        return (
            f"<SwarmRun of {len(self.states)} agents to t={self.t[-1]:g}, center ({centre}){early}>"
        )
