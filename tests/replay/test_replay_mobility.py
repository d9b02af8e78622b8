"""Hints and compaction, and the generated traces that exercise them."""

import io
import random
import re

import generate
import pytest

START = "  sh-1 [000] 1.000000: "


def alloc(pfn, kind, order=0):
    return f"{START}mm_page_alloc: pfn={pfn} order={order} migratetype={kind}\n"


def free(pfn, order=0):
    return f"{START}mm_page_free: pfn={pfn} order={order}\n"


def placement(report):
    return [{k: v for k, v in p.items() if not k.endswith("_ns")} for p in report["policies"]]


# One page in 64 is unmovable and stays. Mixed in with the others, it spoils 24 of 32 blocks.
SPRINKLED = "".join(alloc(i, int(i % 64 != 0)) for i in range(1, 12288))
SPRINKLED += "".join(free(i) for i in range(1, 12288) if i % 64 != 0)

# Every other movable page stays, so only moving them frees their blocks.
CHEQUERED = "".join(alloc(i, 1) for i in range(1, 12289))
CHEQUERED += "".join(free(i) for i in range(1, 12289, 2))


def test_hints_keep_blocks_whole(replay):
    hinted, plain = replay(SPRINKLED, "mem=64M"), replay(SPRINKLED, "mem=64M", "--no-hints")
    assert (hinted["hints"], plain["hints"], hinted["compact"]) == (True, False, False)
    # Next-fit takes each batch of unmovable pages from where its last movable block ended.
    assert all(p["huge_share_end"] > 0.9 for p in hinted["policies"] if p["policy"] != "next-fit")
    assert all(policy["huge_share_end"] < 0.3 for policy in plain["policies"])
    assert hinted["linux"] == plain["linux"]


def test_ignoring_hints_is_the_same_as_having_none(replay, sample):
    bare = re.sub(r"(migratetype|gfp_flags)=\S+", "", sample)
    bare = re.sub(r"name=\S+", r"\g<0>.", bare)  # no longer the name of a reclaimable cache
    assert placement(replay(sample, "--no-hints")) == placement(replay(bare))


@pytest.mark.parametrize("checked", [False, True])
def test_compaction_wins_blocks_and_every_page_comes_back(replay, checked):
    for policy in replay(CHEQUERED, "mem=64M")["policies"]:
        assert policy["moved_pages"] == 0 and policy["huge_share_end"] < 0.45
    for policy in replay(CHEQUERED, "mem=64M", "--compact", checked=checked)["policies"]:
        assert 2500 < policy["moved_pages"] < 4000 and policy["huge_share_end"] > 0.9
        assert policy["lost_pages"] == 0


@pytest.mark.parametrize("order", [2, 6])
def test_runs_move_whole_and_are_still_freed(replay, order):
    starts = range(4096, 4096 + 12288, 1 << order)
    trace = "".join(alloc(pfn, 1, order) for pfn in starts) + "".join(free(pfn, order) for pfn in starts[::2])
    for policy in replay(trace, "mem=64M")["policies"]:
        assert policy["huge_share_end"] < 0.45
    for policy in replay(trace, "mem=64M", "--compact", checked=True)["policies"]:
        assert policy["moved_pages"] % (1 << order) == 0 and policy["huge_share_end"] > 0.9
        assert policy["lost_pages"] == 0


def test_what_is_left_of_a_run_stays(replay):
    starts = range(4096, 4096 + 12288, 4)
    trace = "".join(alloc(pfn, 1, 2) for pfn in starts) + "".join(free(pfn, 1) for pfn in starts)
    report = replay(trace, "mem=64M", "--compact", checked=True)
    assert {(p["moved_pages"], p["lost_pages"]) for p in report["policies"]} == {(0, 0)}


def test_a_marker_compacts_and_moved_pages_are_still_freed(replay):
    frees = "".join(free(i) for i in range(2, 12289, 2))
    for marker in ("", f"{START}tracing_mark_write: now\n"):
        report = replay(CHEQUERED + marker + frees, "mem=64M", "--compact", "zones=buddy")
        [policy] = report["policies"]
        assert (policy["moved_pages"] > 0, policy["lost_pages"]) == (bool(marker), 0)


def test_a_request_compacts_before_it_fails(replay):
    trace = CHEQUERED + "".join(alloc(2**20 + 512 * i, 0, 9) for i in range(12))
    assert all(policy["failures"] > 0 for policy in replay(trace, "mem=64M")["policies"])
    assert {p["failures"] for p in replay(trace, "mem=64M", "--compact")["policies"]} == {0}


@pytest.mark.parametrize("words", [("mem=16M",), ("mem=6M",), ("mem=16M", "pcp=off")])
def test_random_overlapping_events_survive_compaction(replay, words):
    rng, lines = random.Random(2), []
    for _ in range(12000):
        pfn, order = rng.randrange(1, 3000), rng.choice([0] * 30 + [1, 4])
        kind = rng.choice([1] * 20 + [0, 2])
        line = rng.choice([alloc(pfn, kind, order), alloc(pfn, kind, order), free(pfn, order)])
        lines.append(line.replace("[000]", f"[00{rng.randrange(3)}]"))
        if rng.random() < 0.003:
            lines.append(f"{START}tracing_mark_write: now\n")
    report = replay("".join(lines), "--compact", *words, checked=True)
    assert report["warnings"] == "" and {p["lost_pages"] for p in report["policies"]} == {0}


@pytest.mark.slow
@pytest.mark.parametrize("workload", generate.WORKLOADS)
def test_a_generated_trace_is_whole_and_follows_its_seed(replay, workload):
    first, again, other = texts = [io.StringIO() for _ in range(3)]
    for text, seed in zip(texts, (1, 1, 2)):
        generate.generate(workload, seed, text)
    assert first.getvalue() == again.getvalue()
    assert first.getvalue().partition("\n")[2] != other.getvalue().partition("\n")[2]
    report = replay(first.getvalue(), "zones=buddy", "mem=324M")
    assert [m["text"] for m in report["trace"]["markers"]] == ["start", "busy", "full", "dropped"]
    assert report["warnings"] == "" and report["linux"]["peak_bytes"] == 300 << 20
    assert report["trace"]["missed_frees"] == report["policies"][0]["unmatched_frees"] == 0


@pytest.mark.parametrize(
    "fields, is_reclaimable",
    [
        ("call_site=f+0x1 name=dentry", True),
        ("name=inode_cache", True),
        ("name=ext4_inode_cache", True),
        ("name=xfs_inode", True),
        ("call_site=__d_alloc+0x2b/0x210", True),
        ("call_site=(ext4_alloc_inode.isra.0+0x2b)", True),
        ("call_site=__d_alloc+0x2b name=filp", False),
        ("name=lsm_inode_cache", False),
        ("name=shmem_inode_cache", False),
        ("call_site=shmem_alloc_inode+0x1", False),
        ("call_site=security_inode_alloc+0x1", False),
        ("call_site=ffffffff81234567", False),
    ],
)
def test_dentries_and_inodes_are_reclaimable(replay, fields, is_reclaimable):
    def objects(words):
        line = START + "kmem_cache_alloc: {} ptr={:#x} bytes_req=192 bytes_alloc=192\n"
        trace = "".join(line.format(words, 192 * i) for i in range(1, 200))
        return placement(replay(alloc(1, 0) + trace, "zones=buddy", "mem=64M"))

    told, plain = objects("name=a gfp_flags=__GFP_RECLAIMABLE"), objects("name=a")
    assert told != plain
    assert objects(fields) == (told if is_reclaimable else plain)
