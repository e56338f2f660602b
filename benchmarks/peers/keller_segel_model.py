"""Keller and Segel's model with logistic growth, on a periodic square."""

from typing import Any

import numpy as np

CELLS, SIDE, END, CHI = 256, 20.0, 3.0, 8.0
INITIAL = "1 + 0.1*cos(0.3*pi*x)*cos(0.2*pi*y) + 0.05*sin(0.1*pi*(x + 3*y))"


def initial(x: Any, y: Any) -> Any:
    """The animals and their signal."""
    animals = 1 + 0.1 * np.cos(0.3 * np.pi * x) * np.cos(0.2 * np.pi * y) + 0.05 * np.sin(0.1 * np.pi * (x + 3 * y))
    return animals, np.ones_like(animals)
