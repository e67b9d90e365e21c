#!/bin/bash
# Shows that the tests have teeth: puts one fault at a time into a copy of the sources, and expects
# the simulator, the threaded run or the real power cuts to fail. The last need root.
# Usage: tests/sim/mutants.sh [--dry-run] [PART_OF_A_NAME]; a dry run only tries the patches.
# The judges are called by name.
# shellcheck disable=SC2317
set -euo pipefail

dry_run=false
if [[ ${1:-} == --dry-run ]]; then
    dry_run=true
    shift
fi
wanted=${1:-}
source=$(realpath "$(dirname "$0")/../..")
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
status=0
declare -A trusted

# What a build in the source tree has left there must not be taken for this one's.
tar -C "$source" --exclude=./.git --exclude='./build' --exclude=config.status --exclude='*.o' \
    --exclude='*.l[oa]' -cf - . | tar -C "$copy" -xf -
cd "$copy"
if ! "$dry_run"; then
    autoreconf -i 2>/dev/null
    ./configure --quiet --disable-shared --enable-static CFLAGS=-O1
fi

build() {
    make -s -j"$(nproc)" "$@" >build.log 2>&1 || {
        cat build.log
        exit 1
    }
}

# The judges. Each is given the percentage of its full effort to make, and leaves ./result.

# Many short stories with few crashes each meet more kinds of trouble than a sweep does.
simulate() {
    build tests/sim/sim
    tests/sim/sim --length 6 --steps 60 --sample 60 --states $((${STATES:-20000} * $1 / 100)) \
        >result 2>&1
}

# On four members, a stale one that passes for current soon counts.
simulate_four() {
    build tests/sim/sim
    tests/sim/sim --length 4 --format 1 --resize 0 --steps 60 --sample 60 \
        --states $((${STATES:-20000} * $1 / 100)) >result 2>&1
}

go_beyond() {
    build tests/sim/sim
    tests/sim/sim --length 6 --steps 60 --sample 60 --beyond \
        --states $((${STATES:-20000} * $1 / 100)) >result 2>&1
}

resize() {
    build tests/sim/sim
    for length in 3 4; do
        tests/sim/sim --length "$length" --resize 1 --steps 100 --sample 1000 \
            --states $((${STATES:-20000} * $1 / 200)) >result 2>&1 || return
    done
}

retell() {
    build tests/unit/crash_test
    tests/unit/crash_test >result 2>&1
}

race() {
    build tests/sim/race
    tests/sim/race --trouble 0 --seeds $((40 * $1 / 100)) >result 2>&1
}

cut_power() {
    build ccodefs tests/power_disk
    CCODEFS=$copy/ccodefs bats --tap --filter 'fsync acknowledged' tests/power.bats >result 2>&1
}

explain() {
    case $1 in
    simulate* | go_beyond | resize) echo "within $(grep -o '[0-9]* crash states' result)" ;;
    retell) echo "by the story \"$(sed -n 's/^not ok [0-9]* - //p' result | head -n 1)\"" ;;
    race) echo "within $(grep -c '^seed ' result) threaded runs" ;;
    cut_power) echo "by a real power cut; $(tail -n 1 result | cut -c 3-)" ;;
    esac
    sed -n 's/^FAILED: //p' result | head -n 1
}

trust() {
    [[ -n ${trusted[$1]:-} ]] || "$1" 5 || {
        cat result
        echo "not ok - $1 fails with no fault put in"
        exit 1
    }
    trusted[$1]=yes
}

# mutant NAME FILE SED_SCRIPT [JUDGE]
mutant() {
    local judge=${4:-simulate}
    [[ $1 == *"$wanted"* ]] || return 0
    "$dry_run" || trust "$judge"
    sed -i.original -e "$3" "$2"
    if cmp -s "$2" "$2.original"; then
        echo "not ok - $1: the patch no longer applies to $2"
        status=1
    elif "$dry_run"; then
        echo "ok - $1: the patch applies"
    elif "$judge" 100; then
        echo "not ok - $1: not caught"
        status=1
    else
        echo "ok - $1: $(explain "$judge" | sed 'N;s/\n/; /')"
    fi
    cp "$2.original" "$2"
}

mutant "no journal sync" src/array/journal/records.c '/OP_SYNC.*the commit/d'
mutant "no sync of fresh stripes" src/array/segments/sync.c '/queue_syncs.*the fresh stripes/d'
mutant "early reuse of a freed stripe" src/fs/space/allocator.c \
    's/{RUN_FREED, fs->space->first_deferred}/{RUN_FREED, fs->space->generation + 1}/'
mutant "an unverified read before a parity update" src/array/stripes/view.c \
    's/const bool good = /&(view->access == VIEW_CHANGE \&\& view->shard->count > 0) || /'

mutant "no sync of cells that go home" src/array/segments/sync.c \
    '/queue_syncs(batch, due)/d; /OP_SYNC, list\[i\]->id/s/OP_SYNC/OP_WRITE_OUT/'
mutant "no sync of a new file's name" src/backend/files.c 's/!file->name_synced)/false)/'
mutant "a failed sync is ignored" src/backend/files.c 's/if (result < 0 && !postponed)/if (false)/'
mutant "no sync of labels" src/array/members/labels.c '/OP_SYNC/d'
mutant "a failure is not recorded before fsync returns" src/array/members/labels.c \
    's/result, states_differ(members))/result, false)/' simulate_four
mutant "a torn last group is not journaled again" src/array/journal/recover.c \
    's/result = complete_last_group(.*)/result = 0/'
mutant "recovery does not sync what a killed process wrote" src/array/journal/recover.c \
    's/records_sync(journal)/0/' retell
mutant "recovery ignores marks" src/array/segments/replay.c 's/> UINT32_MAX)/> UINT64_MAX)/'
mutant "a returning disk is taken to have the fresh stripes" src/array/segments/stamps.c \
    '/^    set_behind_in(/d'

mutant "a lost cell is overwritten" src/array/stripes/resync.c \
    's/^           !view_is_lost(view, position);/           true;/' go_beyond
mutant "an outdated cell passes for good" src/array/stripes/view.h \
    's/return ~checksum/return checksum/' go_beyond

mutant "a move does not check that the extent is the same" src/fs/space/mover.c \
    's/^    if (found.state != listed.state .*/    found = listed;\n    if (/' resize
mutant "a move's copy of the database misses changes" src/fs/db/meta.c \
    's/error : write_pages(meta, zone, min_u64(.*/error : 0;/' resize
mutant "a move switches to the database's copy before it is committed" src/fs/space/meta_move.c \
    's/error = fs_commit(fs);/error = 0;/' resize
mutant "a move drops a zone before the database has let go of it" src/fs/space/mover.c \
    's/result = reclaim_checkpoint(fs);/result = 0;/' resize
mutant "a move drops a zone that is not empty" src/fs/space/mover.c \
    's/untouched = allocator_is_untouched(fs, data)/untouched = 1/' resize
mutant "a move dismisses a member that is still in a zone" src/array/assembly/resize.c \
    's/is_needed(members, index) ?/false ?/' resize
mutant "a move is forgotten in a crash" src/array/members/labels.c \
    's/\.leaving = member_set_has(moves.leaving, index)/.leaving = false/' resize

mutant "an fsync returns with a commit already in flight" src/fs/gate/gate.c \
    's/share ? gate->groups_closed + 1/share ? gate->groups_durable + 1/' race
mutant "an fsync takes a closed group for a durable one" src/fs/gate/gate.c \
    's/!gate->changed && gate->groups_durable == gate->groups_closed/!gate->changed/' race
mutant "a dirty descriptor is closed without a sync" src/backend/files.c \
    's/(void)sync_file(files, victim)/victim->dirty = false/' race
mutant "posix_sync does nothing" src/backend/io_posix.c 's/fdatasync(handle)/0/' cut_power
exit "$status"
