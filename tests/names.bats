#!/usr/bin/env bats
# Volumes by name. The search sees every disk, so these run in a root of their own.

load root
export SANDBOX_SIZE=512m

setup() {
    sandbox_enter memory
    install_helpers
    mkdir -p root/srv/{pool,other}
    rooted create --name pool /disk{0..4}/pool >/dev/null 2>&1
}

# listed FILTER [DIR...]
listed() {
    rooted list --json "${@:2}" | jq -rc "$1"
}

pool_is() {
    expect_equal "$(rooted status --json name=pool | jq -rc "$1")" "$2"
}

@test "list and status show what is there, mounted or not" {
    local name=$'my "b:c", \xff'
    rooted create --name "$name" /more/b{0..2}
    rooted create /deep/er/still/c{0..2}
    expect_equal "$(listed 'map([.state, .mounted, (.backends | length)])')" \
        '[["healthy",false,5],["healthy",false,3]]'
    expect_equal "$(listed 'map(.backends[0].path)' /deep/er /disk1)" \
        '["/deep/er/still/c0","/disk0/pool"]'
    run -1 rooted list /absent
    run -0 rooted status
    expect_output "name=pool: healthy" "name=$name: healthy"

    rooted mount "name=$name" /srv/other
    rooted mount /deep/er/still/c0 /srv/pool
    expect_equal "$(listed 'map(.mountpoint)')" '["/srv/other","/srv/pool",null]'
    rm -r root/more/b1
    run -0 rooted list
    expect_output degraded "/more/b1: it"
    run -1 rooted status --json
    expect_equal "$(output_field 'map(.state)')" '["degraded","healthy"]'
    run -1 rooted status --prometheus
    expect_equal "$(grep -A2 '^# TYPE ccodefs_redundancy' <<<"$output" | grep -c '} [12]$')" 2
    expect_equal "$(grep '^# TYPE' <<<"$output" | sort | uniq -d)" ""
    rooted umount "name=$name"
    rooted umount /srv/pool
    rm -r root/{disk?,more,deep}
    run -3 rooted status
    expect_equal "$(listed .)" '[]'
}

@test "one line of fstab serves after disks are added, replaced, lost and moved" {
    echo "name=pool /srv/pool ccodefs allow_other,nofail 0 0" >root/fstab
    in_root mount -a -T /fstab
    in_root mount -a -T /fstab
    expect_equal "$(in_root findmnt -no SOURCE /srv/pool)" pool
    in_root df /srv/pool | grep '^pool '
    sample_tree tree
    cp -a tree root/srv/pool/
    rooted add name=pool /disk5/pool
    rooted replace name=pool /disk0/pool /disk6/pool
    in_root umount /srv/pool
    rooted replace name=pool /disk1/pool /disk7/pool
    rooted check name=pool

    mkdir root/bay
    for disk in 2 3 5 6 7; do
        mv "root/disk$disk/pool" "root/bay/$((9 - disk))"
    done
    rm -r root/disk4
    in_root mount -a -T /fstab
    pool_is '[.redundancy, .backends[0].path]' '[1,"/bay/3"]'
    same_tree tree root/srv/pool/tree
    in_root umount /srv/pool
    rooted extract --to /out name=pool
    same_tree tree root/out/tree
}

@test "a disk that is late, or lies too deep, is found through the others" {
    rooted replace name=pool /disk0/pool /a/b/c/d --force
    mv root/disk1/pool late
    mkdir -p root/x/y
    mv late root/x/y/z
    rooted mount name=pool /srv/pool
    pool_is '[.backends[].state]' '["online","missing","online","online","online"]'
    mv root/x/y/z root/disk1/pool
    wait_until 30 pool_is .state healthy
}

@test "copies, and two volumes of one name, are refused with both paths" {
    local id
    cp -a root/disk2/pool root/backup
    run -1 rooted mount name=pool /srv/pool
    expect_output "/backup and /disk2/pool: are two copies"
    expect_equal "$(listed '.[0].problem | test("two copies")')" true
    rm -r root/backup

    id=$(listed '.[0].id')
    rooted create --name pool /twin/d{0..2}
    run -1 rooted mount name=pool /srv/pool
    expect_output "two volumes have this name, at /disk0/pool and at /twin/d0"
    rooted mount "name=$id" /srv/pool
    run -1 rooted add name=pool /disk5/pool
    expect_output "at /srv/pool and at /twin/d0"
    run -1 rooted mount name=poool /srv/other
    expect_output "no volume of this name"
    run -1 rooted mount name=pool /disk0/pool /srv/other
    expect_output "stands alone"
}

@test "another user's volume neither stops a mount by name nor takes its place" {
    rooted create --name pool /theirs/d{0..2}
    chown -R 4711 root/theirs
    rooted mount name=pool /srv/pool
    pool_is '.backends | length' 5
    rooted unmount /srv/pool
    rm -r root/disk?
    run -1 rooted mount name=pool /srv/pool
    expect_output "belongs to user 4711"
}

@test "a dead daemon is a failed volume, by whatever it is named" {
    local daemon volume
    rooted mount name=pool /srv/pool
    daemon=$(rooted status --json name=pool | jq .pid)
    kill -KILL "$daemon"
    wait_until 30 has_ended "$daemon"
    for volume in /srv/pool /srv/pool/below name=pool /disk1/pool; do
        run -2 rooted status --json "$volume"
        expect_equal "$(output_field '[.state, .mounted, .pid, (.backends | length)]')" \
            '["failed",true,null,5]'
    done
    run -2 rooted status --prometheus
    grep 'state="failed"} 1' <<<"$output"
    run -2 rooted scrub name=pool
    expect_equal "$(listed 'map(.state)')" '["failed"]'
}

@test "a dead daemon is known by a name with a slash, in quotes, or by an id in fstab" {
    local name daemon
    rooted create --name tank/home /a/d{0..2}
    rooted create /b/d{0..2}
    for name in tank/home '"pool"' "$(listed '.[0].id' /b)"; do
        in_root mount -t ccodefs "name=$name" /srv/pool
        daemon=$(rooted status --json /srv/pool | jq .pid)
        kill -KILL "$daemon"
        wait_until 30 has_ended "$daemon"
        run -2 rooted status "name=$name"
        expect_equal "$(listed 'map(.state) | sort')" '["failed","healthy","healthy"]'
        rooted unmount "name=$name"
    done
}

@test "status names each disk, and remembers which is the one that is gone" {
    local device
    ext4_disks 32M root/disk5
    device=$(findmnt -no SOURCE root/disk5)
    mkdir -p root/sys root/run/udev/data
    mount -t sysfs -o ro sysfs root/sys
    printf '%s\n' 'E:ID_MODEL=Spinner 4"TB' E:ID_SERIAL_SHORT=WX-17 \
        >"root/run/udev/data/b$(findmnt -nro MAJ:MIN root/disk5)"
    rooted add name=pool /disk5/pool
    pool_is '.backends[5] | [.device, .model, .serial, .reason, .size == .used + .free]' \
        "[\"$device\",\"Spinner 4\\\"TB\",\"WX-17\",null,true]"

    rooted mount name=pool /srv/pool
    run -0 rooted status --prometheus /srv/pool
    expect_output "device=\"$device\",model=\"Spinner 4\\\"TB\",serial=\"WX-17\",reason=\"\"} 1"
    grep '^ccodefs_backend_size_bytes.*backend="5".* [23][0-9]\{7\}$' <<<"$output"
    run -0 rooted status /srv/pool
    expect_output "on $device, Spinner 4\"TB, serial WX-17"
    rooted unmount /srv/pool

    # As format.md has it: the feature's bit, and the label's last two texts.
    expect_equal "$(od -An -tu1 -j 64 -N 1 root/disk0/pool/label.0)" "   5"
    grep -aqP '\x0c\x00Spinner 4"TB\x05\x00WX-17' root/disk0/pool/label.0

    umount root/disk5
    run -1 rooted status name=pool
    expect_output 'last on Spinner 4"TB, serial WX-17' "why: its directory does not exist"
    pool_is '.backends[5] | [.device, .serial]' '[null,"WX-17"]'
}

# The requests that the disks have served.
disk_requests() {
    local disk
    for disk; do
        cat "/sys/dev/block/$(findmnt -nro MAJ:MIN "$disk")/stat"
    done | awk '{ print $1, $5, $12, $16 }'
}

# asking_is_silent DISK...: though nothing of theirs is cached but the label that the daemon watches.
asking_is_silent() {
    local before option volume
    find "$@" -type f ! -name label.0 -exec dd if={} iflag=nocache count=0 status=none \;
    sync -f "$@"
    before=$(disk_requests "$@")
    for option in --json --prometheus --; do
        for volume in "" /srv/other /bay1/idle name=idle; do
            rooted status "$option" ${volume:+"$volume"} | grep degraded || return
        done
    done
    expect_equal "$(listed 'map([.name, .state])')" '[["idle","degraded"],["pool","healthy"]]' &&
        expect_equal "$(disk_requests "$@")" "$before"
}

@test "status, metrics and list send no request to the disks of an idle volume" {
    local disks=(root/bay{0..4})
    ext4_disks 32M "${disks[@]}"
    rooted create --name idle /bay0 /bay{1..3}/idle
    rooted offline name=idle /bay3/idle
    rooted mount -o spare=/bay4/idle name=idle /srv/other
    # Both ext4 and the daemon have work to finish after a mount.
    wait_until 30 asking_is_silent "${disks[@]}"
}

@test "a name that is typed as other programs take it, or is taken already, gets a hint" {
    run -3 rooted status pool
    expect_output "or name=NAME"
    run -0 rooted create --dry-run tank /new/d{0..2}
    expect_output "a name is given as --name tank"
    rooted mount name=pool /srv/pool
    run -0 rooted create --dry-run --name pool /new/d{0..2}
    expect_output "the volume on /srv/pool has this name too"
}

@test "the completion offers names" {
    local COMP_WORDS=(rooted scrub name '=' po) COMP_CWORD=4 COMPREPLY
    rooted create --name photos /more/d{0..2}
    # shellcheck source=/dev/null
    source "$BATS_TEST_DIRNAME/../system/completion/ccodefs"
    _ccodefs rooted po =
    expect_equal "${COMPREPLY[*]}" pool
    COMP_CWORD=3
    _ccodefs rooted '' name
    expect_equal "${COMPREPLY[*]}" "pool photos"
}

@test "a daemon in another root does not answer for a path that is spelled alike here" {
    create_volume 4
    rooted create "${DIRS[@]/#/$SANDBOX/}" "$SANDBOX/d4"
    rooted mount "$SANDBOX/d0" /srv/other
    status_is '[.mounted, (.backends | length)]' '[false,4]' d0
}
