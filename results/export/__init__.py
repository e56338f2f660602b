"""Writes stored fields in the formats of other programs, one in each file. It needs one process and no DOLFINx."""
