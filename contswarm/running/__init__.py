"""Run files: reading and checking them, running their stages, and drawing their figures."""
