"""What a compiled file declares and defines, and which of its names use which."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pmm_tools import decode, run
from pmm_workshop import Workshop

PROTOTYPE = re.compile(
    r"^/\* (.*):\d+:.([CF]) \*/ (?:extern |static )?(.*?)(\w+) \((.*?)\);(?: /\*.*)?$", re.M
)
INTEGER = re.compile(r"\b(size_t|u?int\w*|unsigned|long|short|gfp_t)\b")
# The offsets of a struct pmm_manager's functions.
SLOTS = {8: "init", 16: "init_memmap", 24: "alloc_pages", 32: "free_pages", 40: "nr_free_pages", 48: "check"}


@dataclass(frozen=True)
class Value:
    """The type of a parameter or a result, without its qualifiers."""

    type: str
    name: str = ""

    @property
    def is_pointer(self) -> bool:
        return "*" in self.type

    @property
    def is_integer(self) -> bool:
        return not self.is_pointer and INTEGER.search(self.type) is not None

    @property
    def is_memory(self) -> bool:
        return re.fullmatch(r"(void|(unsigned )?char|uint8_t) \*", self.type) is not None

    @property
    def is_page(self) -> bool:
        return self.type == "struct Page *"

    @property
    def is_structure(self) -> bool:
        return self.is_pointer and not (self.is_memory or self.is_page or "(" in self.type)


@dataclass(frozen=True)
class Function:
    name: str
    result: Value
    parameters: tuple[Value, ...]


def parse_value(text: str, is_named: bool) -> Value:
    text = " ".join(re.sub(r"\b(const|volatile|register)\b", " ", text).split())
    named = re.fullmatch(r"(.*[ *])(\w+)", text) if is_named else None
    return Value(named[1].strip(), named[2]) if named else Value(text)


def parse_parameters(text: str, are_named: bool) -> tuple[Value, ...]:
    text = re.sub(r"/\*.*?\*/", "", text)
    while re.search(r"\([^()]*,", text):  # the parameters of a function pointer
        text = re.sub(r"(\([^(),]*),", r"\1", text)
    parts = [part for part in text.split(",") if part.strip() not in ("", "void", "...")]
    return tuple(parse_value(part, are_named) for part in parts)


class Symbols:
    def __init__(self, workshop: Workshop) -> None:
        self.defined: dict[str, Function] = {}  # in the file itself, or in a header beside it
        self.declared: dict[str, Function] = {}
        for path, kind, result, name, parameters in PROTOTYPE.findall(
            decode((workshop.folder / "prototypes").read_bytes())
        ):
            function = Function(name, parse_value(result, False), parse_parameters(parameters, kind == "F"))
            if kind == "C":
                self.declared[name] = function
            elif "/" not in path.removeprefix("./"):
                self.defined[name] = function

        table = workshop.symbols(workshop.plain)
        self.undefined = {name for name, kind, *_ in table if kind == "U"}
        self.variables = {name for name, kind, *_ in table if kind in "BbDd"}
        self.uses: dict[str, set[str]] = defaultdict(set)
        self.slots: dict[tuple[str, str], str] = {}  # (manager, member): function
        user = ""
        for line in run(["objdump", "-r", workshop.plain], workshop.folder).splitlines():
            if section := re.match(r"RELOCATION RECORDS FOR \[(.*)\]", line):
                user = self.owner(section[1])
            elif entry := re.fullmatch(r"([0-9a-f]+) +R_\w+ +([\w.]+).*", line):
                self.uses[user].add(self.owner(entry[2]))
                if user in workshop.managers and int(entry[1], 16) in SLOTS:
                    self.slots[user, SLOTS[int(entry[1], 16)]] = self.owner(entry[2])

    @staticmethod
    def owner(symbol: str) -> str:
        """ ".text.kmalloc" belongs to kmalloc."""
        return re.sub(r"^\.(text|bss|rodata|data(\.rel)?(\.ro)?(\.local)?)\.", "", symbol)

    def reached_from(self, names: Iterable[str]) -> set[str]:
        """All that these use, however indirectly. One of them is in it only if it is used."""
        reached: set[str] = set()
        waiting = list(names)
        while waiting:
            new = self.uses[waiting.pop()] - reached
            reached |= new
            waiting += new
        return reached

    def behind(self, manager: str, *members: str) -> set[str]:
        """The functions in these members of a manager, with all that they use."""
        functions = {self.slots[manager, member] for member in members if (manager, member) in self.slots}
        return functions | self.reached_from(functions)
