"""Linear and nonlinear solvers, and what is built from them alone."""
