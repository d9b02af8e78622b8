"""The headline figures, each drawn from rows of a whole table and judged as those rows are."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import geometric_mean

from figures import Row, Table, Target
from tables import BASIC_OBJECT_ROW, MEAN_TARGET, PEAK_TARGETS


@dataclass
class Goal:
    name: str
    table: str
    rows: str  # a pattern for their names
    column: str
    combine: Callable[[Iterable[float]], float] = max
    bound: float | None = None  # by default, the target that the rows share


def page_goals(name: str, workloads: str) -> list[Goal]:
    return [
        Goal(f"{name}, {cpus}: worst row in units", "pages", f".*/({workloads})/{cpus[0]}", "hartwood")
        for cpus in ("1 CPU", "2 CPUs")
    ]


GOALS = [
    Goal(
        "objects over the fastest peer: geometric mean of the 14 basic rows",
        *("objects", BASIC_OBJECT_ROW, "ratio", geometric_mean, MEAN_TARGET),
    ),
    Goal(
        "the same without the two hand-offs",
        *("objects", f"(?!handoff){BASIC_OBJECT_ROW}", "ratio", geometric_mean, 0.97),
    ),
    Goal("objects over the fastest peer: worst of all rows", "objects", r".*/\d", "ratio"),
    Goal("pages touched with mixed lifetimes, over the best peer", "touched", ".*", "ratio"),
    *(
        Goal(f"peak memory over live, {sizes} bytes", "memory", sizes, "hartwood")
        for sizes in PEAK_TARGETS
    ),
    *page_goals("one page repeated", "pair-page|pair-hinted"),
    *page_goals("bulk and random pages", "(bulk|random)-(pages|hinted)"),
    *page_goals("bulk 2 MiB", "bulk-2MiB"),
    Goal("a bystander's loss to MM_TRY: worst row in percent", "pressure", ".*", "with MM_TRY"),
    Goal("a batch of 64 pages over 64 single calls: worst row", "calls", "batch/.*", "ratio"),
]


def table(tables: dict[str, Table]) -> Table:
    """Leaves out the goals whose table was not measured."""
    rows = []
    for goal in GOALS:
        measured = tables[goal.table].rows if goal.table in tables else []
        if sources := [row for row in measured if re.fullmatch(goal.rows, row.name)]:
            if goal.bound is None:
                own = next(t for row in sources for t in row.targets if t.column == goal.column)
                target = Target("figure", own.relation, own.bound)
            else:
                target = Target("figure", "<=", goal.bound)
            figure = goal.combine([row.figures[goal.column] for row in sources])
            rows.append(Row(goal.name, {"figure": figure}, [target]))
    return Table("Goals: the headline figures, where less is better", rows)
