"""Sweep the effort of a fishery, and read the outcome with pandas."""

import ecofem

case = {
    "mesh": {"type": "point"},
    "parameters": {"effort": 0},
    "species": {"cod": {"reaction": "cod*(1 - cod) - effort*cod", "initial": 1}},
    "measures": {"catch": {"accumulate": "effort*cod"}},
    "time": {"end": 100},
    "output": {"pictures": False},
    "sweep": {"parameters.effort": [0.25, 0.5, 0.75]},
}
ecofem.sweep(case, "out/efforts", overwrite=True)

sweep = ecofem.load("out/efforts")
members = sweep.to_pandas().set_index("parameters.effort")  # a row for each member, at the end
stocks = sweep.table("series").groupby("parameters.effort").cod_mean.min()  # from the rows of all times

assert members.catch.idxmax() == 0.5  # the maximum sustainable yield
assert stocks[0.75] < stocks[0.25]
