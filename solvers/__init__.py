"""Linear and nonlinear solvers, the schemes, and the one time loop. Nothing here knows of files."""
