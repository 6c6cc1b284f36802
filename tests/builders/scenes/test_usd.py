"""USD stages that usd-core writes."""

import numpy as np
import pytest

import svo
from support.files import png
from support.models import BLUE, GREEN, RED, warned
from support.reference import linear
from support.scenes import BRICK, SQUARE

Gf, Sdf, Usd, UsdGeom, UsdShade, UsdSkel, UsdUtils = (
    pytest.importorskip(f"pxr.{name}")
    for name in ("Gf", "Sdf", "Usd", "UsdGeom", "UsdShade", "UsdSkel", "UsdUtils")
)
TYPES = Sdf.ValueTypeNames


@pytest.fixture
def stage():
    return Usd.Stage.CreateInMemory()


@pytest.fixture
def built(build, stage):
    def save_and_build(name="a.usdc", depth=5):
        stage.GetRootLayer().Export(str(build.folder / name))
        return build(build.folder / name, depth=depth)

    return save_and_build


def square(stage, path, counts=(4,), indices=(0, 1, 2, 3)):
    mesh = UsdGeom.Mesh.Define(stage, path)
    mesh.CreatePointsAttr(SQUARE.tolist())
    mesh.CreateFaceVertexCountsAttr(list(counts))
    mesh.CreateFaceVertexIndicesAttr(list(indices))
    uvs = UsdGeom.PrimvarsAPI(mesh).CreatePrimvar("st", TYPES.TexCoord2fArray, "vertex")
    uvs.Set(SQUARE[:, :2].tolist())
    return mesh


def paint(target, color=None, file=None):
    prim = target.GetPrim()
    stage, path = prim.GetStage(), prim.GetPath().AppendChild("paint")

    def shader(name, kind):
        made = UsdShade.Shader.Define(stage, path.AppendChild(name))
        made.CreateIdAttr(kind)
        return made

    material, surface = UsdShade.Material.Define(stage, path), shader("top", "UsdPreviewSurface")
    material.CreateSurfaceOutput().ConnectToSource(surface.ConnectableAPI(), "surface")
    diffuse = surface.CreateInput("diffuseColor", TYPES.Color3f)
    if file:
        texture, reader = shader("map", "UsdUVTexture"), shader("uv", "UsdPrimvarReader_float2")
        reader.CreateInput("varname", TYPES.String).Set("st")
        texture.CreateInput("file", TYPES.Asset).Set(file)
        texture.CreateInput("st", TYPES.Float2).ConnectToSource(reader.ConnectableAPI(), "result")
        diffuse.ConnectToSource(texture.ConnectableAPI(), "rgb")
    else:
        diffuse.Set(Gf.Vec3f(*linear(color)))
    UsdShade.MaterialBindingAPI.Apply(prim).Bind(material)
    return surface


@pytest.mark.parametrize(("name", "up"), [("a.usda", "Y"), ("a.usdc", "Z"), ("a.usd", "Z")])
def test_instances_and_up_axis(build, built, stage, name, up):
    UsdGeom.SetStageUpAxis(stage, up)
    stage.CreateClassPrim("/tile")
    square(stage, "/tile/mesh")
    for k, color in enumerate([BRICK, BLUE]):
        copy = UsdGeom.Xform.Define(stage, f"/copy{k}")
        copy.AddTranslateOp().Set((0, 0, k / 2))
        instance = stage.DefinePrim(f"/copy{k}/instance")
        instance.GetReferences().AddInternalReference("/tile")
        instance.SetInstanceable(True)
        paint(copy, color)
    voxels = built(name)
    assert len(voxels.cells) == 2048 and build.info["up_axis"] == up.lower()
    assert (voxels.near((0, 0, 0)), voxels.near((0, 0, 0.5))) == (BRICK, BLUE)


def test_a_point_instancer(built, stage):
    instancer = UsdGeom.PointInstancer.Define(stage, "/many")
    tile = square(stage, "/many/tile")
    tile.AddScaleOp().Set((2, 1, 1))
    tile.CreateDisplayColorAttr([Gf.Vec3f(*linear(BRICK))])
    instancer.CreatePrototypesRel().AddTarget(tile.GetPath())
    instancer.CreateProtoIndicesAttr([0, 0, 0])
    instancer.CreatePositionsAttr([(5, 0, 0), (5, 0, 1), (5, 0, 9)])
    instancer.CreateInvisibleIdsAttr([2])
    voxels = built()
    assert voxels.spans((5, 0, 0), (7, 1, 1)) and voxels.colors == {BRICK}


def test_a_texture_beside_the_file_and_in_a_package(build, built, stage):
    picture = build.write("maps/t.png", png([[RED] * 8] * 4 + [[BLUE] * 8] * 4))
    paint(square(stage, "/mesh"), file="./maps/t.png")
    voxels = built(depth=3)
    assert (voxels.near((0.5, 0.75, 0)), voxels.near((0.5, 0.25, 0))) == (RED, BLUE)
    UsdUtils.CreateNewUsdzPackage(str(build.folder / "a.usdc"), str(build.folder / "a.usdz"))
    picture.unlink()
    assert build(build.folder / "a.usdz", depth=3).same_as(voxels)
    with warned(r"t\.png"):
        built()


def test_subsets_and_what_is_not_drawn(built, stage):
    mesh = square(stage, "/mesh", (3, 3), (0, 1, 2, 0, 2, 3))
    paint(mesh, RED)
    paint(UsdShade.MaterialBindingAPI(mesh).CreateMaterialBindSubset("half", [1]), GREEN)
    hidden, guide, clear = (square(stage, f"/{name}") for name in ("hidden", "guide", "clear"))
    hidden.CreateVisibilityAttr("invisible")
    guide.CreatePurposeAttr("guide")
    paint(clear, BLUE).CreateInput("opacity", TYPES.Float).Set(0)
    for each in (hidden, guide, clear):
        each.AddTranslateOp().Set((0, 0, 0.5))
    voxels = built()
    assert len(voxels.cells) == 1024
    assert (voxels.near((1, 0, 0)), voxels.near((0, 1, 0))) == (RED, GREEN)


@pytest.mark.parametrize("axis", "XYZ")
def test_plain_solids_fill_the_extents_that_usd_computes(built, stage, axis):
    for kind in {"X": ["Cylinder", "Plane"], "Y": ["Cone", "Plane"]}.get(axis, ["Capsule", "Cube"]):
        stage.RemovePrim("/solid")
        prim = stage.DefinePrim("/solid", kind)
        for name, value in {"axis": axis, "height": 5.0, "width": 3.0}.items():
            if attribute := prim.GetAttribute(name):
                attribute.Set(value)
        extent = UsdGeom.Boundable.ComputeExtentFromPlugins(UsdGeom.Boundable(prim), 0)
        assert built().spans(*np.array(extent)), kind


def test_a_skeleton_poses_its_mesh(built, stage):
    UsdSkel.Root.Define(stage, "/rig")
    skeleton, still = UsdSkel.Skeleton.Define(stage, "/rig/bones"), Gf.Matrix4d(1)
    skeleton.CreateJointsAttr(["bone"])
    skeleton.CreateBindTransformsAttr([still])
    skeleton.CreateRestTransformsAttr([Gf.Matrix4d(1).SetTranslate((3, 0, 0))])
    binding = UsdSkel.BindingAPI.Apply(square(stage, "/rig/mesh").GetPrim())
    binding.CreateSkeletonRel().AddTarget(skeleton.GetPath())
    binding.CreateJointIndicesPrimvar(False, 1).Set([0] * 4)
    binding.CreateJointWeightsPrimvar(False, 1).Set([1] * 4)
    assert built().spans((3, 0, 0), (4, 1, 0))


def test_what_is_left_out_is_named(build, built, stage):
    square(stage, "/mesh")
    stage.DefinePrim("/hair", "BasisCurves")
    stage.DefinePrim("/far").GetReferences().AddReference("gone.usda")
    with warned(r"gone\.usda", "BasisCurves"):
        built()
    with pytest.raises(svo.SvoError, match=r"b\.usdc: it is no valid USD file[^\n]*$"):
        build.file("b.usdc", (build.folder / "a.usdc").read_bytes()[:200])


@pytest.mark.parametrize(
    ("kind", "weight"), [("standard_surface", "base"), ("open_pbr_surface", "base_weight")]
)
def test_the_base_of_materialx_surfaces(build, built, stage, kind, weight):
    surface = paint(square(stage, "/mesh"), RED)
    material = UsdShade.Material(surface.GetPrim().GetParent())
    material.GetPrim().RemoveProperty("outputs:surface")
    material.CreateSurfaceOutput("mtlx").ConnectToSource(surface.ConnectableAPI(), "out")
    surface.GetIdAttr().Set(f"ND_{kind}_surfaceshader")
    surface.CreateInput(weight, TYPES.Float).Set(0.5)
    (base := surface.CreateInput("base_color", TYPES.Color3f)).Set(Gf.Vec3f(*2 * linear(BRICK)))
    assert built().colors == {BRICK}

    build.write("t.png", png([[RED] * 8] * 4 + [[BLUE] * 8] * 4))
    image = UsdShade.Shader.Define(stage, material.GetPath().AppendChild("image"))
    image.CreateIdAttr("ND_tiledimage_color3")
    image.CreateInput("file", TYPES.Asset).Set("t.png")
    image.CreateInput("uvtiling", TYPES.Float2).Set((1, 2))
    base.ConnectToSource(image.ConnectableAPI(), "out")
    surface.GetInput(weight).Set(1)
    voxels = built("b.usda")
    assert [voxels.near((0.5, y / 8, 0)) for y in (1, 3, 5, 7)] == [BLUE, RED] * 2
    image.GetIdAttr().Set("ND_noise2d_color3")
    with warned("ND_noise2d_color3 is left grey"):
        built("c.usda")
