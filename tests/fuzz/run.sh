#!/bin/bash
# Builds the fuzzers with clang, AddressSanitizer and UBSan, and runs each from the same seed.
# Usage: tests/fuzz/run.sh [DIRECTORY [SECONDS_EACH [TARGET...]]]
# DIRECTORY (build/fuzz-build) keeps the build, the corpora and any input that fails.
set -euo pipefail

source=$(realpath "$(dirname "$0")/../..")
directory=${1:-$source/build/fuzz-build}
seconds=${2:-10}
targets=("${@:3}")
((${#targets[@]} > 0)) || targets=(label record header starter control volume)

mkdir -p "$directory"
cd "$directory"
[[ -x $source/configure ]] || autoreconf -i "$source"
[[ -f Makefile ]] || "$source/configure" --quiet --disable-shared --enable-static CC="${CLANG:-clang}" \
    CFLAGS='-O1 -g -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all'
make -s -j"$(nproc)" V=0 "${targets[@]/#/tests/fuzz/}" >/dev/null

status=0
for target in "${targets[@]}"; do
    mkdir -p "corpus/$target"
    if FUZZ_SEEDS=corpus/$target "tests/fuzz/$target" -seed="${FUZZ_SEED:-1}" \
        -max_total_time="$seconds" -timeout=20 -malloc_limit_mb=256 -len_control=0 \
        -artifact_prefix="$target-" "corpus/$target" >"$target.log" 2>&1; then
        echo "ok - $target: $(tail -n 1 "$target.log")"
    else
        tail -n 60 "$target.log"
        echo "not ok - $target; to replay, give $PWD/tests/fuzz/$target the file named above"
        status=1
    fi
done
exit "$status"
