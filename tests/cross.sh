#!/bin/bash
# Under qemu-user, runs libccode's unit tests on ARM, for NEON, and on a big-endian processor; and
# carries volumes between that one and this machine. Usage: tests/cross.sh [TRIPLET...]
# Debian packages: qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
#                  gcc-s390x-linux-gnu libc6-dev-s390x-cross
set -euo pipefail

top=$(realpath "$(dirname "$0")/..")
(($# > 0)) || set -- aarch64-linux-gnu s390x-linux-gnu
flags=(-std=c11 -O2 -pthread -Wall -Wextra -Wconversion -Werror -D_GNU_SOURCE
    -I"$top/include" -I"$top/src")

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Unpacks Debian's libraries for another architecture here. The host's apt and dpkg learn nothing.
unpack_libraries() {
    local package
    mkdir -p lists/partial
    cat >apt.conf <<END
APT { Architecture "$1"; Sandbox::User "$(id -un)"; };
#clear APT::Architectures;
#clear APT::Update;
Dir { State::Lists "$PWD/lists"; State::status "/dev/null"; Cache "$PWD"; };
END
    apt-get -qq -c apt.conf update || echo "# going on with the package lists that could be had"
    apt-get -qq -c apt.conf download libsqlite3-dev libxxhash-dev
    for package in ./*.deb; do
        dpkg-deb --extract "$package" .
    done
}

# reads_what_was_written WRITER READER: each is a command for tests/portable.c.
reads_what_was_written() {
    rm -rf d?
    $1 write d{0..5}
    $2 verify d{0..5}
    $2 verify d{0,2,3,5}
    echo "ok - '$2' reads what '$1' wrote, from all backends and with two lost"
}

carry_volumes() {
    local sources=("$top"/tests/portable.c "$top"/src/{code,util,backend,repair}/*.c
        "$top"/src/{array,fs}/{,*/}*.c) host
    cc "${flags[@]}" -o native "${sources[@]}" -lsqlite3 -lxxhash &
    host=$!
    unpack_libraries "${triplet%%-*}"
    "$compiler" "${flags[@]}" -isystem usr/include -o foreign "${sources[@]}" \
        "usr/lib/$triplet"/lib{sqlite3,xxhash}.a -lm
    wait "$host"
    export QEMU_LD_PREFIX=/usr/$triplet
    reads_what_was_written "$emulator ./foreign" ./native
    reads_what_was_written ./native "$emulator ./foreign"
}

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
    [[ $triplet != s390x-* ]] || carry_volumes
done
echo "All passed on $*"
