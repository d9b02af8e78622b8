#!/bin/sh
# Runs one fuzz target and prints one line, or the report and how to repeat the failure.
#   run.sh VARIANT_FOLDER TARGET FOLDER SECONDS [LIBFUZZER_FLAG...]
# FOLDER keeps the log, a failing input, and the corpus, from which the next run goes on.
set -eu

build=$1 target=$2 folder=$3 seconds=$4
shift 4
program=$build/tests/fuzz/$target

case $seconds in '' | 0* | *[!0-9]* | ??????????*)
    echo "FUZZ_SECONDS is a whole number from 1 up, not '$seconds'" >&2
    exit 2
    ;;
esac

mkdir -p "$folder/corpus"
set -- "$@" "$folder/corpus"
for seeds in "tests/fuzz/seeds/$target" "$build/seeds/$target"; do
    if [ -d "$seeds" ]; then set -- "$@" "$seeds"; fi
done

if ! "$program" -max_total_time="$seconds" -timeout=60 -max_len=2048 -close_fd_mask=1 \
    -len_control=0 -print_funcs=0 -artifact_prefix="$folder/" "$@" >"$folder/log" 2>&1; then
    grep -v '^#[0-9]' "$folder/log" >&2
    input=$(sed -n 's/.*Test unit written to //p' "$folder/log")
    echo "fuzz $target: FAILED${input:+; repeat it with: $program $input}" >&2
    exit 1
fi
awk -v target="$target" '/^INFO: Seed:/ { seed = $3 }
    $2 == "DONE" { printf "fuzz %s: passed %s inputs, %s edges, seed %s\n", target, substr($1, 2), $4, seed }' \
    "$folder/log"
