"""Compiles a ucore page manager for the host, links it with the checker and runs that.

usage: check_pmm.py CHECKER.a ADAPTER.a, with the file's path in $PMM_FILE
"""

import codecs
import os
import re
import subprocess
import sys
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

HERE = Path(__file__).resolve().parent
OUR_HEADERS = HERE / "ucore"
MANAGER_SIZE = 7 * 8

# Course headers that a manager includes without needing anything from them.
UNUSED_HEADERS = "best_fit_pmm default_pmm clock console dtb error intr kdebug kmonitor sbi".split()
# Students add to these, so theirs are tried, in this order, if ours do not compile the file.
EDITED_HEADERS: Sequence[Sequence[str]] = ((), ("memlayout.h",), ("memlayout.h", "list.h", "mmu.h", "pmm.h"))

# As in the course's Makefile, and with RISC-V's unsigned char. Warnings are not our business.
DIALECT = """-std=gnu99 -ffreestanding -nostdinc -funsigned-char -fno-common -fgnu89-inline -fwrapv
    -fno-strict-aliasing -w -Wno-implicit -Wno-int-conversion -Wno-incompatible-pointer-types
    -fmax-errors=8""".split()
WATCHED = """-O1 -g -fsanitize=address,bounds -fsanitize-undefined-trap-on-error
    -fsanitize-coverage=trace-pc""".split()


class Failure(Exception):
    """The file cannot be checked; the argument says why."""


def decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("gb18030", errors="replace")


def say(text: str) -> None:
    """Prints text that may come from the file, without its control characters."""
    shown = (c if c in "\n\t" or unicodedata.category(c)[0] != "C" else "?" for c in text)
    sys.stdout.buffer.write("".join(shown).encode() + b"\n")
    sys.stdout.buffer.flush()


def run(command: Sequence[str | Path], folder: Path) -> str:
    result = subprocess.run(
        command, cwd=folder, env={**os.environ, "LC_ALL": "C"}, capture_output=True, check=False
    )
    if result.returncode != 0:
        raise Failure(decode(result.stderr).replace("\r", "").rstrip())
    return decode(result.stdout)


class Workshop:
    """A scratch folder with copies of the file and of the headers that it should see."""

    def __init__(self, scratch: Path, source: Path, edited: Sequence[str]) -> None:
        self.folder = scratch / "file-under-test"
        self.folder.mkdir(parents=True)
        (scratch / "sync").symlink_to(OUR_HEADERS)  # the course says <../sync/sync.h>
        self.source = source
        self.name = re.sub(r"[^\w.-]|^-", "_", source.name)
        self.text = self.copy(source, self.name)

        libs = source.parent.parent.parent / "libs"
        for header in [*libs.glob("list.h"), *source.parent.glob("*.h")]:
            if header.is_file() and (header.name in edited or not (OUR_HEADERS / header.name).exists()):
                self.text += self.copy(header, header.name)
        for stem in [*UNUSED_HEADERS, source.stem]:
            header = self.folder / f"{stem}.h"
            if not header.exists() and not (OUR_HEADERS / header.name).exists():
                header.write_text("#include <pmm.h>\n")

        builtin = run(["gcc", "-print-file-name=include"], self.folder).strip()
        self.flags = [*DIALECT, "-I.", f"-I{OUR_HEADERS}", "-D_LIBC_LIMITS_H_"]
        self.flags += [f"-idirafter{path}" for path in (builtin, source.parent, libs)]
        own = re.findall(r"\b(KADDR|page2kva|kva2page)\s*\([\w\s*]+\)\s*\{", self.text)
        self.flags += [f"-DUCORE_OWN_{name}" for name in own]

    def copy(self, original: Path, name: str) -> str:
        """In UTF-8, because the second byte of a GBK character can be a backslash."""
        text = decode(original.read_bytes())
        (self.folder / name).write_bytes(text.encode())
        return text

    def compile(self, source: str | Path, output: str, flags: Sequence[str]) -> str:
        run(["gcc", *self.flags, *flags, "-c", "-x", "c", source, "-o", output], self.folder)
        return output

    def symbols(self, *arguments: str) -> list[list[str]]:
        """Name, type, and for a definition its value and size."""
        return [line.split() for line in run(["nm", "-P", *arguments], self.folder).splitlines()]

    def compile_with_table(self) -> str:
        """Compiles the file, followed by a table of its variables that are managers."""
        plain = self.compile(self.name, "plain.o", ["-O0"])
        names = [
            name
            for name, kind, *rest in self.symbols("-n", plain)
            if kind in "DdRr" and name.isidentifier() and int(rest[-1], 16) >= MANAGER_SIZE
        ]
        choice = "_Generic(&{0}, struct pmm_manager *: &{0}, const struct pmm_manager *: &{0}, default: 0),"
        lines = [
            f'#include "{self.name}"',
            *(f"#undef {name}" for name in names),
            "const char *const ucore_manager_names[] = {",
            *(f'"{name}",' for name in names),
            "0}; const struct pmm_manager *const ucore_managers[] = {",
            *(choice.format(name) for name in names),
            "0};\n",
        ]
        (self.folder / "with table.c").write_bytes("\n".join(lines).encode())
        return self.compile("with table.c", "manager.o", WATCHED)

    def helpers(self, missing: set[str]) -> Iterator[str]:
        """Objects for the C files beside this one that define what it lacks."""
        for index, other in enumerate(sorted(self.source.parent.glob("*.c"))):
            if other.name in (self.source.name, "pmm.c") or not other.is_file():
                continue
            if not missing & set(re.findall(r"\w+", decode(other.read_bytes()))):
                continue
            self.copy(other, other.name)
            try:
                helper = self.compile(f"./{other.name}", f"helper{index}.o", WATCHED)
            except Failure:
                continue  # the linker will name what is still missing
            if missing & {symbol[0] for symbol in self.symbols("-g", "--defined-only", helper)}:
                yield helper

    def link(self, objects: Sequence[str], checker: Path, adapter: Path) -> set[str]:
        """Makes ./checker, or returns the names that nothing defines."""
        # The first definition wins, and then all names are hidden, so that none can clash.
        run(["ld", "-r", "-z", "muldefs", *objects, adapter, "-o", "all.o"], self.folder)
        run(["objcopy", "--wildcard", "--keep-global-symbol=lab_*", "all.o"], self.folder)
        # Older sanitizers cannot start in a position-independent program on newer kernels.
        command = ["gcc", "-fsanitize=address", "-pthread", "-no-pie", "-o", "checker", "all.o"]
        try:
            run([*command, checker], self.folder)
        except Failure as failure:
            missing = set(re.findall(r"undefined reference to `(\w+)'", str(failure)))
            if not missing:
                raise
            return missing
        return set()

    def build(self, checker: Path, adapter: Path) -> Path:
        objects = [self.compile_with_table(), self.compile(HERE / "trial" / "lab.c", "lab.o", ["-O1"])]
        while missing := self.link(objects, checker, adapter):
            helpers = [helper for helper in self.helpers(missing) if helper not in objects]
            if not helpers:
                raise Failure(f"It uses what no file beside it defines: {', '.join(sorted(missing))}")
            objects += helpers
        return self.folder / "checker"


def build(scratch: Path, source: Path, checker: Path, adapter: Path) -> Path:
    complaints = []
    for attempt, edited in enumerate(EDITED_HEADERS):
        if edited and not (source.parent / edited[-1]).is_file():
            continue
        try:
            program = Workshop(scratch / str(attempt), source, edited).build(checker, adapter)
        except Failure as failure:
            complaints.append(str(failure))
            continue
        if edited:
            say(f"note:      it needs additions to the course's headers; using your own {edited[-1]}")
        return program
    raise Failure(f"{source.name} does not compile:\n{min(complaints, key=len)}")


def find_source() -> Path:
    given = os.environ.get("PMM_FILE", "")
    if not given:
        raise Failure("Name the file to check: make check-pmm PMM=path/to/buddy_pmm.c")
    # After `make -C`, a relative path may start where make was typed.
    places = [Path(start, os.path.expanduser(given)) for start in (".", os.environ["PMM_START"])]
    for place in places:
        if place.is_file():
            return place.resolve()
    raise Failure(f"{given}: {'not a file' if places[0].exists() else 'no such file'}")


def check(checker: Path, adapter: Path) -> bool:
    source = find_source()
    with tempfile.TemporaryDirectory(dir=checker.parent) as scratch:
        program = build(Path(scratch), source, checker, adapter)
        with subprocess.Popen(
            [program], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env={"LC_ALL": "C"}
        ) as process:
            for line in process.stdout or []:
                say(decode(line).rstrip("\r\n"))
    if process.returncode not in (0, 1):
        raise Failure(f"The checker itself stopped with status {process.returncode}.")
    return process.returncode == 0


def main() -> int:
    try:
        passed = check(*(Path(argument).resolve() for argument in sys.argv[1:]))
    except (Failure, OSError) as failure:
        say(str(failure))
        passed = False
    say("RESULT: PASS" if passed else "RESULT: FAIL")
    return 0 if passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # as after `| head`; flushing at exit would only fail again
        os._exit(1)
