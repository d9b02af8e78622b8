"""`make stress`: stress.py FOLDER boots the kernel in FOLDER with the load in ARGS, and saves CSV."""

import os
import sys

from report import exit_status, output_path, run_in_kernel, write_csv


def main() -> bool:
    csv_path = output_path("CSV")
    report = run_in_kernel(sys.argv[1], "load=mixed " + os.environ.get("ARGS", ""), {}, echo=True)
    if csv_path and report.passed:
        write_csv(csv_path, report.tables.items())
    return report.passed


if __name__ == "__main__":
    sys.exit(exit_status(main))
