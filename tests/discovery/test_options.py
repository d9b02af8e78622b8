"""The option words, as the kernel and the host read them."""

import re

import pytest
from support import BUILD, ROOT, make, run

INSPECT = BUILD / "asan/tests/discovery/inspect"


def parse(text, place="host"):
    result = run(INSPECT, "options", place, text)
    lines = result.stdout.splitlines()
    result.warnings = [line for line in lines if line.startswith("warning: ")]
    result.fields = dict(line.split("=", 1) for line in lines if line not in result.warnings)
    return result


@pytest.mark.parametrize(
    "text, value",
    [
        *[(f"mem={size}", 128 << 20) for size in "128M 128m 128MiB 128mb 0x8000000 0X80M".split()],
        ("mem=131072k", 128 << 20),
        ("mem=010M", 10 << 20),
        ("mem=1.5G", 3 << 29),
        ("mem=2TiB", 2 << 40),
        ("mem=4096B", 4096),
        ("zones=best-fit", "best-fit:100"),
        ("zones=BEST_FIT:25,Buddy:75%", "best-fit:25,buddy:75"),
        ("zones=buddy,first-fit,best-fit", "buddy:34,first-fit:33,best-fit:33"),
        ("zones=buddy,first-fit:60", "buddy:40,first-fit:60"),
        ("zones=buddy:50,buddy:50 zones=first_fit", "first-fit:100"),
        ("pcp=OFF", "off"),
        ("pcp=off \t\r\n pcp=on ", "on"),
        ("seed=0", 0),
        ("seed=0xffffffffffffffff", 2**64 - 1),
        ("seconds=600", 600),
        ('test="a b*"', "a b*"),
        ("test=" + "x" * 127, "x" * 127),
        ("crash=object-twice", "object-twice"),
        ("cpus=64", 64),
        ("nodes=16", 16),
    ],
)
def test_good_value(text, value):
    result = parse(text)
    assert result.returncode == 0, result.stderr
    assert result.fields[text.split("=")[0]] == str(value)


@pytest.mark.parametrize(
    "text",
    """mem mem= mem=M mem=128 mem=0 mem=-1G mem=12Q mem=1.G mem=5000.5 mem=1MM mem=0x mem=0x1.8G
    mem=16777216T mem=99999999999999999999 zones= zones=worst-fit zones=buddy:50 zones=buddy:0,buddy
    zones=buddy:60,best-fit:60 zones=buddy:100,best-fit zones=buddy, zones=buddy:1x0 zones=buddy:
    zones=buddy:4294967396 zones=buddy,buddy,buddy,buddy,buddy,buddy,buddy,buddy,buddy pcp=maybe
    test= seed=18446744073709551616 seed=12abc seconds=0 seconds=1.5 seconds=4294967297 cpus=0
    cpus=65 nodes=17""".split()
    + ["test=" + "x" * 128, "seed=" + "0" * 300 + "1"],
)
def test_bad_value_names_the_option_and_changes_nothing(text):
    result = parse(f"seed=7 {text}")
    assert result.returncode == 1
    assert f": {text.split('=')[0]}= accepts " in result.stderr
    assert result.fields == parse("").fields


def test_kernel_words():
    text = "run=monitor probe=0x80000000-3G"
    fields = parse(text, "kernel").fields
    assert (fields["run"], fields["probe"]) == ("1", "80000000-c0000000")
    for word in text.split():
        assert parse(word).stderr == f"{word}: only the kernel has this option\n"
    for word in "run=x probe=2G probe=3G-2G probe=2G-0x90000800 crash= mem=lots".split():
        assert "accepts" in parse(word, "kernel").stderr


def test_unknown_words_warn_in_the_kernel_and_fail_on_the_host():
    result = parse('console=ttyS0 quiet dyndbg="file x seed=3" cpus=2 pcp=off', "kernel")
    assert result.returncode == 0 and len(result.warnings) == 4
    assert result.fields == parse("pcp=off").fields
    assert "SMP=" in result.warnings[3]
    assert parse("quiet").stderr.startswith("quiet: unknown option")


@pytest.mark.parametrize("word", ["smp=2", "SMP=2"])
def test_smp_points_to_cpus(word):
    assert "is set with cpus=" in parse(word).stderr
    assert "cpus=" in parse(word, "kernel").warnings[0]


@pytest.mark.parametrize("place", ["host", "kernel"])
@pytest.mark.parametrize("word", ["\x1b[2J%s%n", "test=\x1b[2J"])
def test_control_bytes_are_not_echoed(place, word):
    result = parse(word, place)
    assert "?[2J" in result.stdout + result.stderr and "\x1b" not in result.stdout + result.stderr


def test_the_manual_lists_exactly_the_options():
    known = re.findall(r'^    \{"(\w+)", (KERNEL \| HOST|KERNEL|HOST),', (ROOT / "kernel/lib/options.c").read_text(), re.M)
    listed = re.findall(r"^\| `(\w+)=\S*` \| (\w+) \|", (ROOT / "docs/options.md").read_text(), re.M)
    assert listed and set(listed) == {(name, "both" if "|" in where else where.lower()) for name, where in known}


def test_the_manual_has_every_variable_that_make_help_names():
    named = set(re.findall(r"\b([A-Z][A-Z_]*)=", make("help").stdout))
    assert "SMP" in named and named <= set(re.findall(r"`(\w+)`", (ROOT / "docs/options.md").read_text()))
