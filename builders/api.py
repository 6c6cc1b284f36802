"""`svo.build`."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from svo.builders.attributes.change import ChangeGenerator
from svo.builders.attributes.generators import RadiusGenerator
from svo.builders.ingest.dispatch import check_input, is_path, listed_inputs, name_of
from svo.builders.ingest.expansion import Expansion, models_in
from svo.builders.ingest.inputs import Inputs
from svo.builders.options import Move, Options, checked_classes, checked_columns
from svo.builders.pipeline.manager import Manager
from svo.builders.pipeline.planning import choose_generators, make_plan, with_built_in
from svo.builders.pipeline.suited import Suited
from svo.builders.pipeline.warm_up import stages_of
from svo.builders.pipeline.workspace import MemoryWorkspace, Workspace
from svo.builders.plugins import check_builder_name, find_builder, forget_plugins
from svo.builders.protocols import AttributeGenerator
from svo.builders.readers.formats import BUILT_IN
from svo.builders.readers.text.lines import read_text
from svo.builders.sources.stamps import check_unchanged
from svo.builders.workers.cluster import check_scheduler
from svo.builders.workers.executor import open_resources
from svo.builders.workers.limits import MIN_MEMORY, default_memory
from svo.compiled.warm_up import compiling_ahead
from svo.errors import OptionError, SvoError, aliased_paths
from svo.model import Model, file_of, model_in_memory
from svo.output import PathLike, check_output, expanded
from svo.progress import ticking
from svo.sizes import format_size, parse_size
from svo.treelets.container import MAGIC
from svo.treelets.grid import checked_region, checked_vector, vector
from svo.treelets.layout import DEFAULT_TREELET_SIZE, check_slots

if TYPE_CHECKING:
    from distributed import Client


class _DefaultNames(tuple[str, ...]):
    """The default attributes, which give way to those of a model that is the first input."""


class _DefaultSize(int):
    """The same for the size of a treelet."""


_ATTRIBUTES, _TREELET_SIZE = _DefaultNames(("color", "normal")), _DefaultSize(DEFAULT_TREELET_SIZE)


def build(
    inputs: object,
    output: PathLike,
    *,
    depth: int | None = None,
    voxel_size: float | None = None,
    origin: ArrayLike | None = None,
    treelet_size: int | str = _TREELET_SIZE,
    attributes: str | Sequence[str | AttributeGenerator] = _ATTRIBUTES,
    builder: str | None = None,
    up_axis: str | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
    scratch: PathLike | None = None,
    resume: bool = False,
    scheduler: str | Client | None = None,
    iso: float | None = None,
    cell_size: float | None = None,
    height_scale: float | None = None,
    color_image: PathLike | None = None,
    crs: object = None,
    columns: str | Sequence[str] | None = None,
    classes: str | int | Iterable[int] | None = None,
    region: ArrayLike | None = None,
    keep_points: bool = False,
    compare: Model | PathLike | None = None,
    scale: float | None = None,
    rotate: ArrayLike | None = None,
    translate: ArrayLike | None = None,
    progress: bool = False,
) -> None:
    """Convert meshes, point clouds, height fields and volumes into one model file.

    The output appears only when it is whole, and a file already there stays until then. The same
    inputs and options give the same bytes, whatever the threads, memory or scheduler.

    Args:
        inputs: The path of a file, folder or archive, a trimesh object, a numpy array, a `Model`
            or a `TreeletBuilder`, or a list of them. All share one grid, which continues that of
            the first model among them. A tuple `(vertices, faces)` is
            a mesh, and `(points, colours)` with uint8 colours is a point cloud. Paths from a
            generator or a set are sorted.
        output: The path of the `.svo` file to write.
        depth: The grid has `2**depth` cells a side, with a depth from 1 to 21. By default it is 10
            for meshes, and otherwise follows the spacing of the data.
        voxel_size: The side of a leaf voxel in world units. Without `depth`, the least depth that
            covers the input is taken.
        origin: The grid's lowest corner, as three numbers. By default it is the input's.
        treelet_size: The bytes of a treelet's slot, from "1K" to "64K". By default a model that
            is the first input keeps its own, and so it does with its attributes.
        attributes: What each voxel stores, as a sequence or as text with commas: "color", "normal",
            "ao", "contour", the name of a field or a plug-in, or an `AttributeGenerator`.
        builder: How to treat the input where its format leaves that open: "triangles", "points",
            "heightfield", "volume" or a plug-in's name.
        up_axis: "y" or "z", the axis that cameras treat as up. By default it is the format's own.
        threads: The most threads to use. By default there is one for each core, and a spare.
        memory: The most memory that the process may use, in bytes or as text such as "4G". It is at
            least "512M", and by default half of the machine's.
        scratch: The folder for temporary files. By default they lie beside the output.
        resume: Whether to go on with an interrupted build of the same inputs and options.
        scheduler: The address of a Dask scheduler to build on, a `distributed.Client`, which stays
            open, or "local" to start a cluster.
        iso: The value at which a volume's surface lies. By default it is chosen from the values.
        cell_size: The distance between the samples of a height field or volume, in place of the
            file's own.
        height_scale: A factor for a height field's heights, or for a volume's spacing along z.
        color_image: The path of a picture to drape over a height field.
        crs: The model's coordinate system, as a code such as "EPSG:32610", WKT, a `pyproj.CRS` or
            the path of a `.prj` file. Inputs that declare another are converted, and those that
            declare none are taken to be in this one. By default it is the first input's.
        columns: The names of a table's columns, such as "id,y,x,z", in place of its header.
        classes: The classes of points, or the labels of a volume, to keep. By default all are kept.
        region: (x0, y0, z0, x1, y1, z1) in the model's coordinates. Only what lies in this box is
            built, and the grid is chosen to fit that.
        keep_points: Whether to keep a cloud's points, which are then drawn as discs. Unless a depth
            or a size is given, the depth is the least at which nine points in ten have a cell of
            their own. It adds `radius`, and `intensity` and `classification` if an input has them.
        compare: Another model, or its path. Each leaf's distance to it is stored as `change`, which
            is positive on the side that the other's normal faces, and NaN where it has no data.
        scale: A factor for the inputs that declare no coordinate system. It is applied first.
        rotate: Degrees by which those inputs are then turned about x, y and z, in that order.
        translate: The way by which they are moved last, in the model's coordinates.
        progress: Whether to show progress bars, the files that were taken from a folder, and what
            became of points, on standard error.

    Raises:
        SvoError: An option is impossible, an input cannot be read or holds no geometry, or the
            memory or the disk is too small. The message names the file and the cause.
    """
    scratch = scratch and expanded(scratch)
    suited = attributes if isinstance(attributes, Suited) else None
    if suited:
        attributes, keep_points = _ATTRIBUTES, True
    workspace = (
        output
        if isinstance(output, MemoryWorkspace)
        else Workspace(expanded(output), scratch, is_resumable=not suited)
    )
    if color_image is not None:
        color_image = (
            expanded(color_image) if scheduler is None else Path(expanded(color_image)).absolute()
        )
    corner = None if origin is None else checked_vector(origin, "the origin")
    box = None if region is None else checked_region(region)
    options = Options(
        *(depth, voxel_size, corner, builder, up_axis, iso, cell_size, height_scale, color_image),
        crs=None if crs is None else _crs_text(crs),
        columns=None if columns is None else checked_columns(columns),
        classes=None if classes is None else checked_classes(classes),
        region=None if box is None else (vector(box[0]), vector(box[1])),
        move=Move.of(scale, rotate, translate),
        keep_points=bool(keep_points),
        is_suited=bool(suited),
    )
    forget_plugins()
    check_builder_name(builder)
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise OptionError(f"the number of threads must be at least 1, not {threads}")
    memory = default_memory() if memory is None else parse_size(memory)
    if memory < MIN_MEMORY:
        raise OptionError(
            f"a build needs {format_size(MIN_MEMORY)} of memory, not {format_size(memory)}"
        )

    check_scheduler(scheduler)
    sources = listed_inputs(inputs)
    if builder in (None, *BUILT_IN):
        sources = [
            found for each in sources for found in models_in(each, workspace.output) or [each]
        ]
    if scheduler is not None:  # workers have other working folders
        sources = [Path(name_of(each)).absolute() if is_path(each) else each for each in sources]
    if not sources:
        raise OptionError("there is no input")
    paths = [Path(name_of(source)) for source in [*sources, color_image] if is_path(source)]
    if isinstance(workspace, Workspace):
        check_output(
            workspace.output, [*paths, *(name_of(s) for s in sources if isinstance(s, Model))]
        )
    for path in paths:
        is_input = color_image is None or path != Path(color_image)
        if not (path.is_dir() and is_input and builder in (None, *BUILT_IN)):
            check_input(path)
    name = name_of(sources[0]) + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")

    with contextlib.ExitStack() as stack:
        sources = [
            stack.enter_context(Model(name_of(s))) if _is_model(s, builder) else s for s in sources
        ]
        first = next((each for each in sources if isinstance(each, Model)), None)
        if first and first is sources[0]:
            attributes = first.attributes if attributes is _ATTRIBUTES else attributes
            if treelet_size is _TREELET_SIZE:
                treelet_size = first.info()["treelet_size"]
        sources.sort(key=lambda each: each is not first)  # so that its coordinates are the model's
        description = file_of(first).description if first else None
        if suited and not first:
            attributes = [*_ATTRIBUTES, "contour"]
        generators = choose_generators(
            attributes, description, len(sources) == 1 and classes is None
        )
        if keep_points:
            generators = with_built_in(generators, RadiusGenerator(), "--keep-points")
        if compare is not None:
            change = ChangeGenerator(_compared(compare, workspace, stack))
            if description and description.notes.has_change:
                generators = [each for each in generators if each.attribute.name != "change"]
            generators = with_built_in(generators, change, "--compare")
        slot_bytes = parse_size(treelet_size)
        check_slots(slot_bytes, [generator.attribute for generator in generators])
        stack.enter_context(workspace)
        aliases = stack.enter_context(aliased_paths())
        resources = stack.enter_context(
            open_resources(
                workspace.destination, workspace.scratch, threads, memory, scheduler, progress
            )
        )
        read = Inputs(options, frozenset(s for g in generators for s in g.samples), resources)
        stack.enter_context(_blaming_changes(read))
        with ticking("finding and unpacking files", None, progress):
            expanded_sources = Expansion(options, resources, aliases).expand(sources)
        read.read(expanded_sources)
        stamps = read.stamps
        if isinstance(workspace, Workspace):
            check_output(workspace.output, stamps)
        check_unchanged(stamps)
        read.check(name)
        if suited:
            lasting = (path for path in stamps if not path.is_relative_to(workspace.scratch))
            suited.stamps = {path: stamps[path] for path in lasting}
        stack.enter_context(compiling_ahead(stages_of(read.geometry), resources.limits.spare_cores))
        if compare is not None:
            change.relate(read.notes, read.geometry.bounds(name), name)
            read.digest.add_values(file_of(change.other).digest)
        with ticking("choosing the grid", None, progress):
            plan = make_plan(name, read, generators, slot_bytes, resources)
        Manager(name, read, plan, workspace, resources).run(resume)


def voxelize(inputs: object, **options: Any) -> Model:
    """Convert inputs as `svo.build` does, but into a model in memory. It leaves no file.

    Args:
        inputs: As for `svo.build`.
        **options: The keywords of `svo.build`, except for `resume`.

    Returns:
        The model, which can be drawn, read, pickled and given to `svo.build` like any other.

    Raises:
        SvoError: As for `svo.build`, or the model would not fit in `memory`.
    """
    if options.get("resume"):
        raise OptionError("a model in memory cannot be resumed; use svo.build")
    scratch = options.get("scratch")
    workspace = MemoryWorkspace(scratch and expanded(scratch))
    build(inputs, cast(PathLike, workspace), **options)
    return model_in_memory(workspace.data)


@contextlib.contextmanager
def _blaming_changes(inputs: Inputs) -> Iterator[None]:
    """An input that changes under its reader looks damaged in any number of ways."""
    try:
        yield
    except SvoError:
        check_unchanged(inputs.stamps)
        raise


def _compared(other: object, workspace: object, stack: contextlib.ExitStack) -> Model:
    if not (isinstance(other, Model) or is_path(other)):
        raise OptionError(f"compare must be a model or its path, not {type(other).__name__}")
    if isinstance(workspace, Workspace):
        check_output(workspace.output, [name_of(other)])
    return other if isinstance(other, Model) else stack.enter_context(Model(name_of(other)))


def _is_model(source: object, builder: str | None) -> bool:
    """Whether an input is the path of a model that no plug-in is to read."""
    if (
        not is_path(source)
        or builder not in (None, *BUILT_IN)
        or not os.path.isfile(name_of(source))
    ):
        return False
    with open(name_of(source), "rb") as file:
        return file.read(len(MAGIC)) == MAGIC and not find_builder(None, Path(name_of(source)))


def _crs_text(crs: object) -> str:
    text = (
        name_of(crs) if is_path(crs) else f"EPSG:{crs}" if isinstance(crs, Integral) else str(crs)
    )
    if not text.lower().endswith((".prj", ".wkt")):
        return text
    check_input(path := Path(expanded(text)))
    return read_text(path).strip()
