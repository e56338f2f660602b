"""Rasters of any format: where their pixels lie, and their values at points, over cells and in time."""
