"""Steady states and their eigenvalues."""
