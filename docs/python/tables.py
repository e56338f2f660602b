"""Read results as NumPy arrays, and with xarray, pandas and PyVista."""

import ecofem

coarse = {"mesh.size": 40, "time.step": 1 / 2, "output.pictures": False}
ecofem.run(ecofem.Case.from_file("lake").replace(coarse), "out/coarse", overwrite=True)

result = ecofem.load("out/coarse")  # a notebook shows its summary and last state
prey = result.field("u", time=100)  # in the order of result.points

data = result.to_xarray()  # the fields over time and node, with x and y
series = result.to_pandas()  # series.csv, indexed by t
nodes = result.to_pandas(time=100)  # a row for each node: x, y, u, v
grid = result.to_pyvista(time=100)  # by default, the last time

assert data.u.sel(time=100).max() == series.u_max[100] == nodes.u.max() == grid["u"].max() == prey.max()
