"""Finds the data that are too narrow for the mesh."""
