"""A planted bug replaces a few tokens of one function, in a scratch copy of the tree."""

import re
from dataclasses import dataclass


class Stale(Exception):
    """The code that a mutant changes is no longer there."""


@dataclass(frozen=True)
class Mutant:
    name: str
    check: str  # tried first; see checks.py
    file: str
    function: str
    edits: dict[str, str]  # every match is replaced, and white space does not count

    def applied_to(self, source: str) -> str:
        definition = rf"^\w[^;{{}}\n]*\b{self.function}\([^;{{}}]*\)\n(\{{\n.*?^\}})"
        found = re.search(definition, source, re.M | re.S)
        if not found:
            raise Stale(f"{self.file} does not define {self.function}")
        body = found[1]
        for old, new in self.edits.items():
            tokens = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", old)))
            body, count = re.subn(tokens, new, body)
            if count == 0:
                raise Stale(f"{self.function} in {self.file} does not contain `{old}`")
        return source[: found.start(1)] + body + source[found.end(1) :]
