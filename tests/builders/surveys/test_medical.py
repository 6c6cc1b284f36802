"""DICOM, MetaImage, slices, patient frames and labels."""

import numpy as np
import pytest
from PIL import Image

import svo
from support.models import voxels_of, warned
from svo.model import file_of
from svo.render.modes import named_codes

sitk, nibabel, nrrd, tifffile = map(
    pytest.importorskip, ("SimpleITK", "nibabel", "nrrd", "tifffile")
)
X, Y, Z = np.ogrid[:24, :24, :24]


def ball(centre=(12, 8, 10), radius=4.2):
    """A mask that is indexed [x, y, z], and whose surface is 9 samples wide."""
    return ((X - centre[0]) ** 2 + (Y - centre[1]) ** 2 + (Z - centre[2]) ** 2 < radius**2).astype(
        "u1"
    )


def is_ball(voxels, centre=(12, 8, 10), radii=4.5):
    return voxels.spans(np.subtract(centre, radii), np.add(centre, radii))


def write_dicom(path, pixels, position, series="1.2.3", orientation=(1, 0, 0, 0, 1, 0), **tags):
    pydicom = pytest.importorskip("pydicom")
    file = pydicom.Dataset()
    file.SOPClassUID, file.SOPInstanceUID = pydicom.uid.CTImageStorage, pydicom.uid.generate_uid()
    file.Modality, file.SeriesInstanceUID, file.PixelSpacing = "CT", series, [1, 1]
    file.ImagePositionPatient, file.ImageOrientationPatient = list(position), list(orientation)
    file.RescaleSlope, file.RescaleIntercept = 2, -1000
    file.set_pixel_data(np.ascontiguousarray(pixels, "u2"), "MONOCHROME2", 16)
    file.update(tags)
    path.parent.mkdir(exist_ok=True)
    file.save_as(path, enforce_file_format=True)


def write_nifti(path, values, affine=None, unit="mm"):
    image = nibabel.Nifti1Image(values, np.eye(4) if affine is None else affine)
    image.header.set_xyzt_units(unit)
    image.to_filename(path)
    return path


def test_dicom_slices_are_ordered_and_placed_by_their_positions(build):
    for z, name in enumerate(np.random.default_rng(0).permutation(24)):
        if z != 10:  # a missing slice must not shorten the ball
            write_dicom(build.folder / f"ct/IM{name}", 1e3 * ball()[..., z].T, (4, 20, 32 + z))
    assert is_ball(build(build.folder / "ct", iso=0, depth=6), (16, 28, 42))
    assert (build.info["patient_axes"], build.info["unit"]) == ("LPS", 1e-3)
    write_dicom(build.folder / "ct/scout", np.ones((8, 8)), (0, 0, 0), "1.2.4")
    with warned("there are 2 series"):
        assert is_ball(build(sorted((build.folder / "ct").iterdir()), iso=0, depth=6), (16, 28, 42))


def test_sagittal_dicom_and_damaged_files(build):
    for x in range(24):
        pixels = 1e3 * ball()[x, :, ::-1].T
        write_dicom(
            build.folder / f"mr/{x}.dcm", pixels, (x, 0, 23), orientation=(0, 1, 0, 0, 0, -1)
        )
    assert is_ball(build(build.folder / "mr", iso=0, depth=6))
    with pytest.raises(svo.SvoError, match=r"^\S*a.dcm: [^\n]*damaged[^\n]*$"):
        build.file("a.dcm", (build.folder / "mr/0.dcm").read_bytes()[:200])


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_folder_of_slices(build, suffix):
    (folder := build.folder / "slices").mkdir()
    for z in range(24):
        Image.fromarray(255 * ball()[..., z].T).save(folder / f"s{z}.{suffix}")
    assert is_ball(build(folder, builder="volume", depth=6))
    assert is_ball(build(sorted(folder.iterdir()), iso=127.5, depth=6))
    with warned("and 23 more: .*--builder volume or --iso"):
        build(folder, depth=4)
    Image.new("L", (5, 5)).save(folder / f"s24.{suffix}")
    with pytest.raises(svo.SvoError, match=rf"s24.{suffix}: it is 5 x 5"):
        build(folder, builder="volume")


def test_one_scan_in_several_frames_and_units_is_one_ball(build):
    image = sitk.GetImageFromArray(ball().T)
    image.SetOrigin((4, 20, 32))
    paths = [build.folder / f"a.{suffix}" for suffix in ("nii.gz", "nrrd", "mha", "mhd")]
    for path in paths:
        sitk.WriteImage(image, path, useCompression=path.suffix == ".mha")
    affine = np.diag([1e-3, 1e-3, 1e-3, 1]) @ nibabel.load(paths[0]).affine
    paths.append(write_nifti(build.folder / "m.nii", ball(), affine, "meter"))
    assert is_ball(build(paths, depth=6), (-16, -28, 42)) and build.info["patient_axes"] == "RAS"
    assert is_ball(build(paths[::-1], depth=6), (-0.016, -0.028, 0.042), 0.0045)
    assert is_ball(build([paths[1], paths[0]], depth=6), (16, 28, 42))
    with pytest.raises(svo.SvoError, match=r"b.mha: .*(cut short|cannot read)"):
        build.file("b.mha", paths[2].read_bytes()[:-30])


def test_samples_are_not_taken_for_a_long_line_of_the_header(build):
    image = sitk.GetImageFromArray(np.pad(ball().T, [(0, 190)] * 3))
    sitk.WriteImage(image, build.folder / "a.mha")
    assert is_ball(build(build.folder / "a.mha", iso=0.5, depth=6))


def test_the_finest_spacing_sets_the_depth(build):
    values = np.ones((4, 4, 400), "u1")
    build(write_nifti(build.folder / "a.nii.gz", values, np.diag([1, 1, 5, 1])))
    assert build.info["voxel_size"] <= 1


def test_every_label_is_kept_with_its_own_colour(build):
    centres = {1: (5, 5, 5), 2: (14, 5, 5), 200: (12, 16, 16)}  # the first two touch
    path = write_nifti(build.folder / "a.nii.gz", sum(k * ball(c) for k, c in centres.items()))
    voxels = build(path, attributes="color,label", depth=7)
    assert set(voxels["label"].tolist()) == set(centres) and len(voxels.colors) >= 3
    for label, centre in centres.items():
        own = voxels["label"] == label
        assert np.abs(voxels.centres[own].mean(axis=0) - centre).max() < 0.3
        assert len(np.unique(voxels["color"][own], axis=0)) == 1
    assert set(voxels_of(build.path, level=2)["label"].tolist()) == set(centres)
    assert build(path, depth=7).colors == voxels.colors
    assert is_ball(build(path, classes=[200], depth=6), centres[200])


def test_a_rounded_smooth_field_is_no_labels(build):
    values = (
        np.rint(40 - 3 * np.sqrt((X - 12) ** 2 + (Y - 12) ** 2 + (Z - 12) ** 2))
        .clip(0)
        .astype("u1")
    )
    with warned("no --iso was given"):
        assert len(build(write_nifti(build.folder / "a.nii", values), depth=5).colors) == 1


def test_the_padding_of_a_ct_scan_is_not_its_surface(build):
    radius = np.hypot(*np.ogrid[-23.5:24, -23.5:24])[..., None] + np.zeros(8)
    values = np.select([radius < 12, radius < 23], [40, -1000], -3024).astype("i2")
    values += np.random.default_rng(0).integers(0, 20, values.shape, "i2") * (radius < 23)
    with warned("no --iso was given"):
        voxels = build(write_nifti(build.folder / "a.nii.gz", values), depth=6)
    assert voxels.spans((11.5, 11.5, -0.5), (35.5, 35.5, 7.5))


def test_declared_spacings(build):
    sizes = {"PhysicalSizeX": 500, "PhysicalSizeY": 500, "PhysicalSizeZ": 0.5}
    units = {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm", "axes": "ZYX"}
    tifffile.imwrite(path := build.folder / "a.ome.tif", ball().T, metadata=sizes | units)
    assert is_ball(build(path, depth=6), (6000, 4000, 5000), 2250)
    header = {"axis mins": [0, 0, 0], "axis maxs": [23, 23, 69], "centerings": ["node"] * 3}
    nrrd.write(str(path := build.folder / "a.nrrd"), ball(), header)
    assert is_ball(build(path, depth=6), (12, 8, 30), (4.5, 4.5, 13.5))


@pytest.mark.parametrize(
    "files",
    ["LIST\n" + "".join(f"s{z:02}.raw\n" for z in range(24)), "s%02d.raw 0 23 1\n"],
    ids=["list", "pattern"],
)
def test_nrrd_with_a_file_for_each_slice(build, files):
    for z in range(24):
        build.write(f"s{z:02}.raw", ball()[..., z].T.tobytes())
    header = (
        f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 24 24 24\nencoding: raw\ndata file: {files}"
    )
    assert is_ball(build.file("a.nhdr", header, depth=6))
    (build.folder / "s07.raw").unlink()
    with pytest.raises(svo.SvoError, match=r"a.nhdr: its data file s07.raw was not found"):
        build(build.folder / "a.nhdr")


def test_the_first_of_several_layers_is_taken(build):
    layers = np.stack([ball(), ball((5, 18, 5))])
    header = {
        "kinds": ["list", *["domain"] * 3],
        "Segment0_LabelValue": "1",
        "Segment0_Color": "1 0 0",
        "Segment0_Name": "left kidney",
    }
    nrrd.write(str(path := build.folder / "a.seg.nrrd"), layers, header)
    with warned("it holds 2 layers; the first is used"):
        voxels = build(path, depth=6, attributes="color,normal,label")
    assert is_ball(voxels) and voxels.colors == {(255, 0, 0)}
    with svo.open(build.path) as model:
        assert named_codes("label", file_of(model).description) == {1: "left kidney"}

    tifffile.imwrite(
        path := build.folder / "a.ome.tif", layers.transpose(3, 0, 2, 1), metadata={"axes": "ZCYX"}
    )
    with warned("it holds 2 channels; the first is used"):
        assert is_ball(build(path, depth=6))
    with tifffile.TiffWriter(path, ome=True) as file:
        for layer in layers:
            file.write(layer.T, metadata={"axes": "ZYX"})
    with warned("it holds 2 images; the first is used"):
        assert is_ball(build(path, depth=6))


def write_frames(path, heights, slopes):
    """An enhanced CT file with slices of the ball, which holds 1000 after each frame's slope."""
    pydicom = pytest.importorskip("pydicom")

    def item(**tags):
        (made := pydicom.Dataset()).update(tags)
        return [made]

    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, int(z)]),
            PixelValueTransformationSequence=item(RescaleSlope=slope, RescaleIntercept=-1000),
        )[0]
        for z, slope in zip(heights, slopes, strict=True)
    ]
    (file,) = item(
        SOPClassUID=pydicom.uid.EnhancedCTImageStorage,
        SOPInstanceUID="1.2.9",
        Modality="CT",
        PerFrameFunctionalGroupsSequence=frames,
        SharedFunctionalGroupsSequence=item(
            PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
            PixelMeasuresSequence=item(PixelSpacing=[1, 1], SliceThickness=1),
        ),
    )
    pixels = (1 + ball().T[heights]) * (1000 / np.array(slopes))[:, None, None]
    file.set_pixel_data(np.ascontiguousarray(pixels, "u2"), "MONOCHROME2", 16)
    file.save_as(path, enforce_file_format=True)
    return path


def test_each_frame_has_its_own_place_and_slope(build):
    heights, path = np.random.default_rng(0).permutation(24), build.folder / "a.dcm"
    assert is_ball(build(write_frames(path, heights, [1, 4, 10] * 8), iso=500, depth=6))
    with warned("several slices at each place"):
        assert is_ball(build(write_frames(path, [*range(24)] * 2, [1] * 48), iso=500, depth=6))


def test_nothing_is_built_across_a_gap_but_thicker_slices_are_joined(build):
    for z in (0, 1, 2, 3, 8, 13, 18, 218, 219, 220):
        write_dicom(build.folder / f"ct/{z}.dcm", 1e3 * ball()[..., 10].T, (0, 0, z))
    with warned("slices are missing over as much as 200 mm"):
        heights = np.unique(build(build.folder / "ct", iso=0, voxel_size=0.5).centres[:, 2])
    (gap,) = np.flatnonzero(np.diff(heights) > 0.5)
    assert heights[gap : gap + 2] == pytest.approx([18, 218], abs=1)


def test_reports_indexes_and_segmentations_are_left_out_of_a_study(build):
    pydicom = pytest.importorskip("pydicom")
    for z in range(24):
        write_dicom(build.folder / f"study/{z}.dcm", 1e3 * ball()[..., z].T, (0, 0, z))
    others = {
        "dose": ({"Modality": "SR"}, "holds no image"),
        "disc": ({"DirectoryRecordSequence": []}, "is the index of a disc"),
        "mask": ({"Modality": "SEG", "Rows": 8, "BitsAllocated": 1}, "has one bit a pixel"),
    }
    for name, (tags, cause) in others.items():
        write_dicom(path := build.folder / f"study/{name}/a.dcm", np.ones((8, 8)), (0, 0, 0))
        del (file := pydicom.dcmread(path))[0x00280000:]
        file.update(tags)
        file.save_as(path)
        with pytest.raises(svo.SvoError, match=f"a.dcm: it {cause}"):
            build(path)
    with warned(*(others[name][1] for name in sorted(others))):
        assert is_ball(build(build.folder / "study", iso=0, depth=6))


def test_big_endian_dicom_of_32_bits(build):
    pydicom = pytest.importorskip("pydicom")
    for z in range(24):
        write_dicom(path := build.folder / f"ct/{z}.dcm", np.ones((24, 24)), (0, 0, z))
        file = pydicom.dcmread(path)
        file.BitsAllocated, file.BitsStored, file.HighBit = 32, 32, 31
        file.RescaleSlope, file.RescaleIntercept = 1, 0
        file.PixelData = (200_000 * ball()[..., z].T.astype(int) + 1).astype(">u4").tobytes()
        file.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRBigEndian
        list(file.iterall())  # which decodes the elements
        pydicom.dcmwrite(path, file, implicit_vr=False, little_endian=False, force_encoding=True)
    assert is_ball(build(build.folder / "ct", iso=100_000, depth=6))


def test_minc_is_refused_by_name(build):
    with pytest.raises(svo.SvoError, match=r"a\.mnc: it is a MINC volume.*mnc2nii"):
        build.file("a.mnc", b"CDF\x01" + bytes(28))
