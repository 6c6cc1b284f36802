"""The server incore buffer: the device's copy of the client's slots, which a CPU reads in place."""

from __future__ import annotations

import numpy as np
import pyopencl as cl

from svo.errors import OptionError, warn
from svo.render.device.program import Program
from svo.sizes import format_size
from svo.streaming.slots import Slots
from svo.streaming.upload_ranges import merge_ranges, stage_slots
from svo.treelets.layout import HEADER_WORDS, MAX_BUFFER_BYTES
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
    def __init__(self, program: Program, slots: Slots, *, in_place: bool) -> None:
        self.tree = (
            program.buffer_in(slots.words) if in_place else program.buffer(slots.words.nbytes)
        )
        self._in_place = in_place
        self.numbers = program.buffer(slots.numbers.nbytes)  # read by the `treelet` mode only
        self.hidden, self._hidden_keys = program.buffer(8), np.empty(0, np.uint64)
        self._program, self._commands, self._slots = program, program.commands, slots
        self._staging = np.empty(0, np.uint32), program.buffer(4)
        self._staged: cl.Event | None = None

    def release_slots(self) -> None:
        """Wait until the client may change its slots. An interrupted frame may still read them."""
        if self._in_place:
            self._commands.wait()

    def upload(self, dirty: np.ndarray, filled: np.ndarray) -> int:
        """Queue the dirty slots for the device, and return the number of copies that it takes.

        `filled` are those of the dirty slots that hold a new treelet. Slots that are read in
        place must not change until the queue has run.
        """
        if len(dirty) == 0:
            return 0
        if self._in_place:
            # A copy onto itself moves nothing. It is how OpenCL is told that the host has written.
            self._commands.copy(self.tree, self._slots.words[: dirty[-1] + 1])
        else:
            self._stage(dirty, filled)
        return 1

    def upload_ranges(self, dirty: np.ndarray, payload_ratio: float) -> int:
        """Do the same with a copy for each range of slots, for the sake of comparison."""
        ranges, words = merge_ranges(dirty, payload_ratio), self._slots.words
        for first, end in ranges.tolist():
            self._commands.copy(self.tree, words[first:end], dst_offset=first * words.strides[0])
        return len(ranges)

    def _stage(self, dirty: np.ndarray, filled: np.ndarray) -> None:
        """Send the slots in one block, which a kernel scatters."""
        words = self._slots.words
        length = len(dirty) * (1 + HEADER_WORDS) + len(filled) * (words.shape[1] - HEADER_WORDS)
        if len(self._staging[0]) < length:
            memory = self._commands.pinned(8 * length).view(np.uint32)
            self._staging = memory, self._program.buffer(memory.nbytes)
        if self._staged:
            self._commands.wait(self._staged)
        staged, buffer = self._staging
        stage_slots(words, dirty, filled, staged)
        self._staged = self._commands.copy(buffer, staged[:length])
        counts = np.int32(len(filled)), np.int32(len(dirty))
        self._program.run("scatter", (self._program.group, len(dirty)), self.tree, buffer, *counts)

    def upload_hidden(self, keys: np.ndarray) -> None:
        """Give the device the sorted bit patterns of the codes that are not drawn."""
        if len(keys) and not np.array_equal(keys, self._hidden_keys):
            self.hidden, self._hidden_keys = self._program.buffer(keys.nbytes), keys
            self._commands.copy(self.hidden, keys)

    def upload_numbers(self) -> None:
        self._commands.copy(self.numbers, self._slots.numbers)

    def download(self) -> np.ndarray:
        words = np.empty_like(self._slots.words)
        self._commands.wait(self._commands.copy(words, self.tree))
        return words
