"""The server incore buffer: the device's copy of the client's slots."""

from __future__ import annotations

import numpy as np
import pyopencl as cl

from svo.errors import OptionError, warn
from svo.render.program import Program
from svo.sizes import format_size
from svo.streaming.slots import Slots
from svo.streaming.upload_ranges import DEFAULT_PAYLOAD_RATIO, merge_ranges
from svo.treelets.layout import MAX_BUFFER_BYTES
from svo.treelets.reader import TreeletFile


def count_slots(file: TreeletFile, device: cl.Device, incore_bytes: int) -> int:
    slot_bytes = file.layout.slot_bytes
    if incore_bytes < slot_bytes:
        raise OptionError(
            f"an incore buffer of {format_size(incore_bytes)} cannot hold one of this model's "
            f"treelets of {format_size(slot_bytes)}"
        )
    most = min(device.max_mem_alloc_size, MAX_BUFFER_BYTES)
    if incore_bytes > most:
        warn(
            f"the incore buffer is limited to {format_size(most)}, the largest that "
            f"{device.name.strip()} allows, in place of {format_size(incore_bytes)}"
        )
    return int(min(min(incore_bytes, most) // slot_bytes, file.treelets))


class Server:
    def __init__(self, program: Program, slots: Slots) -> None:
        self.tree = program.buffer(slots.words.nbytes)
        self.numbers = program.buffer(slots.numbers.nbytes)  # read by the `treelet` mode only
        self.payload_ratio = DEFAULT_PAYLOAD_RATIO
        self._queue, self._slots = program.queue, slots

    def upload(self, dirty: np.ndarray) -> int:
        """Returns the number of copies. They are done on return, so the client may change again."""
        words = self._slots.words
        ranges = merge_ranges(dirty, self.payload_ratio).tolist()
        # pyopencl waits for a copy when its event is dropped, so all are kept until the end.
        events = [
            cl.enqueue_copy(
                self._queue, self.tree, words[first:end], dst_offset=first * words.strides[0], is_blocking=False
            )
            for first, end in ranges
        ]
        self._queue.finish()
        return len(events)

    def upload_numbers(self) -> None:
        cl.enqueue_copy(self._queue, self.numbers, self._slots.numbers)

    def download(self) -> np.ndarray:
        words = np.empty_like(self._slots.words)
        cl.enqueue_copy(self._queue, words, self.tree)
        return words
