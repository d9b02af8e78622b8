"""Tables as text, Markdown, CSV and gnuplot charts."""

import csv
import subprocess
from itertools import cycle
from pathlib import Path
from typing import TextIO

from figures import Chart, Row, Table, Target

COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#777777", "#e69f00", "#56b4e9", "#000000"]
POINTS = [7, 4, 8, 12, 2, 6, 10, 1, 3]  # for those who cannot tell the colours apart


def number(value: float | None) -> str:
    if value is None:
        return ""
    if abs(value) >= 100 or value == round(value):
        return f"{value:,.0f}"
    return f"{value:.2f}"


def as_text(table: Table) -> str:
    """The figures, and under them a line for each that misses its target."""
    grid = [["", *table.columns]]
    grid += [[row.name, *(number(row.figures.get(name)) for name in table.columns)] for row in table.rows]
    first, *widths = [max(map(len, column)) for column in zip(*grid)]
    lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for name, *cells in grid]
    misses = [
        f"missed: {row.name} should have {target.column} {target}"
        for row in table.rows
        for target in row.targets
        if not row.meets(target)
    ]
    return "\n".join([f"{table.title}.", *lines, *misses])


def markdown(head: list[str], body: list[list[str]]) -> str:
    rule = ["---"] + ["---:"] * (len(head) - 1)
    return "\n".join("| " + " | ".join(line) + " |" for line in [head, rule, *body])


def write_csv(tables: dict[str, Table], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["table", "row", "column", "value", "target", "result"])
    for name, table in tables.items():
        for row in table.rows:
            judged = {t.column: [str(t), "met" if row.meets(t) else "missed"] for t in row.targets}
            for column, value in row.figures.items():
                target, result = judged.get(column, ["", ""])
                writer.writerow([name, row.name, column, f"{value:.6g}", target, result])


def read_csv(file: TextIO) -> dict[str, Table]:
    """The rows and targets that write_csv wrote. It keeps no titles."""
    tables: dict[str, Table] = {}
    for line in csv.DictReader(file):
        rows = tables.setdefault(line["table"], Table("", [])).rows
        if not rows or rows[-1].name != line["row"]:
            rows.append(Row(line["row"], {}))
        rows[-1].figures[line["column"]] = float(line["value"])
        if line["target"]:
            relation, bound = line["target"].split()
            rows[-1].targets.append(Target(line["column"], relation, float(bound)))
    return tables


def logarithmic_axis(axis: str, values: list[float]) -> str:
    low, high = min(values) / 1.3, max(values) * 1.3
    steps = (1, 2, 5) if high / low < 2000 else (1,)
    marks = [step * 10.0**power for power in range(-3, 8) for step in steps]
    tics = ", ".join(f'"{mark:,.10g}" {mark}' for mark in marks)
    return f"set logscale {axis}; set {axis}range [{low}:{high}]; set {axis}tics ({tics})"


def plot(series: dict[str, list[tuple[float, float]]], style: str) -> list[str]:
    clauses = [
        f'"-" title "{name}" with {style} pt {point} lw 1.5 lc rgb "{colour}"'
        for name, point, colour in zip(series, cycle(POINTS), cycle(COLOURS))
    ]
    data = ["".join(f"{x} {y}\n" for x, y in points) + "e" for points in series.values()]
    return ["plot " + ", ".join(clauses), *data]


def dot_chart(rows: list[Row], columns: list[str], unit: str) -> tuple[int, list[str]]:
    """A group of points for each row. Bars would mislead on a logarithmic axis."""
    series = {
        name: [(row.figures[name], -1.0 * i) for i, row in enumerate(rows) if name in row.figures]
        for name in columns
    }
    names = ", ".join(f'"{row.name}" {-i}' for i, row in enumerate(rows))
    return 100 + 20 * len(rows), [
        logarithmic_axis("x", [x for points in series.values() for x, _ in points]),
        f'set xlabel "{unit}"; set yrange [{0.4 - len(rows)}:0.6]; set ytics ({names})',
        *plot(series, "points"),
    ]


def line_chart(rows: list[Row], columns: list[str], chart: Chart) -> tuple[int, list[str]]:
    """A line for each row, across columns whose names are numbers."""
    series = {
        row.name: [(float(name), row.figures[name]) for name in columns if name in row.figures]
        for row in rows
    }
    return 380, [
        logarithmic_axis("x", [float(name) for name in columns]),
        logarithmic_axis("y", [y for points in series.values() for _, y in points]),
        f'set xlabel "{chart.across}"; set ylabel "{chart.unit}"',
        *plot(series, "linespoints"),
    ]


def draw(table: Table, chart: Chart, path: Path) -> None:
    columns = [name for name in chart.columns if name in table.columns]
    rows = [row for row in table.rows if row.figures.keys() & columns]
    height, commands = (
        line_chart(rows, columns, chart) if chart.across else dot_chart(rows, columns, chart.unit)
    )
    script = [
        f'set terminal pngcairo size 760,{height} font "sans,9" noenhanced',
        "set key above Left reverse samplen 1; set grid lt 1 lc rgb '#e4e4e4'",
        *commands,
    ]
    gnuplot = subprocess.run(
        ["gnuplot"], input="\n".join(script).encode(), stdout=subprocess.PIPE, check=True
    )
    path.write_bytes(gnuplot.stdout)
