"""Folders and archives as inputs."""

import gzip
import io
import tarfile
import zipfile

import pytest

import svo
from support.files import TEXT_MESHES, rows, zipped
from support.models import warned
from support.surveys import sheet, write_las
from svo.builders.ingest import archives

TILES = {f"tiles/{k}.xyz": rows(sheet(origin=(20 * k, 0, 0))) for k in range(3)}
CLUTTER = {"readme.txt": "Three tiles.", "__MACOSX/tiles/._0.xyz": "\0\5", "tiles/.DS_Store": "\0"}


def test_folders_and_archives_give_the_model_of_their_files(build):
    expected = build([build.write(f"survey/{name}", text) for name, text in TILES.items()])
    for name, text in CLUTTER.items():
        build.write(f"survey/{name}", text)
    with tarfile.open(build.folder / "a.tar.gz", "w:gz") as tar:
        tar.add(build.folder / "survey", "survey")
    inputs = [
        build.folder / "survey",
        build.folder / "a.tar.gz",
        build.write("a.zip", zipped(TILES | CLUTTER)),
        build.write("b.zip", zipped({f"{n}.zip": zipped({n: text}) for n, text in TILES.items()})),
        build.write("a.xyz.gz", gzip.compress("".join(TILES.values()).encode())),
    ]
    for each in inputs:
        assert build(each).same_as(expected), each


def test_a_folder_of_several_kinds_builds_one_and_says_so(build):
    build.write("site/control.csv", "0,0,0\n900,900,900\n")
    write_las(build.folder / "site/a.laz", sheet())
    with warned("site: it holds several kinds .* like a.laz are built, and 1 like control.csv"):
        assert build(build.folder / "site").spans((0, 0, 0), (19, 19, 19))
    with pytest.raises(svo.SvoError, match="empty: it holds no file of a kind that can be read"):
        build(build.write("empty/notes.md", "Nothing.").parent)


def test_messages_name_the_file_within_its_archive(build):
    with pytest.raises(svo.SvoError, match=r"a\.zip[/\\]in[/\\]b\.ply: "):
        build.file("a.zip", zipped({"in/b.ply": TEXT_MESHES["ply"][:-20]}))
    for name, content in {
        "b.zip": zipped(TILES)[:-40],
        "b.xyz.gz": gzip.compress(b"1 2 3")[:-6],
    }.items():
        with pytest.raises(svo.SvoError, match=rf"{name}: cannot read"):
            build.file(name, content)


def test_nothing_is_written_outside_the_scratch_folder(build):
    names = "../../../../up.xyz", f"{build.folder}/absolute.xyz", "..\\..\\..\\back.xyz"
    path = build.write("a.zip", zipped(dict.fromkeys(names, "0 0 0\n1 1 1\n")))
    with tarfile.open(build.folder / "b.tar", "w") as tar:
        link = tarfile.TarInfo("out")
        link.type, link.linkname = tarfile.SYMTYPE, str(build.folder)
        tar.addfile(link)
        member = tarfile.TarInfo("out/linked.xyz")
        member.size = 6
        tar.addfile(member, io.BytesIO(b"2 2 2\n"))
    (scratch := build.folder / "one/two/three").mkdir(parents=True)
    assert len(build([path, build.folder / "b.tar"], scratch=scratch, depth=3).cells) == 3
    files = {each.name for each in build.folder.rglob("*") if each.is_file()}
    assert files == {"a.zip", "b.tar", "model.svo"}


def test_the_unpacked_size_is_bounded(build, monkeypatch):
    monkeypatch.setattr(archives, "FREE_BYTES", 1 << 20)
    text = b"0 0 0\n" * (1 << 20)
    for name, content in {
        "a.xyz.gz": gzip.compress(text),
        "a.zip": zipped({"a.xyz": text}),
    }.items():
        with pytest.raises(svo.SvoError, match=f"{name}: it unpacks to over"):
            build.file(name, content)
    content = b"0 0 0\n"
    for name in ("a.xyz", "1.zip", "2.zip", "3.zip"):
        content = zipped({name: content})
    with pytest.raises(svo.SvoError, match="nested over 3 deep"):
        build.file("b.zip", content)


def test_a_zip_of_too_many_files_is_refused_from_its_directory(build, monkeypatch):
    monkeypatch.setattr("svo.builders.ingest.archives.MAX_MEMBERS", 3)
    with zipfile.ZipFile(path := build.folder / "a.zip", "w") as archive:
        for name in "abcd":
            archive.writestr(f"{name}.xyz", "content")
    path.write_bytes(path.read_bytes().replace(b"content", b"damaged"))  # so none can be unpacked
    with pytest.raises(svo.SvoError, match=r"a\.zip: it holds over 3 files"):
        build(path)


def test_the_command_says_which_files_it_took_from_a_folder(build, capsys):
    for name in ("scan.obj", "parts/collision_vhacd.obj"):
        build.write(f"download/{name}", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    build(build.folder / "download", depth=2, progress=True)
    assert "collision_vhacd.obj, scan.obj\n" in capsys.readouterr().err
