"""Runs `make check-pmm` on files that are a few stated edits from the ones in this folder."""

import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from support import BUILD, ROOT, make, run  # type: ignore  # pytest.ini finds it

HERE = ROOT / "tests" / "pmm"
ARCHIVES = [BUILD / "check-pmm" / name for name in ("checker.a", "adapter.a")]
Edits = Sequence[tuple[str, str]]  # (old text, new text)

# These apply to fit_pmm.c.
# A sorted insert that goes on walking after it has added a block at the tail, as the course's does.
NO_BREAK = (
    "    list_add_before(after, &base->page_link);\n",
    """    list_entry_t *const head = &free_area.free_list;
    if (after != head || list_empty(head))
        list_add_before(after, &base->page_link);
    else for (list_entry_t *walker = list_prev(head); walker != head; walker = list_next(walker))
        if (list_next(walker) == head)
            list_add(walker, &base->page_link); /* at the tail */
""",
)
KEEPS_REF = ("        set_page_ref(base + i, 0);", "        ;")
QUADRATIC = (
    "        ClearPageReserved(page);",
    "        ClearPageReserved(page);\n"
    "        for (struct Page *earlier = base; earlier < page; earlier++) assert(!PageReserved(earlier));",
)


def edited(name: str, edits: Edits = ()) -> str:
    text: str = (HERE / name).read_text()
    for old, new in edits:
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def write(folder: Path, base: str, edits: Edits = (), name: str | None = None) -> Path:
    shutil.copy(HERE / "buddy_pmm.h", folder)
    path = folder / (name or f"{base}_pmm.c")
    path.write_text(edited(f"{base}_pmm.c", edits))
    return path


def check(
    path: Path | str, passes: bool, through_make: bool = False, variables: Mapping[str, str] = {}
) -> str:
    if through_make or variables:
        result = make("check-pmm", f"PMM={path}", *(f"{name}={value}" for name, value in variables.items()))
    else:
        script = ROOT / "tools" / "check-pmm" / "check_pmm.py"
        result = run(sys.executable, "-B", script, *ARCHIVES, env={"PMM_FILE": str(path), "PMM_START": "."})
    output: str = result.stdout
    assert (result.returncode == 0) == passes, output + result.stderr
    assert output.endswith("RESULT: PASS\n" if passes else "RESULT: FAIL\n"), output + result.stderr
    return output


def findings(output: str) -> list[str]:
    """The text of each, on one line."""
    return [" ".join(text.split()) for text in re.split(r"^fault \d+: ", output, flags=re.M)[1:]]


def named_line(path: Path, output: str) -> str:
    """The line of that file that the report names first."""
    place = re.search(rf"at\s+{re.escape(path.name)}:(\d+)", output)
    assert place, output
    return path.read_text().splitlines()[int(place[1]) - 1].strip()
