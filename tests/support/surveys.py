"""Survey files, written by the libraries of their formats."""

import numpy as np
import pytest

# Two stations, the second turned and moved. The first has a ray without a return.
PTX = (
    "2\n1\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n"
    "1.5 0.5 0.5 0.25 255 0 0\n0 0 0 0.5 0 0 0\n"
    "1\n1\n4 4 2\n0 1 0\n-1 0 0\n0 0 1\n0 1 0 0\n-1 0 0 0\n0 0 1 0\n4 4 2 1\n"
    "1.5 0.5 0.5 0.75 0 0 255\n"
)


def sheet(side=20, origin=(0, 0, 0), steps=(1, 1, 1)):
    """A square of points that rises along x."""
    i, j = np.indices((side, side)).reshape(2, -1)
    return np.column_stack([i, j, i]) * np.array(steps, float) + origin


def write_las(path, points, crs=None, scales=(1e-3,) * 3, point_format=6, prepare=None, **fields):
    laspy, pyproj = pytest.importorskip("laspy"), pytest.importorskip("pyproj")
    header = laspy.LasHeader(point_format=point_format, version=None if point_format > 5 else "1.2")
    header.scales, header.offsets = np.array(scales), np.floor(np.median(points, axis=0))
    if crs:
        header.add_crs(pyproj.CRS(crs))
    if prepare:
        prepare(header)
    las = laspy.LasData(header)
    las.x, las.y, las.z = np.transpose(points)
    for name, values in fields.items():
        las[name] = np.broadcast_to(values, len(points)).copy()
    if str(path).endswith(".laz"):
        pytest.importorskip("lazrs", exc_type=ImportError)
    las.write(path)
    return path


def write_e57(path, *scans, crs=None):
    """Each scan is its points' fields, and the greatest value of a colour or None."""
    libe57 = pytest.importorskip("pye57").libe57
    with pytest.importorskip("pye57").E57(str(path), "w") as file:
        image = file.image_file
        for fields, white in scans:
            scan, prototype = libe57.StructureNode(image), libe57.StructureNode(image)
            scan.set("guid", libe57.StringNode(image, str(len(file.data3d))))
            if white:
                scan.set("colorLimits", limits := libe57.StructureNode(image))
                for color in ("Red", "Green", "Blue"):
                    limits.set(f"color{color}Minimum", libe57.IntegerNode(image, 0))
                    limits.set(f"color{color}Maximum", libe57.IntegerNode(image, white))
            count = len(fields["cartesianX"])
            arrays = {n: np.broadcast_to(v, count).astype(float) for n, v in fields.items()}
            buffers = libe57.VectorSourceDestBuffer()
            for name, values in arrays.items():
                is_real = name.startswith("cartesian")
                node = (
                    libe57.FloatNode(image) if is_real else libe57.IntegerNode(image, 0, 0, 65535)
                )
                prototype.set(name, node)
                buffers.append(libe57.SourceDestBuffer(image, name, values, count, True, True))
            points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
            scan.set("points", points)
            file.data3d.append(scan)
            writer = points.writer(buffers)
            writer.write(count)
            writer.close()
    return path


def write_raster(path, bands, corner=(500_000, 4_000_160), size=10, crs="EPSG:32610", **settings):
    """`corner` is the outer corner of the first pixel, or None for no georeference."""
    rasterio, bands = pytest.importorskip("rasterio"), np.asarray(bands)
    bands = bands.reshape(-1, *bands.shape[-2:])
    later = {
        n: settings.pop(n) for n in ("scales", "offsets", "units", "colorinterp") if n in settings
    }
    mask = settings.pop("mask", None)
    if corner is not None:
        settings |= {
            "transform": rasterio.Affine(size, 0, corner[0], 0, -size, corner[1]),
            "crs": crs,
        }
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", width=width, height=height, count=count, dtype=bands.dtype, **settings
    ) as file:
        for name, value in later.items():
            setattr(file, name, value)
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
    return path
