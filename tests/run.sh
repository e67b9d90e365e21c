#!/bin/bash
# Runs the unit tests and the bats tests of a finished build, and counts the results.
# Usage: tests/run.sh BUILD_DIRECTORY [TEST...], where a TEST is a .bats or a _test.c file.
set -u

tests=$(realpath "$(dirname "$0")")
build=$(realpath "${1:?usage: tests/run.sh BUILD_DIRECTORY [TEST...]}")
shift
(($# > 0)) || set -- "$tests"/unit/*_test.c "$tests"/*.bats
export CCODEFS=$build/ccodefs

log=$(mktemp)
trap 'rm -f "$log"' EXIT
passed=0 failed=0 skipped=0

# A program that fails without naming a test, or that runs none, counts as one failure.
count_results() {
    local status good bad idle
    "$@" 2>&1 | tee "$log"
    status=${PIPESTATUS[0]}
    good=$(grep -ac '^ok ' "$log")
    bad=$(grep -ac '^not ok ' "$log")
    idle=$(grep -aci '^ok .* # skip' "$log")
    if ((bad == 0 && (status != 0 || good == 0))); then
        echo "not ok - ${*: -1} ended with status $status after $good tests"
        bad=1
    fi
    ((passed += good - idle, failed += bad, skipped += idle))
}

for test; do
    echo "# $(basename "$test")"
    case $test in
    *.bats) count_results bats --tap --timing --print-output-on-failure "$test" ;;
    *) count_results timeout 600 "$build/tests/unit/$(basename "$test" .c)" ;;
    esac
done

if ((skipped > 0)); then
    echo "$passed passed, $failed failed, $skipped skipped"
else
    echo "$passed passed, $failed failed"
fi
((failed == 0))
