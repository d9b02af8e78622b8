"""Tables as text, Markdown, CSV and gnuplot charts."""

import csv
import subprocess
from pathlib import Path
from typing import TextIO

from figures import Row, Table

COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#999999"]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.{1 if value >= 100 else 2}f}"


def verdict(row: Row) -> str:
    missed = [target.column for target in row.targets if not row.meets(target)]
    if missed:
        return "missed" if len(row.targets) == 1 else "missed: " + ", ".join(missed)
    return "met" if row.targets else ""


def grid(table: Table) -> list[list[str]]:
    judged = any(row.targets for row in table.rows)
    lines = [["", *table.columns, *(["target", "result"] if judged else [])]]
    for row in table.rows:
        cells = [number(row.figures[name]) if name in row.figures else "" for name in table.columns]
        targets = ", ".join(f"{target.column} {target}" for target in row.targets)
        lines.append([row.name, *cells, *([targets, verdict(row)] if judged else [])])
    return lines


def as_text(table: Table) -> str:
    lines = grid(table)
    widths = [max(map(len, column)) for column in zip(*lines)]
    numeric = range(1, len(table.columns) + 1)
    padded = (
        "  ".join(
            cell.rjust(widths[i]) if i in numeric else cell.ljust(widths[i])
            for i, cell in enumerate(line)
        ).rstrip()
        for line in lines
    )
    return "\n".join([table.title, *padded])


def as_markdown(table: Table) -> str:
    head, *body = grid(table)
    rule = ["---:" if name in table.columns else "---" for name in head]
    lines = ["| " + " | ".join(line) + " |" for line in [head, rule, *body]]
    return "\n".join([table.title + ".", "", *lines])


def write_csv(tables: dict[str, Table], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["table", "row", "column", "value", "target", "result"])
    for name, table in tables.items():
        for row in table.rows:
            judged = {t.column: [str(t), "met" if row.meets(t) else "missed"] for t in row.targets}
            for column, value in row.figures.items():
                writer.writerow([name, row.name, column, f"{value:.6g}", *judged.get(column, [""] * 2)])


def draw(table: Table, path: Path) -> None:
    """A group of points for each row. Bars would mislead on a logarithmic axis."""
    assert table.chart is not None
    columns = [name for name in table.chart.columns if name in table.columns]
    rows = [row for row in table.rows if row.figures.keys() & columns]
    data = [
        f'{-index} "{row.name}" ' + " ".join(str(row.figures.get(name, "NaN")) for name in columns)
        for index, row in enumerate(rows)
    ]
    plots = [
        f'$rows using {i + 3}:1:ytic(2) title "{name}" with points'
        f' pt {(7, 4, 8, 12, 2)[i]} lw 1.5 lc rgb "{COLOURS[i]}"'
        for i, name in enumerate(columns)
    ]
    script = [
        f'set terminal pngcairo size 720,{100 + 20 * len(rows)} font "sans,9" noenhanced',
        "$rows << END",
        *data,
        "END",
        f'set xlabel "{table.chart.unit}"; set logscale x; set yrange [{0.4 - len(rows)}:0.6]',
        "set key above; set grid xtics mxtics ytics lc rgb '#bbbbbb', lc rgb '#e4e4e4'",
        "plot " + ", ".join(plots),
    ]
    gnuplot = subprocess.run(
        ["gnuplot"], input="\n".join(script).encode(), stdout=subprocess.PIPE, check=True
    )
    path.write_bytes(gnuplot.stdout)
