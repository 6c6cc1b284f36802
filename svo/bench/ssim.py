"""Structural similarity (SSIM) of the brightness of two images.

Wang, Bovik, Sheikh and Simoncelli, "Image Quality Assessment: From Error Visibility to Structural
Similarity", 2004.
"""

from __future__ import annotations

import numpy as np

from svo.compiled.jit import jit_allocating

WINDOW = 7
EVERYWHERE = np.empty((0, 0), np.bool_)
_C1, _C2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2


def ssim(a: np.ndarray, b: np.ndarray, where: np.ndarray | None = None) -> float:
    """Return the mean SSIM of two (height, width, 4) uint8 images, which is 1 if they are equal.

    With `where`, a (height, width) bool array, only the windows centred on its pixels count.
    """
    return _mean_ssim(_luma(a), _luma(b), EVERYWHERE if where is None else where)


@jit_allocating
def _luma(image: np.ndarray) -> np.ndarray:
    luma = np.empty(image.shape[:2], np.int32)
    for y, x in np.ndindex(luma.shape):
        luma[y, x] = (77 * image[y, x, 0] + 150 * image[y, x, 1] + 29 * image[y, x, 2] + 128) >> 8
    return luma


@jit_allocating
def _mean_ssim(a: np.ndarray, b: np.ndarray, where: np.ndarray) -> float:
    """Average the SSIM of all whole windows, using sliding sums of integers."""
    height, width = a.shape
    side = min(WINDOW, min(height, width))
    if side < 2:
        return 1.0 if (a == b).all() else 0.0
    columns = np.zeros((4, width), np.int32)  # over `side` rows: a, b, a² + b², ab
    sums, total, count = np.empty((4, width - side + 1), np.int32), 0.0, side * side
    windows = 0
    for y in range(height):
        for row, sign in ((y, 1), (y - side, -1)):
            if row < 0:
                continue
            for x in range(width):
                p, q = a[row, x], b[row, x]
                columns[0, x] += sign * p
                columns[1, x] += sign * q
                columns[2, x] += sign * (p * p + q * q)
                columns[3, x] += sign * p * q
        if y < side - 1:
            continue
        sums[:] = 0
        for k in range(4):
            for offset in range(side):
                target, source = sums[k], columns[k, offset:]
                for x in range(len(target)):
                    target[x] += source[x]
        for x in range(sums.shape[1]):
            if where.size and not where[y - side // 2, x + side // 2]:
                continue
            windows += 1
            p, q = sums[0, x] / count, sums[1, x] / count
            variances = (sums[2, x] - count * (p * p + q * q)) * (1 / (count - 1))
            covariance = (sums[3, x] - count * p * q) * (1 / (count - 1))
            total += (
                (2 * p * q + _C1)
                * (2 * covariance + _C2)
                / ((p * p + q * q + _C1) * (variances + _C2))
            )
    return total / windows if windows else 1.0
