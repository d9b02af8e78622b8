"""The sentences that a report begins with, and the run of the policies alone."""

import re

from support import SIM, succeed

MIXED = "tests/replay/mixed.ftrace.txt.xz"


def pages(name, pfn, order=0, kind=0):
    return f"  sh-1 [000] 1.000000: mm_page_{name}: pfn={pfn} order={order} migratetype={kind}\n"


def spread(runs, key, form):
    least, most = (pick(runs, key=lambda run: run[key]) for pick in (min, max))
    if least[key] == most[key]:
        return f"{most[key]:{form}}"
    return f"{least[key]:{form}} ({least['policy']}) to {most[key]:{form}} ({most['policy']})"


def test_the_sentences_follow_from_the_figures(replay):
    report = replay("", MIXED, "mem=324M", piped=False)
    use, end, alone = report["findings"]
    peak = max(run["peak_bytes"] for run in report["policies"])
    assert f"peaks at {peak / 2**20:.2f} MiB" in use and use.endswith("no request fails.")
    assert f"{spread(report['policies'], 'huge_share_end', '.1%')} of the free memory" in end
    assert end.endswith(f"against {report['linux']['huge_share_end']:.1%} under Linux.")
    shares = [round(1000 * run["huge_share_end"]) for run in report["policies"]]
    assert ("hardly differ" in end) == (max(shares) - min(shares) < 30)
    assert f"{spread(report['alone'], 'huge_share_end', '.1%')} in such blocks" in alone
    assert f"{spread(report['alone'], 'free_blocks_end', ',')} free blocks" in alone


def test_the_table_begins_with_them_and_ends_with_the_policies_alone(replay, sample):
    report, table = replay(sample), succeed(SIM, "replay", stdin=sample)
    assert table.split("\n\n")[1].split() == " ".join(report["findings"]).split()
    row = re.search(r"^alone: free blocks at the end(.*)", table, re.M)[1].split()
    assert row == [f"{run['free_blocks_end']:,}" for run in report["alone"]]
    assert "Linux" not in report["findings"][1]  # this recording missed frees


def test_alone_is_the_run_without_hints_and_page_caches(replay, sample):
    def placement(runs):
        return [{k: v for k, v in run.items() if not k.endswith("_ns")} for run in runs]

    report, plain = replay(sample), replay(sample, "--no-hints", "pcp=off")
    assert placement(report["alone"]) == placement(plain["policies"]) != placement(report["policies"])
    for single in (plain, replay(sample, "zones=buddy")):
        assert single["alone"] == [] and len(single["findings"]) == 2


def test_failures_and_a_full_machine_are_told(replay):
    report = replay("".join(pages("alloc", pfn) for pfn in range(1, 2000)), "mem=4M")
    assert f"{spread(report['policies'], 'failures', ',')} of the requests fail." in report["findings"][0]
    assert report["findings"][1] == "At the end, buddy has no free memory."
