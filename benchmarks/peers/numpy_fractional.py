"""The fractional paper's explicit scheme with NumPy's matrix products, from ecofem's initial values."""

import json
import math
import sys
import time

import numpy as np
import scipy.linalg

settings = json.loads(sys.argv[1])
order, k = settings["order"], settings["step"]
u, v = np.load(settings["initial"]).reshape(2, 301, 301)
j = np.arange(300)
g = math.gamma(order + 1) / math.gamma(order / 2 + 1) ** 2 * np.cumprod(np.r_[1, 1 - (order + 1) / (order / 2 + j + 1)])
Hu, Hv = (k * D * 3**order * scipy.linalg.toeplitz(g) for D in (0.01, 0.6))
start = time.perf_counter()
for _ in range(round(settings["end"] / k)):
    eaten = u * v / (u + v + 1e-300)
    u, v = u + k * (0.8 * u * (1 - u) - eaten) - Hu @ u - u @ Hu, (1 - 0.1 * k) * v + 0.3 * k * eaten - Hv @ v - v @ Hv
np.savez(sys.argv[2], seconds=time.perf_counter() - start, fields=[u.ravel(), v.ravel()])
