"""Files: saved results, run files, and the formats of AUTO and XPPAUT."""
