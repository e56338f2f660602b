"""Uniform equilibria and their linear stability."""
