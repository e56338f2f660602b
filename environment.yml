# The FEniCS project's own DOLFINx, and all else that ecofem needs. `make setup` builds this into .venv.
name: ecofem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=3.25=real*
  - slepc4py=3.25
  # `make setup BUILD=openmpi` puts Open MPI in its place.
  - mpich
  - libblas=*=*openblas
  - c-compiler
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.10
  - numpy>=2
  - pillow>=10
  - pip
  - pydantic>=2.9
  # Another release may mesh the same habitat differently.
  - python-gmsh=4.15
  - pyvista>=0.46
  - rich>=13
  - ruamel.yaml>=0.18
  - scipy>=1.13
  - setuptools>=77
  - shtab>=1.7
  - sympy>=1.13
  # Rendering without a display.
  - mesalib
  # The extras gis, tables, video, posterior and sensitivity.
  - pyogrio>=0.10
  - pyproj>=3.6
  - rasterio>=1.4
  - shapely>=2.1
  - pandas>=2.2
  - xarray>=2024.6
  # Its builds for Python's stable ABI and those of petsc4py 3.25.5 cannot be imported together.
  - netcdf4=1.7=*py312*
  - cftime>=1.6
  - contourpy>=1.2
  - python-calamine>=0.3
  - imageio-ffmpeg>=0.5
  - arviz-stats-core>=0.7
  - emcee>=3.1
  - salib>=1.5
  # The tests. The image leaves out all from this line on.
  - hypothesis
  - jsonschema
  - openpyxl
  - pytest>=9
  - pytest-timeout
  - pytest-xdist
  - python-build
