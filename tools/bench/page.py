"""Writes the figures of docs/performance.md and of the README.

The whole tables are kept in a CSV beside the charts. Both pages are written from that file, so
they stay in step with it when only one table has been measured again.
"""

import re
from pathlib import Path

import digests
import render
from figures import Table
from programs import Failure
from tables import COUNTED, TABLES

NOT_MEASURED = "This has not been measured."


def find(text: str, name: str) -> re.Match[str]:
    """What lies between <!-- NAME --> and <!-- end -->."""
    place = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
    if not place:
        raise Failure(f"the manual has no place for {name}")
    return place


def fill(text: str, name: str, content: str) -> str:
    start, end = find(text, name).span(1)
    return f"{text[:start]}{content}\n{text[end:]}"


class Page:
    def __init__(self, path: Path, readme: Path) -> None:
        self.path = path
        self.readme = readme
        self.charts = path.parent / "charts"
        self.figures = self.charts / "figures.csv"

    def machine(self) -> str:
        return find(self.path.read_text(), "machine")[1].strip()

    def kept(self) -> dict[str, Table]:
        if not self.figures.exists():
            return {}
        with self.figures.open(newline="") as file:
            return render.read_csv(file)

    def texts(self, machine: str) -> dict[Path, str]:
        """Each page as the CSV would have it."""
        tables = self.kept()
        processor = machine.partition(", gcc")[0]
        texts = {
            self.path: fill(self.path.read_text(), "machine", machine),
            self.readme: fill(self.readme.read_text(), "machine", f"The times are from: {processor}."),
        }
        for path, places in ((self.path, digests.MANUAL), (self.readme, digests.README)):
            for name, digest in places.items():
                sources = [tables[source] for source in digest.sources if source in tables]
                content = digest.write(*sources) if len(sources) == len(digest.sources) else NOT_MEASURED
                texts[path] = fill(texts[path], name, content)
        return texts

    def check(self, names: list[str], machine: str) -> None:
        """Fails before the measuring if its results could not go into the pages."""
        self.texts(machine)
        if self.machine() != machine and set(names) - COUNTED not in (set(), set(TABLES) - COUNTED):
            raise Failure("the page's figures are from another machine, so leave out TABLE")

    def put(self, name: str, table: Table | None, machine: str) -> None:
        """Replaces one table. None removes it, since its old figures may no longer hold."""
        kept = self.kept()
        if name in COUNTED:
            machine = self.machine()
        elif self.machine() != machine:
            kept = {known: kept[known] for known in COUNTED if known in kept}
        kept.pop(name, None)
        if table:
            kept[name] = table
            if table.chart and name in digests.CHARTS:
                render.draw(table, table.chart, self.charts / f"{name}.png")
        with self.figures.open("w", newline="") as file:
            render.write_csv({known: kept[known] for known in TABLES if known in kept}, file)
        for path, text in self.texts(machine).items():
            path.write_text(text)
