"""The stages and figures that run files have for swarms."""
