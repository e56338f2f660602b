"""Meshes that ecofem makes itself: grids, the lake, and coastlines."""
