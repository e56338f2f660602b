"""Reads tables, rasters and vector files, and ties their places to a mesh's plane."""
