#!/bin/bash
# Runs libccode's unit tests under qemu-user: on ARM for NEON, and on a big-endian processor.
# Usage: tests/cross.sh [TRIPLET...]
# Debian packages: qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
#                  gcc-s390x-linux-gnu libc6-dev-s390x-cross
set -euo pipefail

top=$(realpath "$(dirname "$0")/..")
(($# > 0)) || set -- aarch64-linux-gnu s390x-linux-gnu
flags=(-std=c11 -O2 -pthread -Wall -Wextra -Wconversion -Werror -D_GNU_SOURCE
    -I"$top/include" -I"$top/src")

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

for triplet; do
    compiler=$triplet-gcc emulator=qemu-${triplet%%-*}
    for tool in "$compiler" "$emulator"; do
        if ! command -v "$tool" >/dev/null; then
            echo "cross.sh: $tool is missing; the packages are listed at the top of $0" >&2
            exit 1
        fi
    done
    mkdir "$work/$triplet"
    cd "$work/$triplet"
    "$compiler" "${flags[@]}" -c "$top"/src/code/*.c
    for test in "$top"/tests/unit/code_*_test.c; do
        echo "# $triplet: $(basename "$test")"
        "$compiler" "${flags[@]}" -static -o test "$test" ./*.o
        timeout 600 "$emulator" ./test
    done
done
echo "libccode's tests passed on $*"
