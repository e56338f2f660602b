"""Passes over the nodes: what they are, how they are fused, and how they are printed as C and compiled."""
