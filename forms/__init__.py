"""Spaces, weak forms, and the operators and nodal kernels made from them. Nothing here steps in time."""
