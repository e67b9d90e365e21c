#!/bin/bash
# Runs the unit tests and the bats tests of a finished build, and counts the results.
# Usage: tests/run.sh BUILD_DIRECTORY [TEST...], where a TEST is a .bats or a _test.c file.
set -u

tests=$(realpath "$(dirname "$0")")
build=$(realpath "${1:?usage: tests/run.sh BUILD_DIRECTORY [TEST...]}")
shift
(($# > 0)) || set -- "$tests"/unit/*_test.c "$tests"/*.bats
export CCODEFS=$build/ccodefs

logs=$(mktemp -d)
trap 'rm -rf "$logs"' EXIT

# A program that fails without naming a test, or that runs none, counts as one failure.
run_file() {
    local name status
    name=$(basename "$1")
    case $name in
    *.bats) bats --tap --timing --print-output-on-failure "$1" ;;
    *) timeout 600 "$build/tests/unit/${name%.c}" ;;
    esac >"$logs/$name" 2>&1
    status=$?
    if ! grep -aq '^not ok ' "$logs/$name" && { ((status != 0)) || ! grep -aq '^ok ' "$logs/$name"; }; then
        echo "not ok - $name ended with status $status" >>"$logs/$name"
    fi
    flock "$logs" sed "1i # $name" "$logs/$name"
}

# Files run side by side, TEST_JOBS at a time. One that makes a mount namespace runs alone, as
# that would keep the others' volumes mounted. xargs, unlike &, leaves them their signals.
together=() alone=()
for test; do
    if grep -q 'unshare --mount' "$test"; then alone+=("$test"); else together+=("$test"); fi
done
export -f run_file
export build logs
# shellcheck disable=SC2016
printf '%s\n' "${together[@]}" | grep . |
    xargs -r -d '\n' -n 1 -P "${TEST_JOBS:-$(($(nproc) + 1))}" bash -c 'run_file "$1"' run_file
for test in "${alone[@]}"; do
    run_file "$test"
done

skipped=$(cat "$logs"/* | grep -aci '^ok .* # skip')
passed=$(($(cat "$logs"/* | grep -ac '^ok ') - skipped))
failed=$(cat "$logs"/* | grep -ac '^not ok ')
((passed + failed + skipped > 0)) || failed=1
if ((skipped > 0)); then
    echo "$passed passed, $failed failed, $skipped skipped"
else
    echo "$passed passed, $failed failed"
fi
((failed == 0))
