"""Independent runs over a parameter grid, on local processes or a cluster."""

from contswarm.sweeping.driver import sweep
from contswarm.sweeping.outcomes import Failure, Sweep

__all__ = ["Failure", "Sweep", "sweep"]
