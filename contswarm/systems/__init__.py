"""Defining equations, with their test functions and the points they produce."""
