"""The terms of the equations, one kind in each file, with the UFL form that defines it."""
