"""What a page and the viewer say to each other. `static/viewer.js` is the other side.

A page sends short JSON lists, which begin with a word. Nothing in them is trusted.

    ["size", width, height, ratio]    of its picture in pixels, and how many make a CSS pixel
    ["cursor", x, y]                  in shares of the picture
    ["button", name, down, shift, seconds]    ["wheel", notches]    ["key", name, place, down]
    ["widget", section, label, value]
    ["release"]                       of all keys and buttons
    ["shown"]                         it is ready for the next packet

The viewer sends packets: the length of a JSON object as a u32, that object, and a file's bytes.
"""

from __future__ import annotations

import json
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

from svo.viewer.events import Button, Cursor, Key, Wheel
from svo.viewer.widgets import is_number

MAX_MESSAGE_BYTES = 4096
MAX_SIDE = 4096  # a larger picture is drawn smaller, and stretched by the page
_FARTHEST_CURSOR = 100  # pictures; a drag may leave the page


class Size(NamedTuple):
    pixels: tuple[int, int]
    ratio: float


class Changed(NamedTuple):
    section: str
    label: str
    value: object


@dataclass
class Release: ...


@dataclass
class Shown: ...


Message = Size | Changed | Release | Shown | Cursor | Button | Wheel | Key


def parse(text: object) -> Message | None:
    """Return None for anything that is not one of the messages."""
    if not isinstance(text, str) or len(text) > MAX_MESSAGE_BYTES:
        return None
    try:
        words = json.loads(text)
    except (ValueError, RecursionError):
        return None
    match words:
        case ["size", width, height, ratio] if _are_within(0.01, 1e6, width, height, ratio):
            scale = min(MAX_SIDE / max(width, height), 1)
            pixels = max(round(width * scale), 1), max(round(height * scale), 1)
            return Size(pixels, ratio * scale)
        case ["cursor", x, y] if _are_within(-_FARTHEST_CURSOR, _FARTHEST_CURSOR, x, y):
            return Cursor(x, y)
        case ["button", "left" | "middle" | "right" as name, bool(down), bool(shift), seconds]:
            return Button(name, down, shift, seconds) if is_number(seconds) else None
        case ["wheel", notches] if is_number(notches):
            return Wheel(notches)
        case ["key", str(name), str(place), bool(down)] if len(place) == 1 or place == "shift":
            return Key(name, place, down)
        case ["widget", str(section), str(label), value]:
            return Changed(section, label, value)
        case ["release"]:
            return Release()
        case ["shown"]:
            return Shown()
    return None


def _are_within(low: float, high: float, *values: Any) -> bool:
    return all(is_number(value) and low <= value <= high for value in values)


def described(thing: object) -> dict[str, Any]:
    """Return a widget or a shape as the page gets it."""
    fields = {name: value for name, value in vars(thing).items() if name != "action"}
    return fields | {"kind": type(thing).__name__}


def packet(fields: dict[str, Any], data: bytes = b"") -> bytes:
    text = json.dumps(fields, default=float).encode()
    return struct.pack("<I", len(text)) + text + data
