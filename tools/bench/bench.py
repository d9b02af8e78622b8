"""`make bench`: runs the measurements, and shows their tables.

The settings come from the environment: TABLE, ROW, ROUNDS and CSV. A missed target is a result and
not an error; the exit status is 1 only if a measurement fails, and the other tables still run.
"""

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import traceback
from itertools import product
from pathlib import Path

import fences
import footprint
import huge
import interrupts
import linux
import render
from figures import Samples, Table
from page import Page
from programs import ROOT, Failure, boot, output_of
from tables import TABLES

PAGE = ROOT / "docs" / "performance.md"
README = ROOT / "README.md"
PACKAGES = ["libtcmalloc-minimal4*", "libmimalloc-dev", "libjemalloc2", "libc6"]

# Where a process's code and data happen to lie changes its times, so rounds come from several.
PROCESSES = {"objects": 5, "pages": 3, "calls": 3, "pressure": 5, "full": 2}


def count_instructions(samples: Samples, kernel: Path, row: str) -> None:
    settings = (f"test=instructions/{row}", 1, "-icount shift=0")
    samples.read(boot(kernel, *settings))
    for kind, is_counted in fences.KINDS.items():
        with tempfile.TemporaryDirectory() as copy:
            fences.copy_with_detours(kernel, Path(copy), is_counted)
            samples.read(boot(Path(copy), *settings), prefix=f"{kind}:")


def measure(build: Path, table: str, row: str, rounds: str = "") -> Table:
    """With `rounds`, one process runs that many."""
    samples = Samples()
    if table == "instructions":
        count_instructions(samples, build / "kernel", row)
    elif table == "footprint":
        footprint.measure(samples, row)
    elif table == "linux":
        linux.measure(samples, build, row)
    elif table == "interrupts":
        interrupts.measure(samples, build, row)
    elif table == "huge":
        huge.measure(samples, build, row)
    elif table == "throughput":
        for caches, harts in product(("on", "off"), (1, 2, 4, 8)):
            options = f"pcp={caches} test={row}" if row else f"pcp={caches}"
            # With room for only one hart, QEMU would leave out every fence and bus lock.
            output = boot(build / "kernel", options, harts, "-smp maxcpus=8")
            samples.read(output, f"/{caches}/{harts}")
    else:
        words = [f"row={row}", f"traces={ROOT / 'tests' / 'replay'}"]
        words += [f"rounds={rounds}"] if rounds else []
        for _ in range(1 if rounds else PROCESSES.get(table, 1)):
            samples.read(output_of(build / "host" / "hartwood-bench", table, *words))
    return TABLES[table](samples)


def describe_processor() -> str:
    """A virtual machine may give several generations one name, so the numbers are added."""
    info = Path("/proc/cpuinfo").read_text()
    fields = dict(re.findall(r"^(model name|cpu family|model)\s*: (.*)", info, re.MULTILINE))
    details = [f"{key} {fields[key]}" for key in ("cpu family", "model") if key in fields]
    return f"{fields.get('model name', 'Unknown CPU')} ({', '.join([platform.machine(), *details])})"


def describe_machine() -> str:
    parts = [
        describe_processor(),
        f"{len(os.sched_getaffinity(0))} cores",
        "gcc " + output_of("gcc", "-dumpfullversion").strip(),
        "QEMU " + output_of("qemu-system-riscv64", "--version").split()[3],
    ]
    if shutil.which("dpkg-query"):
        query = ["dpkg-query", "--show", "--showformat=${Package} ${Version}\n", *PACKAGES]
        lines = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
        parts += [line for line in lines if len(line.split()) == 2]
    return ", ".join(parts)


def chosen_tables(for_docs: bool) -> list[str]:
    usual = [name for name in TABLES if for_docs or name != "linux"]  # which takes long to build
    names = os.environ.get("TABLE", "").replace(",", " ").split() or usual
    for name in names:
        if name not in TABLES:
            raise Failure(f"TABLE is one or more of {', '.join(TABLES)}; not {name!r}")
    if "pressure" in names and not os.environ.get("ROW"):  # the subject has two tables
        names.insert(names.index("pressure") + 1, "interrupts")
    return list(dict.fromkeys(names))


def show(name: str, table: Table, charts: Path) -> None:
    print("\n" + render.as_text(table), flush=True)
    if table.chart:
        render.draw(table, table.chart, charts / f"{name}.png")
        print(f"chart: {os.path.relpath(charts / name)}.png")


def run(build: Path, for_docs: bool) -> None:
    names = chosen_tables(for_docs)
    row, rounds = os.environ.get("ROW", ""), os.environ.get("ROUNDS", "")
    csv = os.path.expanduser(os.environ.get("CSV", ""))  # not every shell expands CSV=~/FILE
    if for_docs and (row or rounds):
        raise Failure("the page shows whole tables, fully measured, so leave out ROW and ROUNDS")
    if row and (len(names) != 1 or not re.fullmatch(r"[\w/-]{1,60}", row, re.ASCII)):
        raise Failure("ROW is a part of a row's name, and goes with one TABLE")
    if rounds and not re.fullmatch(r"[1-9][0-9]{0,3}", rounds):
        raise Failure(f"ROUNDS is a number from 1 to 9999, not {rounds!r}")
    if csv:
        Path(csv).touch()  # a bad path fails now, and not after the run
    machine = describe_machine()
    page = Page(PAGE, README) if for_docs else None
    if page:
        page.check(names, machine)
    charts = build / "bench"
    charts.mkdir(exist_ok=True)
    print(machine, flush=True)

    tables: dict[str, Table] = {}
    for name in names:
        try:
            table = measure(build, name, row, rounds)
            if not table.rows:
                raise Failure(f"no row of the table {name} has {row!r} in its name")
            show(name, table, charts)
            tables[name] = table
        except (Failure, OSError, subprocess.CalledProcessError) as error:
            print(f"bench: {name}: {error}", file=sys.stderr, flush=True)
        except Exception:  # a fault in one table's code must not cost the others either
            traceback.print_exc()
        if page:
            page.put(name, tables.get(name), machine)

    failed = [name for name in names if name not in tables]
    if csv:
        with open(csv, "w", newline="") as file:
            render.write_csv(tables, file)
    if failed:
        raise Failure(f"could not measure {', '.join(failed)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the build folder")
    parser.add_argument("--docs", action="store_true", help="rewrite docs/performance.md's figures")
    arguments = parser.parse_args()
    try:
        run(arguments.build, arguments.docs)
    except (Failure, OSError, subprocess.CalledProcessError, KeyboardInterrupt) as error:
        print(f"bench: {str(error) or 'interrupted'}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
