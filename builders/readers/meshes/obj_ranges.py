"""Parsing one range of an OBJ file, without knowing how many vertices come before it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from svo.builders.readers.meshes.obj_plain import Statements, plain_statements
from svo.builders.readers.text.lines import MAX_LINE_BYTES, Lines, TextRange, decode_name
from svo.builders.readers.text.tokens import WHOLE, Tokens, parse_integer, ranges, tokenize, word
from svo.builders.scratch.store import Store, Stored
from svo.builders.sources.colors import greatest
from svo.compiled.jit import at, jit, widen
from svo.errors import InputError

MAX_MALFORMED = 32
KINDS = "v", "vt", "vn"
# A stored corner is the file's own positive index, which counts from 1, or 0 if it has none. A
# negative index is stored as its distance from the range's first such vertex, plus this.
RELATIVE = -(1 << 61)

_OPTIONAL = {"rgb": "position", "vt": "v", "vn": "v"}  # columns that plain text may leave empty
_SLASH = ord("/")
_CONTINUED = re.compile(rb"(?m)^(?:[fvlp][ \t].*?\\[ \t]*\n)(?:.*?\\[ \t]*\n)*+.*")


@dataclass
class Parsed:
    """What a range holds. Its faces name materials by their place in `materials`, from 1.

    Those before its first `usemtl` have 0, for the material with which the range before it ended.
    If all have the same, it is stored only once.
    """

    tables: list[Stored] = field(default_factory=list)  # of each of KINDS
    faces: Stored = field(default_factory=dict)  # `counts` and `material`, and corners by KINDS
    defined: np.ndarray = field(default_factory=lambda: np.zeros(3, np.int64))  # of each of KINDS
    libraries: list[str] = field(default_factory=list)
    materials: list[str] = field(default_factory=list)
    used_materials: list[int] = field(default_factory=list)
    most_corners: int = 0  # of any statement; 1 if there are only points
    greatest_color: float | None = None
    malformed: dict[int, InputError] = field(default_factory=dict)  # by vertex of this range
    has_free_forms: bool = False
    reaches_back: int = 0  # how many vertices before the range its negative indices need


def parse_range(text: TextRange, store: Store, vertices_before: int | None = None) -> Parsed:
    """Parse and store a range. Given the vertices before it, negative indices are checked too."""
    parser = _Parser(vertices_before)
    for lines in _joined(text.lines()):
        if plain := plain_statements(lines.data):
            parser.take(plain, lines.data)
        else:
            parser.parse(tokenize(text.path, lines))
    return parser.finish(store)


def _joined(chunks: Iterator[Lines]) -> Iterator[Lines]:
    """Join statements that go on after a backslash, keeping the number of lines."""

    def join(statement: re.Match[bytes]) -> bytes:
        text = statement[0]
        return text.replace(b"\\", b" ").replace(b"\n", b" ") + b"\n" * text.count(b"\n")

    held = None
    for lines in chunks:
        held = held._replace(data=held.data + lines.data) if held else lines
        if b"\\" not in held.data:
            yield held
            held = None
        elif not held.data.rstrip(b" \t\n").endswith(b"\\") or len(held.data) > 8 * MAX_LINE_BYTES:
            yield held._replace(data=_CONTINUED.sub(join, held.data))
            held = None
    if held:
        yield held


class _Parser:
    def __init__(self, vertices_before: int | None) -> None:
        self._vertices_before, self._result = vertices_before, Parsed()
        self._parts: defaultdict[str, list[np.ndarray]] = defaultdict(list)

    def take(self, plain: Statements, data: bytes) -> None:
        columns, result = plain._asdict(), self._result
        names = [(faces, _argument(data, end)) for faces, end in columns.pop("names").tolist()]
        spans = np.diff([0, *(faces for faces, _ in names if faces >= 0), len(plain.counts)])
        numbers = len(result.materials) + np.arange(len(spans), dtype=np.int32)
        result.materials += [name for faces, name in names if faces >= 0]
        result.libraries += [name for faces, name in names if faces < 0 and name]
        self._keep(**columns, material=numbers.repeat(spans))
        result.defined += len(plain.position), len(plain.uv), len(plain.normal)

    def parse(self, tokens: Tokens) -> None:
        firsts, counts = tokens.starts[:-1], tokens.counts
        if len(numbers := firsts[tokens.kinds[firsts] >= WHOLE]):
            raise tokens.error(numbers[0], "a statement must begin with a keyword such as v or f")
        keywords = tokens.words[firsts]
        self._result.has_free_forms |= bool(np.isin(keywords, [word("surf"), word("curv")]).any())
        v, vt, vn = definitions = [np.flatnonzero(keywords == word(name)) for name in KINDS]
        colors, uvs = np.full((len(v), 3), np.nan, np.float32), np.zeros((len(vt), 2), np.float32)
        colors[counts[v] >= 7] = tokens.table(v[counts[v] >= 7], 4, 3)
        uvs[:, :1] = tokens.table(vt, 1, 1)
        uvs[counts[vt] >= 3, 1:] = tokens.table(vt[counts[vt] >= 3], 2, 1)
        normals = tokens.table(vn, 1, 3).astype(np.float32)
        self._keep(position=self._positions(tokens, v), rgb=colors, uv=uvs, normal=normals)

        known = len(self._result.materials)
        switches = self._note_materials(tokens, keywords)
        for name in ("f", "l", "p"):
            rows = np.flatnonzero(keywords == word(name))
            sizes = counts[rows] - 1
            material = known + np.searchsorted(switches, rows).astype(np.int32)
            corners = self._corners(tokens, rows, sizes, definitions)
            if name == "l":  # each corner with the one before it
                segments = np.maximum(sizes - 1, 0)
                ends = ranges(np.cumsum(sizes) - sizes + 1, segments)
                corners = corners[:, np.column_stack([ends - 1, ends]).ravel()]
                material, sizes = material.repeat(segments), np.full(len(ends), 2, np.int32)
            elif name == "p":
                material, sizes = material.repeat(sizes), np.ones(sizes.sum(), np.int32)
            self._keep(**dict(zip(KINDS, _narrowed(corners), strict=True)))
            self._keep(material=material, counts=sizes)
        self._result.defined += len(v), len(vt), len(vn)

    def finish(self, store: Store) -> Parsed:
        result = self._result
        for name, beside in _OPTIONAL.items():
            parts = self._parts[name]
            if any(map(len, parts)):
                for k, other in enumerate(self._parts[beside]):
                    if len(parts[k]) < len(other):
                        parts[k] = np.full(
                            other.shape, np.nan if name == "rgb" else 0, parts[k].dtype
                        )
        whole = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        vertices = {"position": whole["position"]}
        if np.isfinite(whole["rgb"]).any():
            vertices["rgb"], result.greatest_color = whole["rgb"], greatest(whole["rgb"])
        tables = vertices, {"uv": whole["uv"]}, {"normal": whole["normal"]}
        result.tables = [
            store.put(t) if count else {} for t, count in zip(tables, result.defined, strict=True)
        ]
        if len(whole["v"]):
            material = whole["material"]
            material = material[:1].copy() if material.min() == material.max() else material
            faces = {"counts": whole["counts"], "material": material}
            result.faces = store.put(faces | {k: whole[k] for k in KINDS if whole[k].any()})
            result.used_materials = np.flatnonzero(np.bincount(material)).tolist()
            result.most_corners = int(whole["counts"].max())
        return result

    def _keep(self, **parts: np.ndarray) -> None:
        for name, part in parts.items():
            self._parts[name].append(part)

    def _positions(self, tokens: Tokens, rows: np.ndarray) -> np.ndarray:
        """Return the vertices. One that cannot be read is an error only if it is used."""
        places, malformed = tokens.places(rows, 1, 3), self._result.malformed
        for row in np.unique(np.flatnonzero(tokens.kinds.take(places) < WHOLE) // 3):
            try:
                tokens.numbers(places[row])
            except InputError as error:
                if len(malformed) >= MAX_MALFORMED:
                    raise next(iter(malformed.values())) from None
                malformed[int(self._result.defined[0] + row)] = error
        return tokens.values.take(places)

    def _note_materials(self, tokens: Tokens, keywords: np.ndarray) -> np.ndarray:
        """Note the libraries and materials that are named, and return the rows that switch."""

        def argument(row: int) -> str:
            first, last = tokens.starts[row], tokens.starts[row + 1] - 1
            return _argument(tokens.lines.data, tokens.spans[first, 1]) if last > first else ""

        libraries, switches = (np.flatnonzero(keywords == word(w)) for w in ("mtllib", "usemtl"))
        self._result.libraries += filter(None, map(argument, libraries.tolist()))
        self._result.materials += map(argument, switches.tolist())
        return switches

    def _corners(
        self, tokens: Tokens, rows: np.ndarray, sizes: np.ndarray, definitions: list[np.ndarray]
    ) -> np.ndarray:
        """Return the corners of these statements as (3, n), by KINDS."""
        corners, result = np.zeros((3, sizes.sum()), np.int64), self._result
        _parse_corners(
            np.frombuffer(tokens.lines.data, np.uint8), tokens.spans, tokens.starts, rows, corners
        )
        is_bad = corners[0] == 0
        if corners.min(initial=0) < 0:
            before = result.defined[:, None] + [np.searchsorted(each, rows) for each in definitions]
            from_start = corners + before.repeat(sizes, axis=1)
            result.reaches_back = max(result.reaches_back, -int(from_start[0].min()))
            if self._vertices_before is not None:
                is_bad |= from_start[0] < -self._vertices_before
            corners = np.where(corners < 0, from_start + RELATIVE, corners)
        if is_bad.any():
            token = ranges(tokens.starts[rows] + 1, sizes)[is_bad.argmax()]
            raise tokens.error(
                token, f"the face's corner {tokens.text(token)[:40]!r} names no vertex"
            )
        return corners


def _argument(data: bytes, start: int) -> str:
    """Return the rest of a line without its comment."""
    text = decode_name(data[start : data.index(b"\n", start)])
    return re.split(r"\s#(?:\s|$)", text)[0].strip()


def _narrowed(corners: np.ndarray) -> np.ndarray:
    return (
        corners.astype(np.int32)
        if 0 <= corners.min(initial=0) <= corners.max(initial=0) < 1 << 31
        else corners
    )


@jit
def _parse_corners(
    data: np.ndarray, spans: np.ndarray, starts: np.ndarray, rows: np.ndarray, corners: np.ndarray
) -> None:
    """Read each `v`, `v/vt`, `v//vn` or `v/vt/vn` of these rows. A malformed one gets a v of 0."""
    count = 0
    for row in rows:
        for token in range(starts[at(row)] + 1, starts[at(row + 1)]):
            place, end = widen(spans[at(token), 0]), widen(spans[at(token), 1])
            for k in range(3):
                corners[k, at(count)], place = parse_integer(data, place, end)
                if place == end or data[at(place)] != _SLASH:
                    break
                place += 1
            if place != end:
                corners[0, count] = 0
            count += 1
