"""The table `footprint`: what the library costs a small kernel."""

import tempfile
from pathlib import Path

import bare
from figures import Row, Samples, Table
from programs import output_of

BUILDS = {
    "O2": ["-O2"],
    "Os": ["-Os"],
    "debug": ["-O2", "-DHARTWOOD_DEBUG=1", "-fno-optimize-sibling-calls"],
}


def measure(samples: Samples, row: str) -> None:
    for name in (name for name in BUILDS if row in name):
        with tempfile.TemporaryDirectory() as folder:
            library = bare.build_library(Path(folder), BUILDS[name])
            samples.read(bare.run(library, bare.HERE / "bare" / "footprint.c"), f"/{name}")
            # Only a link shortens the calls and addresses that the compiler left room for.
            linked = library.with_name("linked")
            output_of(*bare.GCC, "-Wl,--unresolved-symbols=ignore-all,-e0", library, "-o", linked)
            sizes = output_of(bare.CROSS + "size", linked).splitlines()[1].split()
        text, data, bss = map(int, sizes[:3])
        samples.rows[f"footprint/{name}"] |= {"text": [text], "data": [data + bss]}


def table(samples: Samples) -> Table:
    columns = ["text", "data", "stack", "memory"]
    rows = [
        Row(name, {column: sizes[column][0] for column in columns})
        for (name,), sizes in samples.under("footprint")
    ]
    return Table("Footprint on RISC-V, by build: bytes", rows)
