"""Gaussian splats in their file formats, from (n, 3) positions and (n, 4) colours with alpha."""

import gzip
import struct

import numpy as np
import zstandard

SPLATS = np.array([(-1.5, 0, 2), (3, 0.25, -4)]), np.array([(200, 30, 30, 255), (30, 30, 200, 99)])


def splat_file(positions, colors):
    rows = zip(positions, colors, strict=True)
    return b"".join(struct.pack("<6f8B", *at, 1, 1, 1, *rgba, 255, 0, 0, 0) for at, rgba in rows)


def spz_file(positions, colors, version=4, flags=0):
    fixed = np.rint(positions * 1024).astype(int).ravel().tolist()
    harmonics = (colors[:, :3] / 255 - 0.5) / 0.28209479
    columns = [
        b"".join(number.to_bytes(3, "little", signed=True) for number in fixed),
        colors[:, 3].astype("u1").tobytes(),
        np.rint((0.15 * harmonics + 0.5) * 255).astype("u1").tobytes(),
        bytes(3 * len(colors)),
        bytes((3 if version == 2 else 4) * len(colors)),
    ]
    head = b"NGSP" + struct.pack("<IIBBB", version, len(colors), 0, 10, flags)
    if version < 4:
        return gzip.compress(head + b"\0" + b"".join(columns))
    packed = [zstandard.compress(column) for column in columns]
    table = [struct.pack("<QQ", len(a), len(b)) for a, b in zip(packed, columns, strict=True)]
    return b"".join([head, struct.pack("<BI12x", len(columns), 32), *table, *packed])


def compressed_ply(positions, colors, has_color_ranges=True):
    chunks, words = [], []
    for first in range(0, len(colors), 256):
        values = np.column_stack([positions, colors[:, :3] / 255])[first : first + 256]
        low, high = values.min(axis=0), values.max(axis=0)
        if not has_color_ranges:
            low[3:], high[3:] = 0, 1
        chunks.append([*low[:3], *high[:3], *low[3:], *high[3:]][: 12 if has_color_ranges else 6])
        shares = (values - low) / np.maximum(high - low, 1e-9)
        x, y, z, r, g, b = np.rint(shares * (2047, 1023, 2047, 255, 255, 255)).astype(int).T
        color = r << 24 | g << 16 | b << 8 | colors[first : first + 256, 3]
        words.append(np.column_stack([x << 21 | y << 11 | z, 0 * x, 0 * x, color]))
    names = [f"{end}_{axis}" for axes in ("xyz", "rgb") for end in ("min", "max") for axis in axes]
    head = [
        "ply\nformat binary_little_endian 1.0",
        f"element chunk {len(chunks)}",
        *(f"property float {name}" for name in names[: len(chunks[0])]),
        f"element vertex {len(colors)}",
        *(f"property uint packed_{name}" for name in ("position", "rotation", "scale", "color")),
        "end_header\n",
    ]
    body = np.array(chunks, "<f4").tobytes() + np.vstack(words).astype("<u4").tobytes()
    return "\n".join(head).encode() + body
