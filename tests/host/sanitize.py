"""sanitize.py BUILD tsan|asan|soak: the runs behind `make tsan`, `make asan` and `make soak-tsan`.

The first run that fails, or that draws a sanitizer's report, ends it. ARGS adds options to each run,
and overrides those that the run has already.
"""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

COMPILERS = ("gcc", "clang")
LOAD_OPTIONS = {"load", "bytes", "pages", "live", "calls"}
DEFAULT_CPUS = "4"

Options = dict[str, str]  # whole words, by the name before their =


def options_in(text: str) -> Options:
    return {word.partition("=")[0]: word for word in re.findall(r'(?:"[^"]*"?|[^\s"])+', text)}


@dataclass(frozen=True)
class Run:
    program: str
    words: tuple[str, ...] = ()
    loud: bool = False  # it shows all of its output, and not one line


def run_of(program: str, defaults: str, given: Options, loud: bool = False) -> Run:
    return Run(program, tuple({**options_in(defaults), **given}.values()), loud)


def launcher() -> list[str]:
    """Older sanitizers cannot start under the wide address randomization of newer kernels.
    Containers may forbid turning it off, and most of those do not need it."""
    command = ["setarch", platform.machine(), "-R"]
    if shutil.which("setarch") and subprocess.run([*command, "true"], capture_output=True).returncode == 0:
        return command
    return []


def execute(build: Path, run: Run) -> bool:
    command = [str(build / run.program), *run.words]
    print(f"{run.program:<24} {' '.join(run.words):<54}", end="\n" if run.loud else " ", flush=True)
    result = subprocess.run(
        launcher() + command,
        stdout=None if run.loud else subprocess.PIPE,
        stderr=None if run.loud else subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if result.returncode != 0:
        if not run.loud:
            print(f"FAILED\n{result.stdout}", end="")
        print(f"To repeat it, add any seed above to: {shlex.join(command)}")
    elif not run.loud:
        operations = sum(map(int, re.findall(r" (\d+) operations; ", result.stdout)))
        print(f"ok, {operations} stress operations" if operations else "ok", flush=True)
    return result.returncode == 0


def policies(build: Path) -> list[str]:
    command = [*launcher(), str(build / "tsan-gcc/hartwood-sim"), "stress", "--help"]
    usage = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return usage.partition("The policies for zones= are:")[2].split()


def suite_runs(folder: str, given: Options, all_policies: list[str]) -> list[Run]:
    sim, stress = f"{folder}/hartwood-sim", "test=stress seconds=1"
    runs = [run_of(sim, "mem=32M seconds=1", given)]
    for policy in all_policies:
        runs += [run_of(sim, f"zones={policy} cpus={cpus} {stress}", given) for cpus in (2, 4, 8)]
    runs.append(run_of(sim, f"nodes=2 cpus=4 pcp=off {stress}", given))
    # These build machines of their own.
    fitting = {name: word for name, word in given.items() if name not in ("cpus", "nodes", "mem")}
    runs.append(run_of(f"{folder}/odd-nodes", "test=nodes,stress seconds=1", fitting))
    if "test" not in given:
        runs += [Run(f"{folder}/added-memory"), Run(f"{folder}/adapting", ("threads",))]
    return list(dict.fromkeys(runs))  # ARGS can make runs alike


def in_words(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def thread_counts(runs: list[Run]) -> str:
    words = [options_in(" ".join(run.words)).get("cpus", DEFAULT_CPUS) for run in runs]
    texts = {word.rpartition("=")[2].strip('"').lower() for word in words}
    counts = sorted({int(text, 16 if text.startswith("0x") else 10) for text in texts})
    return in_words([str(count) for count in counts]) + (" thread" if counts == [1] else " threads")


def tsan(build: Path, given: Options) -> bool:
    if os.environ.get("SMP"):
        given = {"cpus": f"cpus={os.environ['SMP']}", **given}
    if LOAD_OPTIONS & given.keys():
        runs = [run_of(f"tsan-{name}/hartwood-sim", "load=mixed", given, True) for name in COMPILERS]
        what = options_in(" ".join(runs[0].words))["load"]
    else:
        names = policies(build)
        runs = [run for name in COMPILERS for run in suite_runs(f"tsan-{name}", given, names)]
        what = given.get("test", "the tests and the stress")
    print(f"{len(runs)} runs under TSan, which stops at the first data race:")
    if not all(execute(build, run) for run in runs):
        return False
    threads = thread_counts([run for run in runs if run.program.endswith("hartwood-sim")])
    print(f"TSan found no data race in {len(runs)} runs of {what} on {threads},")
    print(f"built with {in_words(list(COMPILERS))}.\nRESULT: PASS")
    return True


def asan(build: Path, given: Options) -> bool:
    sim = "asan/hartwood-sim"
    runs = [run_of(sim, "mem=32M nodes=2 pcp=off seconds=1", given), run_of(sim, "", given, True)]
    return all(execute(build, run) for run in runs)


def soak(build: Path, given: Options) -> bool:
    defaults = f"cpus=8 seconds={os.environ.get('SOAK_SECONDS') or 600}"
    return execute(build, run_of("tsan-gcc/hartwood-sim", defaults, given, True))


def main() -> int:
    targets = {"tsan": tsan, "asan": asan, "soak": soak}
    if len(sys.argv) != 3 or sys.argv[2] not in targets:
        print(__doc__, file=sys.stderr)
        return 2
    for name, option in ("TSAN_OPTIONS", "halt_on_error=1"), ("UBSAN_OPTIONS", "print_stacktrace=1"):
        os.environ[name] = f"{option} {os.environ.get(name, '')}"
    try:
        if targets[sys.argv[2]](Path(sys.argv[1]), options_in(os.environ.get("ARGS", ""))):
            return 0
    except (OSError, subprocess.CalledProcessError, KeyboardInterrupt) as error:
        print(f"\nerror: {str(error) or 'interrupted'}")
    print("RESULT: FAIL")
    return 1


if __name__ == "__main__":
    sys.exit(main())
