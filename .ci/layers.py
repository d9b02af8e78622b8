"""Fails if a file depends on a higher layer, or if files depend on each other in a circle.

usage: layers.py [ROOT]

A file depends on what it includes, and on the file that defines a function or variable that it
uses, whichever header declares that. A .c file and the .h file of its name count as one file.
"""

import os
import re
import sys
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

# From the top down. A folder that is not named here belongs to the nearest one around it.
LAYERS = """
    tools
    tests/weak
    tests/explore
    host-sim/cli
    host-sim
    tests
    host-sim/lib
    host-sim/port
    host-sim/include
    kernel
    kernel/monitor
    kernel/smp
    kernel/vm
    kernel/discover
    kernel/base
    arch
    kernel/lib
    mm
    mm/whole
    mm/objects
    mm/pages
    mm/zones
    mm/frames
    mm/include
    sync
    sync/include
""".split()

CHECKED = ("arch", "host-sim", "kernel", "mm", "sync", "tests/explore", "tests/weak", "tools/check-pmm")
PUBLIC_HEADERS = ("mm/include", "sync/include", "host-sim/include")

COMMENT_OR_LITERAL = re.compile(r"""/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""", re.S)
DIRECTIVE = re.compile(r"^[ \t]*#(?:\\\n|.)*", re.M)
INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*["<]([^">]+)[">]', re.M)
TOKEN = re.compile(r"\w+|->|\S")
NAME = re.compile(r"(?!__)[a-z_]\w*")
TAGS = ("struct", "union", "enum")

Graph = dict[str, dict[str, str]]  # from a file, to a file, why


@dataclass
class Source:
    includes: list[str]
    declares: set[str] = field(default_factory=set)
    defines: set[str] = field(default_factory=set)
    statics: set[str] = field(default_factory=set)
    uses: set[str] = field(default_factory=set)


def layer_of(path: str) -> str:
    return max((layer for layer in LAYERS if path.startswith(layer + "/")), key=len)


def scope_of(path: str) -> str:
    """Calls are followed within a scope. Between scopes, only the port's hooks and those of
    kernel/lib/machine.h can be called upward without an include, and that is what they are for."""
    parts = path.split("/")
    holds_programs = parts[0] in ("host-sim", "tests", "tools")
    return "/".join(parts[: 2 if holds_programs or parts[1] == "lib" else 1])


def names_in(tokens: list[str]) -> set[str]:
    """Members and the tags of types are left out."""
    pairs = zip(["", *tokens], tokens)
    return {name for before, name in pairs if before not in (".", "->", *TAGS)}


def statements(tokens: list[str]) -> Iterator[tuple[list[str], list[str] | None]]:
    """Each top-level statement: its part outside braces, and its body or initial value, if any."""
    head: list[str] = []
    body: list[str] | None = None
    depth, is_function = 0, False
    for token in tokens:
        if depth == 0 and token == "{" and body is None and head[-1:] == [")"]:
            body, is_function = [], True
        elif depth == 0 and token == "=":
            body = body or []
        depth += (token == "{") - (token == "}")
        if depth == 0 and token == ("}" if is_function else ";"):
            yield head, body
            head, body, is_function = [], None, False
        elif body is not None:
            body.append(token)
        elif depth == 0:
            head.append(token)


def declared_names(head: list[str]) -> set[str]:
    names, depth = set(), 0
    for index, (token, after) in enumerate(zip(head, [*head[1:], ";"])):
        depth += (token in "([") - (token in ")]")
        is_plain = depth == 0 and after in ("(", "[", ",", ";", "__attribute__")
        is_pointer = depth == 1 and head[index - 2 : index] == ["(", "*"]
        if (is_plain or is_pointer) and NAME.fullmatch(token) and head[index - 1] not in TAGS:
            names.add(token)
    return names - {"void"}


def read_source(root: Path, path: str) -> Source:
    text = (root / path).read_text()
    source = Source([])
    for name in INCLUDE.findall(text):
        folders = (os.path.dirname(path), "", *PUBLIC_HEADERS)
        places = (os.path.normpath(os.path.join(folder, name)) for folder in folders)
        source.includes += [place for place in places if (root / place).is_file()][:1]
    text = COMMENT_OR_LITERAL.sub(" ", text)
    for directive in DIRECTIVE.findall(text):
        if re.match(r"\s*#\s*define", directive):
            source.uses |= names_in(TOKEN.findall(directive)[3:])
    for head, body in statements(TOKEN.findall(DIRECTIVE.sub("", text))):
        names = declared_names(head) if "typedef" not in head else set()
        source.declares |= names
        is_prototype = any(name in names and after == "(" for name, after in zip(head, head[1:]))
        if body is not None or not (is_prototype or "extern" in head):
            source.defines |= names
        if "static" in head:
            source.statics |= names
        source.uses |= names_in(body or [])
    return source


def visible_names(sources: dict[str, Source], path: str) -> set[str]:
    """What the file and the headers that it reaches declare."""
    seen, waiting = {path}, [path]
    while waiting:
        found = set(sources[waiting.pop()].includes) & sources.keys() - seen
        seen |= found
        waiting += found
    return {name for file in seen for name in sources[file].declares}


def dependencies(sources: dict[str, Source]) -> Iterator[tuple[str, str, str]]:
    """Each as the file, the file that it depends on, and the reason."""
    definers = defaultdict(list)
    for path, source in sources.items():
        for name in source.defines - source.statics if path.endswith(".c") else ():
            definers[scope_of(path), name].append(path)
    for path, source in sources.items():
        for target in source.includes:
            yield path, target, f"{path} includes {target}"
        # The inline functions of a public header are part of whoever calls them.
        if not path.startswith(PUBLIC_HEADERS):
            for name in sorted(source.uses & visible_names(sources, path) - source.defines):
                for target in definers[scope_of(path), name]:
                    yield path, target, f"{path} uses {name} of {target}"


def shortest_circle(graph: Graph, start: str) -> list[str]:
    """The reasons along it; none if the file lies on no circle."""
    seen: set[str] = set()
    waiting: deque[tuple[str, list[str]]] = deque([(start, [])])
    while waiting:
        file, reasons = waiting.popleft()
        for target, reason in graph.get(file, {}).items():
            if target == start:
                return [*reasons, reason]
            if target not in seen:
                seen.add(target)
                waiting.append((target, [*reasons, reason]))
    return []


def faults(root: Path) -> Iterator[str]:
    files = (file for folder in CHECKED for file in (root / folder).rglob("*.[ch]"))
    paths = sorted(file.relative_to(root).as_posix() for file in files)
    graph: Graph = defaultdict(dict)
    for path, target, reason in dependencies({path: read_source(root, path) for path in paths}):
        if not target.startswith(tuple(layer + "/" for layer in LAYERS)):
            yield f"{reason}, which is in no layer"
        elif LAYERS.index(layer_of(target)) < LAYERS.index(layer_of(path)):
            yield f"{reason}, but {layer_of(target)}/ lies above {layer_of(path)}/"
        elif path[:-2] != target[:-2]:
            graph[path[:-2]].setdefault(target[:-2], reason)
    circles = {frozenset(circle): circle for circle in (shortest_circle(graph, f) for f in graph)}
    for circle in filter(None, circles.values()):
        yield "a circle: " + "; ".join(circle)


def main() -> int:
    found = list(faults(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent))
    for fault in found:
        print(f"layers: {fault}", file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
