"""contswarm beside its peers: `python -m benchmarks`."""
