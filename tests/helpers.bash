# What every bats file shares: "load helpers". Each test runs in its own sandbox, a temporary
# working directory; whatever is mounted below it is removed afterwards, however the test ends.
# A file that defines its own setup or teardown calls sandbox_enter or sandbox_leave from it.

bats_require_minimum_version 1.5.0

: "${CCODEFS:=$BATS_TEST_DIRNAME/../build/ccodefs}"
CCODEFS=$(realpath "$CCODEFS")
# In seconds: for one command, and for a test, whose mounts are then aborted.
: "${COMMAND_TIMEOUT:=60}" "${TEST_TIMEOUT:=180}"

setup() {
    sandbox_enter memory
}

teardown() {
    sandbox_leave
}

# sandbox_enter memory|disk: a sandbox in memory is on the disk too if we may not mount.
# A smaller SANDBOX_SIZE gives volumes smaller journals, which makes tests quicker.
sandbox_enter() {
    SANDBOX=$(realpath "$(mktemp -d "${TMPDIR:-/tmp}/ccodefs-test.XXXXXX")")
    if [[ ${1:-} != disk ]] && ((EUID == 0)); then
        mount -t tmpfs -o "size=${SANDBOX_SIZE:-6g}" ccodefs-test "$SANDBOX"
    fi
    chmod 755 "$SANDBOX"
    cd "$SANDBOX" || return
    mkdir mnt
    # Daemons inherit this, which is how sandbox_abort knows ours from anyone else's.
    export CCODEFS_TEST_SANDBOX=$SANDBOX
    sandbox_watch $$ </dev/null >/dev/null 2>&1 3>&- 4>&- &
    disown
}

sandbox_watch() {
    trap - ERR EXIT DEBUG
    cd / || return
    timeout "$TEST_TIMEOUT" tail --pid="$1" -s 0.2 -f /dev/null || sandbox_abort
}

# Kills the daemons that this test started, which frees whatever waits on their mounts.
sandbox_abort() {
    local name process
    while read -r name; do
        process=${name%/comm}
        if grep -qsxzF "CCODEFS_TEST_SANDBOX=$SANDBOX" "$process/environ"; then
            kill -KILL "${process#/proc/}" 2>/dev/null || true
        fi
    done < <(grep -ls 'ccodefs$' /proc/[0-9]*/comm)
}

sandbox_leave() {
    local target
    [[ -n ${SANDBOX:-} ]] || return 0
    cd / || return
    sandbox_abort
    while read -r target; do
        printf -v target %b "${target//\\/\\0}"
        umount --lazy --no-canonicalize --internal-only "$target" 2>/dev/null ||
            fusermount3 -uz "$target"
    done < <(awk -v top="$SANDBOX/" 'index($5 "/", top) == 1 { print $5 }' /proc/self/mountinfo |
        tac)
    chmod -R u+rwX "$SANDBOX"
    rm -rf --one-file-system "$SANDBOX"
    no_sanitizer_has_reported
}

# SANITIZER_REPORTS names the folder in which a sanitized build leaves its findings, if any.
no_sanitizer_has_reported() {
    [[ -z ${SANITIZER_REPORTS:-} ]] ||
        ! find "$SANITIZER_REPORTS" -type f -exec cat {} \; -delete | grep ''
}

ccodefs() {
    timeout -k 5 "$COMMAND_TIMEOUT" "$CCODEFS" "$@" 3>&-
}

require_root() {
    ((EUID == 0)) || skip "needs root"
}

# create_volume LENGTH [OPTION...]: makes d0, d1, ... and lists them in DIRS.
# With FORMAT=1 it empties a volume that a release wrote, of length 4 or 6.
create_volume() {
    local fixtures=([4]=unreplayed [6]=cyclic)
    mapfile -t DIRS < <(seq -f 'd%g' 0 $(($1 - 1)))
    if [[ ${FORMAT:-} == 1 ]]; then
        require_root
        tar -xf "$BATS_TEST_DIRNAME/fixtures/1/${fixtures[$1]}.tar.xz"
        mount_volume -o rw
        timeout "$COMMAND_TIMEOUT" find mnt -mindepth 1 -delete
        unmount_volume
        return
    fi
    ccodefs create "${@:2}" "${DIRS[@]}" >/dev/null 2>create.log || {
        cat create.log
        return 1
    }
}

# mount_volume [OPTION...]: mounts DIRS on mnt.
mount_volume() {
    ccodefs mount "$@" "${DIRS[@]}" mnt
}

# backend_is_now INDEX DIR: keeps DIRS up with a rebuild or a replace.
backend_is_now() {
    DIRS[$1]=$2
}

unmount_volume() {
    ccodefs unmount mnt
}

is_mounted() {
    awk -v path="$SANDBOX/${1:-mnt}" '$5 == path { found = 1 } END { exit !found }' \
        /proc/self/mountinfo
}

# status_field FILTER [VOLUME]: what a jq filter picks from the status, whatever the verdict.
status_field() {
    { ccodefs status --json "${2:-mnt}" || true; } | jq -rc "$1"
}

# status_is FILTER VALUE [VOLUME]
status_is() {
    expect_equal "$(status_field "$1" "${3:-mnt}")" "$2"
}

expect_equal() {
    [[ $1 == "$2" ]] || {
        echo "expected '$2', got '$1'"
        return 1
    }
}

# expect_output TEXT...: each stands in the output of the last "run".
expect_output() {
    local text
    for text; do
        [[ ${output:-} == *"$text"* ]] || {
            echo "expected '$text' in: ${output:-}"
            return 1
        }
    done
}

# wait_until SECONDS COMMAND...: repeats the command until it succeeds.
wait_until() {
    local deadline=$((SECONDS + $1))
    until "${@:2}" >/dev/null 2>&1; do
        if ((SECONDS > deadline)); then
            "${@:2}"
            return
        fi
        sleep 0.05
    done
}

# random_file PATH SIZE
random_file() {
    head -c "$2" /dev/urandom >"$1"
}

# sample_tree DIR: about 3 MiB in files of awkward sizes, with links and a hole.
sample_tree() {
    local size
    mkdir -p "$1/deep/er" "$1/empty"
    for size in 0 1 4095 4096 4097 70000 1048577 2000000; do
        random_file "$1/deep/file$size" "$size"
    done
    random_file "$1/deep/er/sparse" 5000
    echo end | dd of="$1/deep/er/sparse" bs=1 seek=300000 conv=notrunc status=none
    ln "$1/deep/file70000" "$1/hard link"
    ln -s deep/file1 "$1/symlink"
}

same_tree() {
    timeout "$COMMAND_TIMEOUT" diff -r --no-dereference "$1" "$2"
}

# rot_cell FILE OFFSET: damages the 4 KiB at an offset of a backend's file.
rot_cell() {
    dd if=/dev/urandom of="$1" bs=4096 count=1 seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# rot_located JSON FILTER: damages the cells that a jq filter picks from "locate --json".
rot_located() {
    local offset file
    while read -r offset file; do
        rot_cell "$file" "$offset"
    done < <(jq -r "$2"' | "\(.offset) \(.file)"' <<<"$1")
}

# fingerprint DIR...: changes if any name or byte below them does.
fingerprint() {
    { find "$@" | sort && find "$@" -type f -exec cksum {} + | sort; } | cksum
}

# survives_without INDEX INDEX EXPECTED ACTUAL: with those two of DIRS left out, the unmounted
# volume shows the tree EXPECTED at the path ACTUAL below mnt. Changes no backend.
survives_without() {
    local rest=("${DIRS[@]}")
    unset "rest[$1]" "rest[$2]"
    ccodefs mount -o ro,degraded "${rest[@]}" mnt
    status_is .redundancy 0
    same_tree "$3" "$4"
    unmount_volume
}

# every_pair_survives EXPECTED ACTUAL
every_pair_survives() {
    local first second
    for ((first = 0; first < ${#DIRS[@]}; first++)); do
        for ((second = first + 1; second < ${#DIRS[@]}; second++)); do
            echo "without ${DIRS[first]} and ${DIRS[second]}"
            survives_without "$first" "$second" "$1" "$2"
        done
    done
}

# filled_volume LENGTH [OPTION...]: a mounted volume that holds a copy of ./tree as mnt/tree.
filled_volume() {
    sample_tree tree
    create_volume "$@"
    mount_volume -o rw
    cp -a tree mnt/
}

# large_volume: filled_volume 6, with enough in it that a throttled job takes a while.
large_volume() {
    mkdir tree
    random_file tree/large 40M
    filled_volume 6
    sync mnt/tree/large
}

# output_field FILTER: what a jq filter picks from the output of the last "run".
output_field() {
    jq -rc "$1" <<<"${output:-}"
}

# lose_block FILE OFFSET: unmounts, and damages a block of a mounted file beyond repair.
lose_block() {
    local location
    location=$(ccodefs locate --json "$1" "$2")
    unmount_volume
    rot_located "$location" '.data, .parity[]'
}

# destroy DIR...: deletes backends that are in use. rm fails if the daemon makes a file meanwhile.
destroy() {
    rm -rf "$@" 2>/dev/null || rm -rf "$@" 2>/dev/null || rm -rf "$@"
}

# rot_block FILE OFFSET: unmounts, and damages a block of a mounted file, but not its parity.
rot_block() {
    local location
    location=$(ccodefs locate --json "$1" "$2")
    unmount_volume
    rot_located "$location" .data
}

# as_user UID ARGUMENT...: runs a copy of the program that any user can reach.
as_user() {
    [[ -e $SANDBOX/ccodefs ]] || install -m 755 "$CCODEFS" "$SANDBOX/ccodefs"
    timeout -k 5 "$COMMAND_TIMEOUT" setpriv --reuid "$1" --regid "$1" --clear-groups \
        "$SANDBOX/ccodefs" "${@:2}" 3>&-
}
