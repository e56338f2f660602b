"""Quantities that are given over the habitat, one kind in each file."""
