"""Fields, series, checkpoints, pictures and reports, and reading them back. Nothing here knows of schemes."""
