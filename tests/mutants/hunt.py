"""make mutants: plants each bug in a scratch copy, and prints which check catches it."""

import sys
import tempfile
from pathlib import Path

from checks import ROOT, Broken, Scratch, check_named
from mutant import Mutant, Stale
from planted import MUTANTS

FINDING_WIDTH = 72


def staleness(mutant: Mutant) -> str | None:
    try:
        mutant.applied_to((ROOT / mutant.file).read_text())
    except (Stale, OSError) as cause:
        return str(cause)
    return None


class Hunt:
    def __init__(self, scratch: Scratch, checks: list[str]) -> None:
        self.scratch = scratch
        self.checks = checks
        self.trusted: set[str] = set()

    def trust(self, check: str) -> None:
        """A check that fails on the real code would catch anything."""
        if check not in self.trusted:
            finding = self.scratch.finding_of(check_named(check))
            if finding is not None:
                raise Broken(f"{check} fails without any mutant: {finding}")
            self.trusted.add(check)

    def catch(self, mutant: Mutant) -> tuple[bool, str]:
        """Whether a check caught it, and the words for its line."""
        if cause := staleness(mutant):
            return False, f"NO LONGER APPLIES: {cause}"
        for check in dict.fromkeys([mutant.check, *self.checks]):
            self.trust(check)
            with self.scratch.planted(mutant):
                finding = self.scratch.finding_of(check_named(check))
            if finding is not None:
                return True, f"{check:26} {finding[:FINDING_WIDTH]}"
        return False, "SURVIVED"

    def report(self, mutants: list[Mutant]) -> bool:
        for check in dict.fromkeys(mutant.check for mutant in mutants):
            self.trust(check)  # all now, while that needs no rebuilding
        count = 0
        for mutant in mutants:
            caught, words = self.catch(mutant)
            count += caught
            print(f"{mutant.name:31} {words}", flush=True)
        print(f"mutants caught: {count} of {len(mutants)}")
        return count == len(mutants)


def main(names: list[str]) -> int:
    known = [mutant.name for mutant in MUTANTS]
    if unknown := [name for name in names if name not in known]:
        print(f"mutants: {unknown[0]} is not one of:", *known, sep="\n  ", file=sys.stderr)
        return 2
    print("Building a scratch copy, and running the checks without a mutant first.", flush=True)
    with tempfile.TemporaryDirectory(prefix="hartwood-mutants-") as folder:
        hunt = Hunt(Scratch(Path(folder)), [mutant.check for mutant in MUTANTS])
        try:
            passed = hunt.report([m for m in MUTANTS if not names or m.name in names])
        except Broken as cause:
            print(f"mutants: {cause}", file=sys.stderr)
            passed = False
    print("RESULT:", "PASS" if passed else "FAIL")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
