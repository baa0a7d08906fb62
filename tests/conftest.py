"""Settings that must be made before numpy and matplotlib are imported."""

import os

os.environ.setdefault("MPLBACKEND", "Agg")
# The matrices are small, and test workers would only fight over the cores.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
