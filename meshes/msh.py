"""Parses Gmsh's MSH formats 1, 2 and 4, as text or binary.

Gmsh's own reader believes a file's counts, and so loses cells without a word. It also merges the
groups of a format 2 file that has one elementary tag. Here each section must hold just what it
announces, and each element keeps its own group.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tdsez_fem.arrays import Array

from . import text
from .elements import ELEMENTS, Element

_OPENING = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*$", re.MULTILINE)
_NAME = re.compile(r'^\s*(?:(\d)\s+)?(\d+)\s+"(.*)"', re.MULTILINE)  # format 2.0 had no dimension


class OtherVersion(ValueError):
    """The file is of a version that only Gmsh itself may read."""

    def __init__(self, content: bytes) -> None:
        super().__init__("it is of an unknown version of the MSH format")
        self.content = content
        """The file, with its encoding and its line ends as Gmsh wants them."""


class Block(NamedTuple):
    """Elements of one type, from one of the model's curves, surfaces or volumes."""

    element_type: int
    entity: int
    groups: tuple[int, ...]
    """The tags of the physical groups that they are in."""
    nodes: Array
    """A row of node tags for each."""

    @property
    def element(self) -> Element:
        return ELEMENTS[self.element_type]


@dataclass
class Contents:
    """What a file holds, in its own numbering."""

    sections: dict[str, bytes]
    node_tags: Array = field(default_factory=lambda: np.zeros(0, int))
    positions: Array = field(default_factory=lambda: np.zeros((0, 3)))
    node_dimensions: Array = field(default_factory=lambda: np.zeros(0, int))
    """The dimension of the entity that each node lies on; 3 where the file does not say."""
    blocks: list[Block] = field(default_factory=list)
    model_dimension: int = 0
    """That of the geometry, which may exceed that of the elements; 0 if the file does not say."""
    periodic_dimensions: set[int] = field(default_factory=set)
    """Those of the entities whose meshes are copies of others'."""

    @property
    def dimension(self) -> int:
        return max((block.element.shape.dimension for block in self.blocks), default=0)

    def blocks_of(self, dimension: int) -> list[Block]:
        chosen = (block for block in self.blocks if block.element.shape.dimension == dimension)
        return sorted(chosen, key=lambda block: block.entity)

    def names(self, dimension: int) -> dict[int, str]:
        """The names of the physical groups that have one, by tag."""
        lines = map(text.decode, self.sections.get("PhysicalNames", b"").splitlines())
        entries = _NAME.findall("\n".join(lines))
        return {int(tag): name for d, tag, name in entries if d in ("", str(dimension))}


def parse(content: bytes) -> Contents:
    content = text.without_byte_order_mark(content).lstrip()
    if not content.startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        raise ValueError("it does not begin with $MeshFormat")
    header = re.search(rb"\$MeshFormat\s+(\d[.\d]*)\s+([01])\s+(\d+)", content)
    version, binary = (float(header[1]), header[2] == b"1") if header else (1.0, False)
    if not binary:
        content = text.with_unix_line_ends(content)
    contents = Contents(_sections(content))
    if not header and "MeshFormat" in contents.sections:
        raise ValueError("its $MeshFormat section must give a version, as in 4.1 0 8")
    if not (1 <= version < 3 or version in (4.0, 4.1)):
        raise OtherVersion(content)
    types = _binary_types(contents.sections["MeshFormat"], version) if binary else None
    if version < 3:
        _format_2(contents, types)
    else:
        _format_4(contents, types, version)
    if "Periodic" in contents.sections:
        contents.periodic_dimensions = set(_periodic_dimensions(contents, types, version))
    return contents


def _sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while opening := _OPENING.search(content, position):
        name = opening[1].decode()
        closing = b"$END" + opening[1] if name in ("NOD", "ELM") else b"$End" + opening[1]
        end = content.find(closing, opening.end())
        if end < 0:
            raise ValueError(
                f"it is cut short: its ${name} section has no {closing.decode()}. "
                "Copy or save it again"
            )
        if name in sections and name in ("Nodes", "Elements"):
            raise ValueError(f"it has two ${name} sections; save it again from Gmsh")
        sections[name], position = content[opening.end() + 1 : end], end + len(closing)
    return sections


def _binary_types(header: bytes, version: float) -> dict[str, str]:
    """NumPy's names for the numbers of a binary file, which shows its byte order by a 1."""
    line, _, one = header.lstrip().partition(b"\n")
    order = {b"\1\0\0\0\n": "<", b"\1\0\0\0": "<", b"\0\0\0\1\n": ">"}.get(one[:5])
    if order is None:
        raise ValueError("it is binary, but seems to have been saved or copied as text")
    size = int(line.split()[2]) if version == 4.1 else 8
    return {"int": f"{order}i4", "size": f"{order}u{size}", "real": f"{order}f8"}


class _Numbers:
    """The numbers of one section, to be taken in turn. `types` is None for a text file."""

    def __init__(self, contents: Contents, name: str, types: dict[str, str] | None) -> None:
        if name not in contents.sections:
            raise ValueError(f"it holds no cells: it has no ${name} section, and may be cut short")
        self.name, self.binary, self._types = name, types is not None, types or {}
        self._bytes, self._position = contents.sections[name], 0
        try:
            self._values = np.array([] if self.binary else self._bytes.split(), dtype=float)
        except ValueError as error:
            word = str(error).rpartition(": ")[2].removeprefix("b")
            raise ValueError(f"its ${name} section holds {word}, which is no number") from None

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        """Rows that hold so many numbers of each kind in turn, as an array for each kind."""
        if self.binary:
            row = np.dtype([("", self._types[kind], (n,)) for kind, n in columns])
            start = self._advance(rows * row.itemsize, len(self._bytes))
            records = np.frombuffer(self._bytes, row, rows, start)
            parts = [records[name] for name in row.names or ()]
        else:
            ends = np.cumsum([n for _, n in columns]).tolist()
            start = self._advance(rows * ends[-1], len(self._values))
            values = self._values[start : self._position].reshape(rows, ends[-1])
            parts = np.split(values, ends[:-1], axis=1)
        return [self._as(kind, part) for (kind, _), part in zip(columns, parts, strict=True)]

    def take(self, kind: str, count: int) -> Array:
        return self.table(count, (kind, 1))[0].ravel()

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def listed(self) -> list[int]:
        """A count, and then that many integers."""
        return self.take("int", self.one("size")).tolist()

    def heading(self) -> int:
        """The count that opens a section of format 2, which is text in a binary file too."""
        if not self.binary:
            return self.one("size")
        self._position = self._bytes.index(b"\n") + 1
        return int(self._bytes[: self._position])

    def remaining_integers(self) -> Array:
        left = (len(self._bytes) - self._position) // 4
        return self.take("int", left if self.binary else len(self._values) - self._position)

    def finish(self) -> None:
        left = (
            self._bytes[self._position :].strip() if self.binary else self._values[self._position :]
        )
        if len(left):
            raise self.miscounted("more than its counts announce")

    def miscounted(self, what: str) -> ValueError:
        return ValueError(
            f"its ${self.name} section holds {what}; correct the count, or save it again from Gmsh"
        )

    def _advance(self, amount: int, end: int) -> int:
        if not 0 <= amount <= end - self._position:
            raise self.miscounted("less than its counts announce")
        self._position += amount
        return self._position - amount

    def _as(self, kind: str, values: Array) -> Array:
        if kind == "real":
            return values.astype(float)
        if not self.binary and not np.all((values == values.round()) & np.isfinite(values)):
            raise self.miscounted("a fraction where its counts call for a whole number")
        return values.astype(np.int64)


def _node_count(element_type: int) -> int:
    if element_type not in ELEMENTS:
        raise ValueError(
            f"it has elements of Gmsh's type {element_type}, which are not supported. Use "
            "Mesh.ElementOrder = 1, 2 or 3, with Mesh.SecondOrderIncomplete = 0. If the file was "
            "edited, a count in its $Elements section may be wrong"
        )
    return ELEMENTS[element_type].nodes


def _format_2(contents: Contents, types: dict[str, str] | None) -> None:
    """A list of nodes, and a list of elements that each carry their tags. So is format 1."""
    nodes = next((n for n in ("NOD", "ParametricNodes") if n in contents.sections), "Nodes")
    numbers = _Numbers(contents, nodes, types)
    count, columns = numbers.heading(), (("int", 1), ("real", 3))
    if nodes == "ParametricNodes":
        rows = []
        for _ in range(count):
            row = numbers.table(1, *columns)
            dimension, _ = numbers.take("int", 2).tolist()  # of the entity that it lies on
            numbers.take("real", dimension % 3)  # its place on a curve or a surface
            rows.append(row)
        tags, positions = map(np.concatenate, zip(*rows, strict=True))
    else:
        tags, positions = numbers.table(count, *columns)
    numbers.finish()
    contents.node_tags, contents.positions = tags.ravel(), positions
    contents.node_dimensions = np.full(count, 3)

    numbers = _Numbers(contents, "ELM" if nodes == "NOD" else "Elements", types)
    count, values = numbers.heading(), numbers.remaining_integers()
    starts: dict[tuple[int, ...], list[int]] = {}
    for element_type, labels, start in _records(numbers, values.tolist()):
        group, entity = (*labels, 0, 0)[:2]  # any further tags tell of partitions
        starts.setdefault((element_type, entity, abs(group)), []).append(start)
    if (found := sum(map(len, starts.values()))) != count:
        raise numbers.miscounted(f"{found} elements, but its count announces {count}")
    for (element_type, entity, group), places in starts.items():
        nodes_of_each = values[np.add.outer(places, np.arange(_node_count(element_type)))]
        contents.blocks.append(Block(element_type, entity, (group,) * (group > 0), nodes_of_each))


def _records(numbers: _Numbers, values: list[int]) -> Iterator[tuple[int, list[int], int]]:
    """Each element's type, its tags, and where among the values its nodes start."""
    position = 0
    while position < len(values):
        head = values[position : position + 3]
        if len(head) < 3:
            raise numbers.miscounted("an element with too few or too many numbers")
        # Of an element's own numbers, `before` precede its tags and `between` follow them.
        if numbers.binary:  # type, count, tag count; then for each its number, tags and nodes
            (element_type, count, tags), before, between = head, 1, 0
            position += 3
        elif numbers.name == "ELM":  # number, type, two tags, node count, nodes
            element_type, count, tags, before, between = head[1], 1, 2, 2, 1
        else:  # number, type, tag count, tags, nodes
            element_type, count, tags, before, between = head[1], 1, head[2], 3, 0
        length = before + tags + between + _node_count(element_type)
        if min(count, tags) < 0 or position + count * length > len(values):
            raise numbers.miscounted("an element with too few or too many numbers")
        for _ in range(count):
            first = position + before
            yield element_type, values[first : first + tags], first + tags + between
            position += length


def _format_4(contents: Contents, types: dict[str, str] | None, version: float) -> None:
    """Entities that carry the groups, and then their nodes and their elements in blocks."""
    entities = dict(_entities(contents, types, version))
    contents.model_dimension = max((dimension for dimension, _ in entities), default=0)
    tag_kind = "size" if version == 4.1 else "int"

    def blocks(numbers: _Numbers) -> Iterator[tuple[int, int, int, int]]:
        """Each block's dimension, entity, kind and length. The caller takes its numbers."""
        for _ in range(numbers.take("size", 4 if version == 4.1 else 2)[0]):
            first, second, kind = numbers.take("int", 3).tolist()
            dimension, entity = (first, second) if version == 4.1 else (second, first)
            if not 0 <= dimension <= 3:
                raise numbers.miscounted("blocks of other lengths than its counts announce")
            yield dimension, entity, kind, numbers.one("size")
        numbers.finish()

    numbers = _Numbers(contents, "Nodes", types)
    parts = [(contents.node_tags, contents.positions, contents.node_dimensions)]
    for dimension, _, parametric, count in blocks(numbers):
        reals = "real", 3 + dimension * bool(parametric)
        if version == 4.1:
            tags, (positions,) = numbers.take("size", count), numbers.table(count, reals)
        else:
            tags, positions = numbers.table(count, ("int", 1), reals)
        parts.append((tags.ravel(), positions[:, :3], np.full(count, dimension)))
    joined = map(np.concatenate, zip(*parts, strict=True))
    contents.node_tags, contents.positions, contents.node_dimensions = joined

    numbers = _Numbers(contents, "Elements", types)
    for dimension, entity, element_type, count in blocks(numbers):
        _, nodes = numbers.table(count, (tag_kind, 1), (tag_kind, _node_count(element_type)))
        if ELEMENTS[element_type].shape.dimension != dimension:
            raise numbers.miscounted("blocks of other lengths than its counts announce")
        if count:
            whole, groups = entities.get((dimension, entity), (entity, ()))
            contents.blocks.append(Block(element_type, whole, groups, nodes))


def _entities(
    contents: Contents, types: dict[str, str] | None, version: float
) -> Iterator[tuple[tuple[int, int], tuple[int, tuple[int, ...]]]]:
    """For each (dimension, tag): the entity that it is, or is a partition of, and its groups."""
    for name in "Entities", "PartitionedEntities":
        if name not in contents.sections:
            continue
        numbers, partitioned = _Numbers(contents, name, types), name == "PartitionedEntities"
        if partitioned:
            numbers.one("size")  # the number of partitions
            numbers.take("int", 2 * numbers.one("size"))  # their ghost entities
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                tag = numbers.one("int")
                whole_dimension, whole = dimension, tag
                if partitioned:
                    whole_dimension, whole = numbers.take("int", 2).tolist()
                    numbers.listed()  # the partitions that it is in
                numbers.take("real", 3 if (dimension, version) == (0, 4.1) else 6)  # its bounds
                groups = tuple(abs(group) for group in numbers.listed())
                if dimension > 0:
                    numbers.listed()  # the entities that bound it
                yield (dimension, tag), (whole, groups if whole_dimension == dimension else ())
        numbers.finish()


def _periodic_dimensions(
    contents: Contents, types: dict[str, str] | None, version: float
) -> Iterator[int]:
    if version < 4.1:  # these are text in any file, and a link's first line has three numbers
        links = re.findall(rb"^(\d) \d+ \d+ *$", contents.sections["Periodic"], re.MULTILINE)
        yield from map(int, links)
        return
    numbers = _Numbers(contents, "Periodic", types)
    for _ in range(numbers.one("size")):
        yield int(numbers.take("int", 3)[0])  # the dimension, the copy and the original
        numbers.take("real", numbers.one("size"))  # the map between them
        numbers.take("size", 2 * numbers.one("size"))  # the pairs of nodes
