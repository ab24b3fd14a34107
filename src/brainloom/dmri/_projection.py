"""The inner loop of constrained deconvolution: projecting points onto a polyhedral cone."""

import numpy as np

from brainloom.arrays import Array, compiled

_FAST = {"reassoc", "contract", "nsz", "arcp"}


@compiled(fastmath=_FAST, error_model="numpy")
def _drop(basis: Array, triangle: Array, weights: Array, place: int, size: int) -> None:
    """Take one constraint out of the QR factors. Row j of `triangle` is column j of R."""
    for j in range(place, size - 1):
        weights[j] = weights[j + 1]
        for i in range(j + 2):
            triangle[j, i] = triangle[j + 1, i]
    for j in range(place, size - 1):
        length = np.sqrt(triangle[j, j] ** 2 + triangle[j, j + 1] ** 2)
        cos, sin = triangle[j, j] / length, triangle[j, j + 1] / length
        for k in range(j, size - 1):
            a, b = triangle[k, j], triangle[k, j + 1]
            triangle[k, j], triangle[k, j + 1] = cos * a + sin * b, cos * b - sin * a
        upper, lower = basis[j], basis[j + 1]
        for i in range(len(upper)):
            a, b = upper[i], lower[i]
            upper[i], lower[i] = cos * a + sin * b, cos * b - sin * a


@compiled(fastmath=_FAST, error_model="numpy")
def _split(basis: Array, size: int, rest: Array, inside: Array) -> float:
    """Move the part of `rest` that the basis spans to `inside`. Returns what remains, squared."""
    for j in range(size):
        row, dot = basis[j], 0.0
        for i in range(len(rest)):
            dot += row[i] * rest[i]
        inside[j] += dot
        for i in range(len(rest)):
            rest[i] -= dot * row[i]
    square = 0.0
    for i in range(len(rest)):
        square += rest[i] * rest[i]
    return square


@compiled(fastmath=_FAST, error_model="numpy")
def project(points: Array, normals: Array, lengths: Array, tolerances: Array) -> int:
    """Move each point to the nearest y with normals @ y >= 0. Returns how many did not get there.

    This is Goldfarb and Idnani's dual method for a unit Hessian. The normals are unit vectors; a
    constraint counts as met when its slack times its entry of `lengths` is above -tolerance.
    """
    count, width = normals.shape
    across = np.ascontiguousarray(normals.T)
    basis, triangle = np.zeros((width + 1, width)), np.zeros((width + 1, width + 1))
    weights, inside, shift = np.zeros(width + 1), np.zeros(width + 1), np.zeros(width + 1)
    rest, slacks = np.zeros(width), np.zeros(count)
    failures = 0
    for voxel in range(len(points)):
        point, size, done = points[voxel], 0, False
        for _ in range(30 * width):
            np.dot(point, across, slacks)
            worst, slack = -1, 0.0
            for c in range(count):
                if slacks[c] < slack and slacks[c] * lengths[c] < -tolerances[voxel]:
                    worst, slack = c, slacks[c]
            if worst < 0:
                done = True
                break
            weight = 0.0
            while True:
                for i in range(width):
                    rest[i] = normals[worst, i]
                    inside[i] = 0.0
                square = _split(basis, size, rest, inside)
                if square < 1e-4:
                    square = _split(basis, size, rest, inside)
                for j in range(size):
                    shift[j] = inside[j]
                step, blocking = np.inf, -1
                for j in range(size - 1, -1, -1):
                    column = triangle[j]
                    value = shift[j] / column[j]
                    shift[j] = value
                    for i in range(j):
                        shift[i] -= value * column[i]
                    if value > 0 and weights[j] < step * value:
                        step, blocking = weights[j] / value, j
                free = square > 1e-22 and size < width
                if free and -slack <= step * square:
                    step, blocking = -slack / square, -1
                if step == np.inf:
                    break
                if free:
                    for i in range(width):
                        point[i] += step * rest[i]
                    slack += step * square
                for j in range(size):
                    weights[j] -= step * shift[j]
                weight += step
                if blocking >= 0:
                    _drop(basis, triangle, weights, blocking, size)
                    size -= 1
                    continue
                length = np.sqrt(square)
                for i in range(width):
                    basis[size, i] = rest[i] / length
                    triangle[size, i] = inside[i]
                triangle[size, size], weights[size] = length, weight
                size += 1
                break
            if step == np.inf:
                break
        failures += not done
    return failures
