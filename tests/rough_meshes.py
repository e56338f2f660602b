"""Small meshes on which edges couple with the wrong sign, or cancel, written as tables into a folder."""

import itertools

import numpy as np


def tables(folder, name, points, cells):
    paths = {part: folder / f"{name}-{part}.txt" for part in ("nodes", "cells")}
    np.savetxt(paths["nodes"], points, fmt="%.17e")
    np.savetxt(paths["cells"], cells, fmt="%d")
    return {"type": "tables", "numbered_from": 0} | {part: str(path) for part, path in paths.items()}


def blocks(counts):
    """The unit interval, square or cube, with each block cut into simplices along its diagonal."""
    shape, steps = np.add(counts, 1), np.eye(len(counts), dtype=int)
    corners = np.indices(counts).reshape(len(counts), -1).T
    paths = [
        np.cumsum([0 * steps[0], *steps[list(axes)]], axis=0) for axes in itertools.permutations(range(len(counts)))
    ]
    cells = np.concatenate([np.ravel_multi_index((corners[:, None] + path).T, shape).T for path in paths])
    return np.indices(shape).reshape(len(counts), -1).T / counts, cells


def shaken(counts):
    """`blocks` with the nodes moved at random, though not off their faces. Many cells are obtuse."""
    points, cells = blocks(counts)
    moves = np.random.default_rng(1).uniform(-0.25, 0.25, points.shape) / counts
    return points + moves * (points % 1 != 0), cells


def ring(circles=4, rays=16):
    """Each quadrilateral has its corners on a circle, so the two cells of its diagonal cancel each other."""
    points, cells = blocks([circles, rays])
    radius, angle = 1 + points[:, 0], 2 * np.pi * points[:, 1]
    kept = points[:, 1] < 1
    number = np.cumsum(kept) - 1
    number[~kept] = number[points[:, 1] == 0]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])[kept], number[cells]


def ponds(counts, sizes=(1, 1)):
    """Copies of `shaken` that do not touch. Pond n starts at x = 2n, and its edges are `sizes[n]` long."""
    points, cells = shaken(counts)
    moved = [size * points + 2 * n * np.eye(len(counts))[0] for n, size in enumerate(sizes)]
    return np.concatenate(moved), np.concatenate([cells + n * len(points) for n in range(len(sizes))])
