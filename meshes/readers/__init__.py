"""Meshes from the files that meshers write."""
