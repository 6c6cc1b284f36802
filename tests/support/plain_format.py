"""A second reader and writer of the model file, written from docs/format.md alone."""

import json
import struct
import zlib

import numpy as np
import zstandard


def _sealed(data):
    return data + struct.pack("<I", zlib.crc32(data))


class PlainModel:
    """Its parts can be changed at will; `to_bytes` puts valid checksums over whatever they hold."""

    def __init__(self, data):
        magic, self.version, length, index, count, _ = struct.unpack_from("<8sIIQQI", data)
        assert magic == b"\x89SVO\r\n\x1a\n"
        self.payloads, self.ranges = [], []
        for number in range(count):
            offset, size, _ = struct.unpack_from(
                "<QII", data, index + number // 64 * 1028 + number % 64 * 16
            )
            self.payloads.append(bytearray(zstandard.decompress(data[offset : offset + size])))
            self.ranges.append(range(offset, offset + size))
        self.description = json.loads(data[-4 - length : -4])

    def to_bytes(self, frames=None, edit_entries=None):
        frames = frames or [zstandard.compress(bytes(payload)) for payload in self.payloads]
        entries, offset = [], 40
        for frame in frames:
            entries.append([offset, len(frame), zlib.crc32(frame)])
            offset += len(frame)
        if edit_entries:
            edit_entries(entries)
        index = b"".join(struct.pack("<QII", *entry) for entry in entries)
        pages = b"".join(_sealed(index[i : i + 1024]) for i in range(0, len(index), 1024))
        text = json.dumps(self.description).encode()
        header = struct.pack(
            "<8sIIQQI",
            b"\x89SVO\r\n\x1a\n",
            self.version,
            len(text),
            offset,
            len(frames),
            zlib.crc32(index + text),
        )
        return _sealed(header) + b"".join(frames) + pages + _sealed(text)

    def links(self, number):
        """The number and the count of roots of each child."""
        payload = self.payloads[number]
        pairs = struct.iter_unpack("<IH", payload[4 : 4 + 6 * payload[1]])
        return [(number - distance, roots) for distance, roots in pairs]

    def leaves(self, number=-1, cells=((0, 0, 0),)):
        """The record of each leaf cell."""
        number %= len(self.payloads)
        payload = self.payloads[number]
        level, links, count = struct.unpack_from("<BBH", payload)
        assert count == len(cells)
        body = bytes(payload[4 + 6 * links :])
        if level == self.description["depth"]:
            return dict(zip(cells, self._records(body, count), strict=True))
        found, voxels = {}, iter(zip(cells, body, strict=False))
        for child, roots in self.links(number):
            run = [next(voxels) for _ in range(roots)]
            children = [
                (2 * x + (i & 1), 2 * y + (i >> 1 & 1), 2 * z + (i >> 2))
                for (x, y, z), mask in run
                for i in range(8)
                if mask >> i & 1
            ]
            found |= self.leaves(child, children)
        return found

    def _records(self, body, count):
        planes, offset = np.frombuffer(body, np.uint8).reshape(-1, count).astype(int), 0
        for attribute in self.description["attributes"]:
            if attribute["name"] == "color":
                planes[[offset, offset + 2]] += planes[offset + 1]
            offset += np.dtype(attribute["dtype"]).itemsize * attribute["components"]
        return [bytes(record) for record in (planes.cumsum(axis=1) % 256).T.tolist()]
