#!/bin/sh
# sanitize.sh BUILD tsan|asan|soak: the runs behind `make tsan`, `make asan` and `make soak-tsan`.
# The first run that fails, or that draws a sanitizer's report, ends it. ARGS adds options.
set -eu

build=$1
export TSAN_OPTIONS="halt_on_error=1 ${TSAN_OPTIONS:-}"
export UBSAN_OPTIONS="print_stacktrace=1 ${UBSAN_OPTIONS:-}"

# Older sanitizers cannot start under the wide address randomization of newer kernels. Containers
# may forbid turning it off, and most of those do not need it.
if setarch "$(uname -m)" -R true 2>/dev/null; then
    launch() { setarch "$(uname -m)" -R "$@"; }
else
    launch() { "$@"; }
fi

fail() {
    echo "To repeat it, add the seed above to: $*"
    echo "RESULT: FAIL"
    exit 1
}

# Shows all of the output. Takes the program and its options.
loudly() {
    program=$build/$1
    shift
    set -- "$program" "$@" ${ARGS:+"$ARGS"}
    launch "$@" || fail "$@"
}

# Shows one line, unless the run fails.
quietly() {
    printf '%-24s %-54s ' "$1" "$(shift && echo "$*")"
    if output=$(loudly "$@" 2>&1); then
        echo "$output" | awk '/ operations; / { sum += $3 }
                              END { if (sum) printf "ok, %.0f stress operations\n", sum
                                    else print "ok" }'
    else
        printf 'FAILED\n%s\n' "$output"
        exit 1
    fi
}

case $2 in
tsan)
    for variant in tsan-gcc tsan-clang; do
        quietly $variant/hartwood-sim mem=32M seconds=1
        for policy in buddy first-fit best-fit; do
            for cpus in 2 4 8; do
                quietly $variant/hartwood-sim zones=$policy cpus=$cpus test=stress seconds=1
            done
        done
        quietly $variant/hartwood-sim nodes=2 cpus=4 pcp=off test=stress seconds=1
        quietly $variant/odd-nodes test=nodes,stress seconds=1
        quietly $variant/added-memory
        quietly $variant/adapting threads
    done
    echo "RESULT: PASS"
    ;;
asan)
    quietly asan/hartwood-sim mem=32M nodes=2 pcp=off seconds=1
    loudly asan/hartwood-sim
    ;;
soak)
    loudly tsan-gcc/hartwood-sim cpus=8 "seconds=${SOAK_SECONDS:-600}"
    ;;
*)
    echo "usage: $0 BUILD tsan|asan|soak" >&2
    exit 2
    ;;
esac
