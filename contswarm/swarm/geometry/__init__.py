"""A surface, its chart and symmetries, and the equations of motion on it."""
