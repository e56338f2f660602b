"""Many runs of one case that differ by chance: by their noise, their initial values and their parameters."""
