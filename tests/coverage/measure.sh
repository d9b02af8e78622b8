#!/bin/sh
# measure.sh PYTHON FOLDER: runs the counting programs in FOLDER, and judges what they reached.
set -eu
python=$1
folder=$2

find "$folder" -name '*.gcda' -delete

for variant in host debug; do
    for machine in 'cpus=4' 'cpus=4 nodes=2 mem=32M' 'cpus=1 mem=16M pcp=off'; do
        echo "coverage: the suite, $variant build, $machine"
        # shellcheck disable=SC2086 # one word for each option
        "$folder/$variant/hartwood-sim" $machine seed=1 seconds=1 >"$folder/suite.log" 2>&1 ||
            { cat "$folder/suite.log"; exit 1; }
    done
    "$folder/$variant/added-memory"
    "$folder/$variant/low-memory"
    "$folder/$variant/lending"
done
"$folder/host/adapting"
BUILD=$folder "$python" -B -m pytest -c tests/pytest.ini --rootdir=tests \
    -k 'not asan and not kernel' tests/misuse tests/coverage

mkdir -p "$folder/html"
echo "coverage: at least 95% of lines and 90% of branches; line by line in $folder/html/index.html"
"$python" -m gcovr --root . --filter mm/ --filter sync/ --branches --print-summary --txt - \
    --html-details "$folder/html/index.html" --fail-under-line 95 --fail-under-branch 90 "$folder"
