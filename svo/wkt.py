"""The little that is read from a coordinate system's WKT without pyproj."""

from __future__ import annotations

import re


def crs_name(wkt: str) -> str:
    match = re.search(r'"((?:[^"]|"")*)"', wkt)
    return match[1].replace('""', '"') if match else "unnamed"


def crs_code(wkt: str) -> str | None:
    """Return the code of the whole system, such as "EPSG:32610", if it has one."""
    match = re.search(r'\bID\["(\w+)",(\d+)\]\]$', wkt)
    return f"{match[1]}:{match[2]}" if match else None


def crs_line(wkt: str) -> str:
    """Return a system's code, or else its WKT, as one line of ASCII."""
    return re.sub(r"[^ -~]", "_", crs_code(wkt) or wkt)
