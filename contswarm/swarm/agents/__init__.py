"""Runs of N agents: their starts, the compiled integrator, and pictures."""
