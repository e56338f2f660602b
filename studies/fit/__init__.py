"""Estimates parameters from surveys, with their uncertainty."""
