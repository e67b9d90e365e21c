#!/bin/bash
# Shows that the simulator has teeth: puts one fault at a time into a copy of the sources, and
# expects the simulator to fail. Usage: tests/sim/mutants.sh [PART_OF_A_NAME]
set -euo pipefail

wanted=${1:-}
source=$(realpath "$(dirname "$0")/../..")
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
status=0

# What a build in the source tree has left there must not be taken for this one's.
tar -C "$source" --exclude=./.git --exclude='./build' --exclude=config.status --exclude='*.o' \
    --exclude='*.l[oa]' -cf - . | tar -C "$copy" -xf -
cd "$copy"
autoreconf -i 2>/dev/null
./configure --quiet --disable-shared --enable-static CFLAGS=-O1

build() {
    make -s -j"$(nproc)" tests/sim/sim >build.log 2>&1 || {
        cat build.log
        exit 1
    }
}

# Many short stories with few crashes each meet more kinds of trouble than a sweep does.
simulate() {
    tests/sim/sim --length 6 --steps 60 --sample 60 --states "$1" >result 2>&1
}

# mutant NAME FILE SED_SCRIPT
mutant() {
    [[ $1 == *"$wanted"* ]] || return 0
    sed -i.original -e "$3" "$2"
    if cmp -s "$2" "$2.original"; then
        echo "not ok - $1: the patch no longer applies to $2"
        status=1
    elif build && simulate "${STATES:-20000}"; then
        echo "not ok - $1: not caught"
        status=1
    else
        echo "ok - $1: within $(grep -o '[0-9]* crash states' result);" \
            "$(sed -n 's/^FAILED: //p' result | head -n 1)"
    fi
    cp "$2.original" "$2"
}

build
simulate 1000 || {
    cat result
    echo "not ok - the simulator fails with no fault put in"
    exit 1
}

mutant "no journal sync" src/array/commit.c '/REQUEST_SYNC, journal/d'
mutant "no sync of fresh stripes" src/array/commit.c '/REQUEST_SYNC, segment->id/d'
mutant "early reuse of a freed stripe" src/fs/allocator.c 's/{RUN_RELEASED, fs->unripe}/{RUN_RELEASED, fs->generation + 1}/'
mutant "an unverified read before a parity update" src/array/view.c \
    's/const bool good = /&(view->access == VIEW_CHANGE \&\& view->array->claim_rounds) || /'

mutant "no sync of cells that go home" src/array/checkpoint.c 's/REQUEST_SYNC/REQUEST_WRITE_OUT/'
mutant "no sync of a new file's name" src/backend/files.c 's/!file->name_synced)/false)/'
mutant "a failed sync is ignored" src/backend/files.c 's/store_set_fault(store, result.*/result = 0;/'
mutant "no sync of labels" src/array/labels.c '/REQUEST_SYNC, label_file/d'
mutant "a failure is not recorded before fsync returns" src/array/commit.c \
    's/labels_record_states(array)/0/'
mutant "a torn last group is not journaled again" src/array/recover.c \
    's/result = complete_last_group(replay)/result = 0/'
mutant "recovery does not sync what a killed process wrote" src/array/recover.c '/REQUEST_SYNC/d'
mutant "recovery ignores marks" src/array/recover.c 's/> UINT32_MAX)/> UINT64_MAX)/'
mutant "a returning disk is taken to have the fresh stripes" src/array/stamps.c \
    '/^    set_behind_in_runs/d'
exit "$status"
