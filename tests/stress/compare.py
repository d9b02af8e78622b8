"""`make compare`: one load under each policy, with page caches on and off, on 1, 2 and 4 harts.

usage: compare.py BUILD KERNEL_FOLDER. ARGS, ON, CHART and CSV come from the environment.
"""

import os
import re
import sys
import textwrap
from pathlib import Path

from comparison import Result, as_table, as_text, draw, findings
from report import Failure, Report, exit_status, host_cores, output_path, run, run_in_kernel, write_csv

HARTS = (1, 2, 4)
DEFAULT_LOAD = "load=pages pages=1-8 live=1024 seed=1"
DEFAULT_CALLS = {"qemu": 150_000, "host": 2_000_000}
VARIED_OPTIONS = {"zones": "policy", "pcp": "page caches", "cpus": "number of harts"}


def run_load(place: str, harts: int, words: str) -> Report:
    if place == "host":
        return run([f"{sys.argv[1]}/hartwood-sim", "stress", f"cpus={harts}", words], {}, False)
    return run_in_kernel(sys.argv[2], words, {"SMP": str(harts)})


def load_words(place: str) -> str:
    given = os.environ.get("ARGS", "")
    names = re.findall(r"(?:^|\s)(\w+)=", given)
    for name in VARIED_OPTIONS.keys() & names:
        raise Failure(f"{name}=: make compare varies the {VARIED_OPTIONS[name]} by itself")
    calls = "" if "seconds" in names else f"calls={DEFAULT_CALLS[place]}"
    return f"{DEFAULT_LOAD} {calls} {given}"


def refusal(report: Report) -> str:
    return report.find(r"(?:error|hartwood-sim): (.*)")


def find_policies(place: str) -> list[str]:
    """A load that cannot be read is answered with the workloads and the policies that there are."""
    report = run_load(place, 1, "load=?")
    policies = report.find(r"The policies for zones= are:(.*)").split()
    if not policies:
        raise Failure(refusal(report) or f"the machine did not start:\n{report.text}")
    return policies


def find_hart_counts(place: str, words: str) -> list[int]:
    """A load that names CPUs, or has producers, needs some number of them."""
    for index, harts in enumerate(HARTS):
        report = run_load(place, harts, f"{words} calls=1")
        if report.passed:
            if index != 0:
                print(f"This load cannot run on {HARTS[index - 1]} harts, so it starts at {harts}.")
            if warning := report.find(r"warning: ignoring (.*)"):
                raise Failure(warning)
            return list(HARTS[index:])
    raise Failure(refusal(report) or f"the load failed:\n{report.text}")


def main() -> bool:
    place = os.environ.get("ON") or "qemu"
    if place not in DEFAULT_CALLS:
        raise Failure(f"ON is qemu or host, not {place!r}")
    chart = output_path("CHART") or Path(sys.argv[1], "compare.png")
    if chart.suffix not in (".png", ".svg", ".pdf"):
        raise Failure(f"CHART={chart}: the name must end in .png, .svg or .pdf")
    csv_path = output_path("CSV")
    words = load_words(place)
    policies, hart_counts = find_policies(place), find_hart_counts(place, words)

    cases = [(p, pcp, n) for p in policies for pcp in ("on", "off") for n in hart_counts]
    results = []
    for number, (policy, pcp, harts) in enumerate(cases, 1):
        print(f"[{number:2}/{len(cases)}] zones={policy} pcp={pcp} harts={harts}", flush=True)
        report = run_load(place, harts, f"{words} zones={policy} pcp={pcp}")
        if not report.passed:
            raise Failure(f"this run failed:\n{report.text}")
        results.append(Result.of(policy, pcp, harts, report))

    where = "in the kernel under QEMU" if place == "qemu" else "on the host's threads"
    title = f"{report.find('stress: (load=.*)')}, {where}"
    print(f"\n{title}\n\n{as_text(results)}\n")
    print("\n".join(textwrap.fill(sentence, 96) for sentence in findings(results, host_cores())))
    draw(results, title, host_cores(), chart)
    print(f"\nThe chart is in {chart}.")
    if csv_path:
        write_csv(csv_path, [("compare", as_table(results))])
    return True


if __name__ == "__main__":
    sys.exit(exit_status(main))
