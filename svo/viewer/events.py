"""What a front end reports. Positions are in pixels of the picture, from the top left."""

from __future__ import annotations

from typing import NamedTuple


class Key(NamedTuple):
    name: str  # a letter by the keyboard's layout, or a name such as "escape"
    place: str  # the letter that the key has on a US keyboard, so that WASD stays a cluster
    down: bool


class Button(NamedTuple):
    name: str  # left, right or middle
    down: bool
    shift: bool
    time: float


class Cursor(NamedTuple):
    x: float
    y: float


class Wheel(NamedTuple):
    notches: float


class Exposed(NamedTuple):
    """The picture must be shown again."""


class Typed(NamedTuple):
    code: int  # of a character


class Dropped(NamedTuple):
    paths: list[str]


Event = Key | Button | Cursor | Wheel | Exposed | Typed | Dropped
