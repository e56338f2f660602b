"""Finds where a mesh overlaps itself, or touches itself without being joined."""
