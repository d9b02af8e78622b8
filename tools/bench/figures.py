"""Samples as the programs print them, and tables of figures with their targets."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge}

MEAN = "geometric mean"  # the name of a row that sums up the others

Columns = dict[str, list[int]]  # each contender's samples, in the order of the rounds


class Samples:
    def __init__(self) -> None:
        self.rows: dict[str, Columns] = {}

    def read(self, output: str, suffix: str = "", prefix: str = "") -> None:
        for words in map(str.split, output.splitlines()):
            if words[:1] == ["sample"]:
                _, label, column, value = words
                columns = self.rows.setdefault(prefix + label + suffix, {})
                columns.setdefault(column, []).append(int(value))

    def under(self, table: str) -> Iterator[tuple[list[str], Columns]]:
        """The rows of a table: the parts of each label after the first, and the samples."""
        for label, columns in self.rows.items():
            first, *parts = label.split("/")
            if first == table:
                yield parts, columns


def ratio(top: list[int], bottom: list[int]) -> float:
    """The median of the ratios within rounds, which cancels most of a noisy machine's drift."""
    return median(a / b for a, b in zip(top, bottom, strict=True))


@dataclass
class Target:
    """A bound that the design aims at. Few figures have one."""

    column: str
    relation: str
    bound: float

    def __str__(self) -> str:
        return f"{self.relation} {self.bound:g}"


@dataclass
class Row:
    name: str
    figures: dict[str, float]
    targets: list[Target] = field(default_factory=list)

    def meets(self, target: Target) -> bool:
        return bool(RELATIONS[target.relation](self.figures[target.column], target.bound))

    @property
    def missed(self) -> list[str]:
        return [target.column for target in self.targets if not self.meets(target)]


@dataclass
class Chart:
    columns: list[str]
    unit: str
    across: str = ""  # what the columns count, for a chart of lines


@dataclass
class Table:
    title: str
    rows: list[Row]
    chart: Chart | None = None

    @property
    def columns(self) -> list[str]:
        fullest_first = sorted(self.rows, key=lambda row: -len(row.figures))
        return list(dict.fromkeys(column for row in fullest_first for column in row.figures))
