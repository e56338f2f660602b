"""Reference values from the papers and from independent implementations, and the cases that they belong to."""

from support import DATA, example, grid, make

# scheme: mean u, mean v, max u, and the largest error in u; on Garvie's lake with k = 1/8 at t = 50
GARVIES_LAKE = {
    "semi-implicit": (0.11729546, 0.31814963, 0.21732470, 1.737e-01),
    "imex": (0.19302754, 0.75433998, 0.70255643, 6.241e-01),
    "imsp1": (0.10394199, 0.54809513, 0.24545763, 7.254e-03),
    "imsp2": (0.10258478, 0.53288206, 0.23949355, 1.110e-03),
    "expp": (0.10491764, 0.55052680, 0.24407802, 8.543e-03),
}
GARVIES_LAKE_EXACT = (0.10279186, 0.53426220, 0.24057522)


def garvies_lake(scheme, nodes="p_coord.dat", cells="t_triang.dat"):
    mesh = {"type": "tables", "nodes": DATA / "lake" / nodes, "cells": DATA / "lake" / cells}
    return example("lake", {"mesh": mesh, "time": {"scheme": scheme, "step": "1/8", "end": 50}, "output.every": None})


def lake_figures(summary):
    species = summary["species"]
    return species["u"]["mean"], species["v"]["mean"], species["u"]["max"]


LIMIT_CYCLE_END = (0.643843501832, 0.416997759155)
# scheme: the prey's errors at k = 1/4, 1/32 and 1/512
LIMIT_CYCLE = {"imsp1": (9.2345e-02, 1.0306e-02, 6.3447e-04), "imsp2": (3.7991e-03, 5.8534e-05, 2.2860e-07)}

# Garvie and Trenchea's Tables 1 and 2: the squares of l2_h1 and linf_l2 at each level
GARVIE_TRENCHEA = {
    "errors-in-space": [(2.506e-05, 1.724e-05), (1.763e-06, 1.060e-06), (1.424e-07, 6.605e-08), (1.303e-08, 4.475e-09), (1.329e-09, 5.548e-10)],
    "errors-in-time": [(8.301e-03, 1.154e-02), (1.757e-03, 2.618e-03), (4.042e-04, 6.241e-04), (9.691e-05, 1.523e-04), (2.369e-05, 3.758e-05)],
}  # fmt: skip

# The competition paper's Tables 4.2, 4.4 and 4.5. (scheme, species, end, steps): l2_h1 at 4, 8, 16, 32 and 64 cells
COMPETITION_IN_SPACE = {
    ("dbe", 2, 1e-4, 8): [(2.1868e-05, 3.6307e-05), (5.4640e-06, 9.1106e-06), (1.3658e-06, 2.2798e-06), (3.4144e-07, 5.7009e-07), (8.5360e-08, 1.4253e-07)],
    ("dbdf2", 2, 1e-4, 8): [(2.0456e-05, 3.3962e-05), (5.1111e-06, 8.5221e-06), (1.2776e-06, 2.1325e-06), (3.1939e-07, 5.3327e-07), (7.9848e-08, 1.3333e-07)],
    ("dbe", 3, 1e-4, 8): [(2.1868e-05, 3.6307e-05, 1.3313e-05), (5.4640e-06, 9.1106e-06, 3.3407e-06), (1.3658e-06, 2.2798e-06, 8.3597e-07), (3.4144e-07, 5.7009e-07, 2.0904e-07), (8.5364e-08, 1.4254e-07, 5.2268e-08)],
    ("dbdf2", 3, 1e-3, 16): [(6.6986e-05, 1.1115e-04, 4.0774e-05), (1.6738e-05, 2.7893e-05, 1.0233e-05), (4.1839e-06, 6.9804e-06, 2.5608e-06), (1.0460e-06, 1.7457e-06, 6.4041e-07), (2.6174e-07, 4.3698e-07, 1.6034e-07)],
}  # fmt: skip
# (scheme, species): l2_h1 at k = 1/8, 1/16 and 1/32, from an independent implementation
COMPETITION_IN_TIME = {
    ("dbe", 2): [(3.8565e-02, 5.5033e-02), (1.8501e-02, 2.6786e-02), (9.0822e-03, 1.3254e-02)],
    ("dbdf2", 2): [(2.2374e-02, 3.0520e-02), (6.1975e-03, 8.9443e-03), (1.7413e-03, 2.6166e-03)],
    ("dbe", 3): [(8.2887e-02, 1.2181e-01, 6.3822e-02), (3.9989e-02, 5.9580e-02, 3.0791e-02), (1.9681e-02, 2.9536e-02, 1.5155e-02)],
    ("dbdf2", 3): [(3.4167e-02, 5.4031e-02, 2.6375e-02), (9.5989e-03, 1.6027e-02, 7.4038e-03), (2.7494e-03, 4.7537e-03, 2.1173e-03)],
}  # fmt: skip
# (end, cells): the three means
COMPETITION_MEANS = {(2, 64): (6.950083, 6.948539, 6.920541), (80, 32): (5.37341, 5.63374, 5.99980)}


def competition_study(scheme, species, changes):
    fewer = {"species.u3": None} if species == 2 else {}
    return example("competition-orders", fewer | {"convergence.schemes": [scheme]} | changes)


def competition_in_space(scheme, species, end, steps, cells):
    # The paper's sum for dbdf2 leaves out the first step.
    study = {"convergence.vary": "cells", "convergence.values": cells, "convergence.skip": int(scheme == "dbdf2")}
    return competition_study(scheme, species, study | {"time.end": end, "time.step": end / steps})


def competition_means(end, cells):
    return example("competition-harvesting", {"time.end": end, "mesh.cells": cells, "output.every": None})


def l2_h1(rows):
    return [[errors["l2_h1"] for errors in row["errors"].values()] for row in rows]


# (scheme, step): the root-mean-square error of the prey at t = 120
SPURIOUS_SPIRAL = {
    ("imex", "1/3"): 0.32,
    ("imex", "1/24"): 0.34,
    ("imsp1", "1/3"): 0.185,  # 0.1847 by a cosine transform in NumPy, against Strang splitting with Runge-Kutta 4
    ("imsp1", "1/24"): 0.027,
    ("expp", "1"): 0.11,
    ("expp", "1/3"): 0.027,
    ("expp", "1/24"): 0.005,
}

# (the model's k, velocity, h, step): the amplification of adr-euler and of adr-poisson
FALSE_TURING = {
    (0.96, 0.01, 1, 0.1): (0.999121, 0.998701),
    (0.96, 0.01, 1, 0.5): (1.001299, 0.990398),
    (0.96, 0.01, 1, 0.9): (1.013626, 0.976840),
    (1.15, 0.1, 0.5, 0.05): (1.005456, 1.005326),
}


def false_turing(k, velocity, h, step, scheme):
    changes = {"parameters.k": k, "parameters.W": velocity, "mesh.cells": round(100 / h)}
    return example("false-turing", changes | {"time.step": step, "time.scheme": scheme})


# step: the objective for a unit of area, and the final density
ABATEMENT = {"1/36": (3.231179, 0.02395), "1/144": (3.230339, 0.02564)}


def uniform_abatement(step, mesh):
    return example("abatement", {"mesh": mesh, "parameters.rho": 1, "time.step": step})


# order: u(10, 10), v(10, 10) and v(0, 0)
FRACTIONAL = {
    2: (0.68395262, 0.20268836, 0.00014271),
    1.6: (0.76889699, 0.15674838, 0.00021449),
    1.2: (0.87018332, 0.08922443, 0.00024865),
}


def fractional(order):
    species = {
        "u": {"diffusion": {"coefficient": 0.01, "order": order}, "initial": "0.2*exp(-((x - 10)^2 + (y - 10)^2)/8)"},
        "v": {"diffusion": {"coefficient": 0.6, "order": order}, "initial": "1/3"},
    }
    output = {"probes": {"centre": [10, 10], "corner": [0, 0]}, "series_every": 10}
    return make(species, grid([60, 60], 20), 20, "explicit-euler", 0.02, model="ratio-dependent", output=output)


def fractional_figures(result):
    return [result.series[column][-1] for column in ("u_centre", "v_centre", "v_corner")]
