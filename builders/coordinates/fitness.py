"""Whether a model's coordinate system suits cubes at its site, and which system would."""

from __future__ import annotations

import math

import numpy as np
import pyproj

from svo.builders.coordinates.systems import METRES_PER_DEGREE, System
from svo.builders.sources.georeference import Georeference

MOST_SCALE_ERROR = 0.05
WIDEST_SITE = 1e6  # metres; no one system is true across more


def fault_of(wkt: str, bounds: np.ndarray) -> str | None:
    """Say what is wrong with a system for a (2, 3) box in it, with the `--crs` that mends it."""
    system = System.of(Georeference(wkt))
    crs, (low, high) = system.horizontal, bounds
    if crs.is_engineering:
        return None
    # Its own datum will do, and needs no grid.
    degrees = crs.geodetic_crs if crs.is_projected else "EPSG:4979"
    try:
        to_degrees = pyproj.Transformer.from_crs(crs, degrees, always_xy=True)
        places = to_degrees.transform(*np.transpose([low, (low + high) / 2, high]))
        (west, middle, east), (south, latitude, north), heights = places
        factors = pyproj.Proj(crs).get_factors(middle, latitude) if crs.is_projected else None
    except pyproj.exceptions.ProjError:  # such as a system of another planet
        return None
    if not np.isfinite([middle, latitude]).all():
        return None
    is_site = np.ptp(bounds, axis=0).max() * system.unit < WIDEST_SITE
    if east - west > 340 and (north - south) * METRES_PER_DEGREE < WIDEST_SITE and not is_site:
        fault = "it lies on both sides of the 180° meridian, so its halves are a whole map apart"
        return f"{fault}; if it is one site, give --crs {_local_system(179, latitude)}"
    advice = f"give --crs {_local_system(middle, latitude)}"
    if is_site and crs.is_geocentric and abs(heights[1]) < WIDEST_SITE:
        return f"{crs.name} is earth-centred, so z is not up and level ground slopes; {advice}"
    if is_site and factors:
        scale = max(factors.tissot_semimajor, factors.tissot_semiminor, key=lambda k: abs(k - 1))
        if MOST_SCALE_ERROR < abs(scale - 1) < math.inf:
            fault = f"{crs.name} makes distances {scale:.2f} times as long here, but not heights"
            return f"{fault}; for true shapes, {advice}"
    return None


def _local_system(longitude: float, latitude: float) -> str:
    """Return the UTM zone of a place, or the polar system beyond those."""
    if not -80 <= latitude <= 84:
        return "EPSG:5041" if latitude > 0 else "EPSG:5042"
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60}"
