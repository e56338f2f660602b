"""The equations as symbols. Nothing here knows of meshes, MPI or files."""
