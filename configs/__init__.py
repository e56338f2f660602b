"""The case file: its schema, its reading, and the shipped cases. Nothing here knows of DOLFINx."""
