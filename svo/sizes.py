"""Byte counts as people write them: `4K`, `256M`, `1.5G`, in powers of 1024."""

from __future__ import annotations

import re
from numbers import Integral

from svo.errors import OptionError

_PREFIXES = "KMGT"
_SIZE = re.compile(rf"(\d+\.?\d*|\.\d+)\s*(?:([{_PREFIXES}])I?)?B?")


def parse_size(size: int | str) -> int:
    if isinstance(size, Integral):
        return int(size)
    match = _SIZE.fullmatch(str(size).strip().upper())
    if match is None or len(match[1]) > 20:
        raise OptionError(f"{size!r} is not a size; write it like 4096, 4K, 256M or 2G")
    power = _PREFIXES.index(match[2]) + 1 if match[2] else 0
    return int(float(match[1]) * 1024**power)


def format_size(size: float) -> str:
    power = 0
    while size >= 1024 and power < len(_PREFIXES):
        size /= 1024
        power += 1
    return f"{size:.4g} {_PREFIXES[power - 1]}iB" if power else f"{size:.0f} bytes"
