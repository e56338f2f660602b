"""Any domain becomes a distributed DOLFINx mesh with named boundaries. Nothing here knows of species."""
