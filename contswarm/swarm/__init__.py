"""Self-propelled swarms on surfaces: milling cycles, N-agent runs and closed-form theory."""
