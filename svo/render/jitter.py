"""The order in which the analysis pass visits the pixels of a square."""

from __future__ import annotations

from functools import cache


@cache
def jitter_order(step: int) -> list[tuple[int, int]]:
    """Every pixel once, in Bayer's order: each next one lies far from those before."""

    def turn(pixel: tuple[int, int]) -> int:
        x, y = pixel
        rank = 0
        for bit in range(step.bit_length()):
            rank = rank << 2 | ((x ^ y) >> bit & 1) << 1 | y >> bit & 1
        return rank

    return sorted(((x, y) for y in range(step) for x in range(step)), key=turn)
