"""Derivatives of whole steps: the adjoint and its optimisers, and the amplification of waves."""
