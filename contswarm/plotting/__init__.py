"""Branches, diagrams, cycles and trajectories on matplotlib axes."""

from contswarm.plotting.dispatch import plot

__all__ = ["plot"]
