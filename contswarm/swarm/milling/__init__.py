"""Milling cycles: finding one with no guess, its mirror image, and its full spectrum."""
