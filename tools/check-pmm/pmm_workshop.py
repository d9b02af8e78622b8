"""Compiles a file of a ucore lab for the host, and links it with the checker."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from pmm_tools import Failure, decode, run

HERE = Path(__file__).resolve().parent
OUR_HEADERS = HERE / "ucore"
MANAGER_SIZE = 7 * 8

# Course headers that a file includes, usually without needing anything from them.
UNUSED_HEADERS = "best_fit_pmm default_pmm clock console dtb error intr kdebug kmonitor sbi".split()
# Students add to these, so theirs are tried, in this order, if ours do not compile the file.
EDITED_HEADERS: Sequence[Sequence[str]] = (
    (),
    ("memlayout.h",),
    ("memlayout.h", "mmu.h", "pmm.h"),
    ("memlayout.h", "list.h", "mmu.h", "pmm.h"),
)

# As in the course's Makefile, and with RISC-V's unsigned char. Warnings are not our business,
# and -fpermissive keeps GCC 14 from making errors of those that old C draws.
DIALECT = """-std=gnu99 -ffreestanding -nostdinc -funsigned-char -fno-common -fgnu89-inline -fwrapv
    -fno-strict-aliasing -w -fpermissive -fmax-errors=8""".split()
# -O1 would merge and move statements, and the report would then name the wrong lines.
WATCHED = """-Og -g -fsanitize=address,bounds -fsanitize-undefined-trap-on-error
    -fsanitize-coverage=trace-pc""".split()


class Workshop:
    """A scratch folder with copies of the file and of the headers that it should see."""

    def __init__(self, scratch: Path, source: Path, edited: Sequence[str]) -> None:
        self.folder = scratch / "file-under-test"
        self.folder.mkdir(parents=True)
        (scratch / "sync").symlink_to(OUR_HEADERS)  # the course says <../sync/sync.h>
        self.source = source
        self.edited = edited
        self.name = re.sub(r"[^\w.-]|^-", "_", source.name)
        self.text = self.copy(source, self.name)

        libs = source.parent.parent.parent / "libs"
        for header in [*libs.glob("list.h"), *libs.glob("error.h"), *source.parent.glob("*.h")]:
            if header.is_file() and (header.name in edited or not (OUR_HEADERS / header.name).exists()):
                self.text += self.copy(header, header.name)
        for stem in [*UNUSED_HEADERS, source.stem]:
            header = self.folder / f"{stem}.h"
            if not header.exists() and not (OUR_HEADERS / header.name).exists():
                header.write_text(self.missing_header(stem))

        builtin = run(["gcc", "-print-file-name=include"], self.folder).strip()
        self.flags = [*DIALECT, "-I.", f"-I{OUR_HEADERS}", "-D_LIBC_LIMITS_H_"]
        self.flags += [f"-idirafter{path}" for path in (builtin, source.parent, libs)]
        own = re.findall(r"\b(KADDR|page2kva|kva2page)\s*\([\w\s*]+\)\s*\{", self.text)
        self.flags += [f"-DUCORE_OWN_{name}" for name in own]

        # Each function and variable gets a section, so that the relocations show who uses whom.
        flags = ["-O0", "-ffunction-sections", "-fdata-sections", "-aux-info", "prototypes"]
        self.plain = self.compile(self.name, "plain.o", flags)
        self.managers = self.find_managers()

    def missing_header(self, stem: str) -> str:
        """The headers of the course's two managers declare them, unless this file defines one."""
        manager = f"{stem}_manager"
        if stem in ("default_pmm", "best_fit_pmm") and not re.search(rf"\b{manager}\s*=", self.text):
            return f"#include <pmm.h>\nextern const struct pmm_manager {manager};\n"
        return "#include <pmm.h>\n"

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

    def compile_followed_by(self, lines: Sequence[str], output: str, flags: Sequence[str]) -> str:
        """Compiles the file with more code after it, which can thus use its static names."""
        text = "\n".join([f'#include "{self.name}"', '#line 1 "/check-pmm/added.c"', *lines, ""])
        (self.folder / "with more.c").write_bytes(text.encode())
        return self.compile("with more.c", output, flags)

    def find_managers(self) -> list[str]:
        """The file's variables of type struct pmm_manager, in their order there."""
        names = [
            name
            for name, kind, *rest in self.symbols("-p", self.plain)
            if kind in "DdRr" and name.isidentifier() and int(rest[-1], 16) >= MANAGER_SIZE
        ]
        # The compiler answers through the size of an array.
        size = "_Generic(&{0}, struct pmm_manager *: 2, const struct pmm_manager *: 2, default: 1)"
        lines = [f"#undef {name}\nchar ucore_is_{name}[{size.format(name)}];" for name in names]
        answers = self.symbols(self.compile_followed_by(lines, "types.o", [])) if names else []
        managers = {name for name, *rest in answers if rest[-1] == "2"}
        return [name for name in names if f"ucore_is_{name}" in managers]

    def compile_for_checker(self, more: Sequence[str]) -> str:
        lines = [
            *(f"#undef {name}" for name in self.managers),
            "const char *const ucore_manager_names[] = {",
            *(f'"{name}",' for name in self.managers),
            "0}; const struct pmm_manager *const ucore_managers[] = {",
            *(f"&{name}," for name in self.managers),
            "0};",
        ]
        return self.compile_followed_by([*lines, *more], "subject.o", WATCHED)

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

    def build(self, checker: Path, adapter: Path, more: Sequence[str] = (), stand_ins: str = "") -> Path:
        """`more` goes after the file. `stand_ins` is C that replaces what other files define."""
        objects = [self.compile_for_checker(more)]
        objects.append(self.compile(HERE / "trial" / "lab.c", "lab.o", ["-O1"]))
        if stand_ins:
            (self.folder / "stand ins.c").write_text(stand_ins)
            objects.append(self.compile("stand ins.c", "stand-ins.o", ["-O1"]))
        while missing := self.link(objects, checker, adapter):
            helpers = [helper for helper in self.helpers(missing) if helper not in objects]
            if not helpers:
                raise Failure(f"It uses what no file beside it defines: {', '.join(sorted(missing))}")
            objects += helpers
        return self.folder / "checker"
