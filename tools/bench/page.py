"""docs/performance.md, whose figures are all written from here, and the README's table.

The figures behind the page are kept beside its charts, so that the summary still covers every
table after one of them has been measured again.
"""

import re
from pathlib import Path

import goals
import linux
import render
from figures import Table
from programs import Failure
from tables import COUNTED, TABLES

NOT_MEASURED = "The last attempt to measure this table failed."


class Page:
    def __init__(self, path: Path, readme: Path) -> None:
        self.path = path
        self.readme = readme
        self.charts = path.parent / "charts"
        self.figures = self.charts / "figures.csv"

    def find(self, text: str, name: str) -> re.Match[str]:
        """What lies between <!-- NAME --> and <!-- end -->."""
        place = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if not place:
            raise Failure(f"the manual has no place for {name}")
        return place

    def write(self, path: Path, sections: dict[str, str]) -> None:
        text = path.read_text()
        for section, content in sections.items():
            start, end = self.find(text, section).span(1)
            text = f"{text[:start]}{content}\n{text[end:]}"
        path.write_text(text)

    def machine(self) -> str:
        return self.find(self.path.read_text(), "machine")[1].strip()

    def check(self, names: list[str], machine: str) -> None:
        """Fails before the measuring if its results could not go into the page."""
        text = self.path.read_text()
        for name in ["goals", "summary", *names]:
            self.find(text, name)
        if self.machine() != machine and set(names) - COUNTED not in (set(), set(TABLES) - COUNTED):
            raise Failure("the page's figures are from another machine, so leave out TABLE")

    def put(self, name: str, table: Table | None, machine: str) -> None:
        """Replaces one table, or with None says that it failed, and brings the summary in step."""
        kept: dict[str, Table] = {}
        if self.figures.exists():
            with self.figures.open(newline="") as file:
                kept = render.read_csv(file)
        if name in COUNTED:
            machine = self.machine()
        elif self.machine() != machine:
            kept = {known: kept[known] for known in COUNTED if known in kept}
        kept.pop(name, None)
        body = NOT_MEASURED
        if table:
            kept[name], body = table, render.as_markdown(table)
            if table.chart:
                body += f"\n\n![The table above as a chart](charts/{name}.png)"
        tables = {known: kept[known] for known in TABLES if known in kept}
        sections = {
            name: body,
            "machine": machine,
            "goals": render.as_markdown(goals.table(tables)),
            "summary": render.summary(tables, [known for known in TABLES if known not in kept]),
        }
        self.write(self.path, sections)
        if name == "linux":
            self.write(self.readme, {name: linux.digest(table) if table else NOT_MEASURED})
        with self.figures.open("w", newline="") as file:
            render.write_csv(tables, file)
