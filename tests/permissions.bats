#!/usr/bin/env bats
# Who may control a daemon, and whom a command believes.

load helpers
export SANDBOX_SIZE=512m

OWNER=61001
STRANGER=61002

# A slow scrub of an unmounted volume of the owner's, whose daemon needs no /dev/fuse.
start_owners_job() {
    large_volume
    unmount_volume
    chown -R "$OWNER" "${DIRS[@]}"
    as_user "$OWNER" scrub --background --limit 1M d0
}

@test "another user can neither ask nor command root's daemon" {
    require_root
    create_volume 4
    mount_volume -o allow_other
    echo text >mnt/file
    rm -rf d1
    mkdir -m 777 open
    run -3 as_user "$STRANGER" status mnt
    expect_output "permission denied"
    run -3 as_user "$STRANGER" scrub d0
    expect_output "permission denied"
    run -1 as_user "$STRANGER" rebuild mnt open/new
    expect_output "permission denied"
    run -1 as_user "$STRANGER" replace mnt d0 open/new
    run -1 as_user "$STRANGER" locate mnt/file 0
    run -1 as_user "$STRANGER" unmount mnt
    [[ ! -e open/new ]]
    status_is '[.mounted, .state, .last_scrub]' '[true,"degraded",null]'
}

@test "a user's daemon answers that user and root, and nobody else" {
    require_root
    start_owners_job
    run -0 as_user "$OWNER" scrub --progress d1
    expect_output "scrub: " "%"
    run -3 as_user "$STRANGER" scrub --cancel d1
    run -0 ccodefs scrub --cancel d2
    expect_output "cancelled"
    wait_until 10 status_is .pid null d0
}

@test "a daemon is not believed about a backend that is not its user's" {
    local daemon
    require_root
    start_owners_job
    status_is '.pid > 0' true d0
    # Stopped, it cannot end for having lost its backends.
    daemon=$(ccodefs status --json d0 | jq .pid)
    kill -STOP "$daemon"
    chown -R 0 "${DIRS[@]}"
    run ccodefs status --json d0
    kill -CONT "$daemon"
    expect_equal "$status" 3
    expect_equal "$(output_field '[.pid, .problem != null]')" '[null,true]'
}

@test "an ordinary user can create, rebuild, check and extract" {
    require_root
    install -d -o "$OWNER" home
    as_user "$OWNER" create home/d{0..5}
    rm -rf home/d3
    run -1 as_user "$OWNER" status home/d0
    as_user "$OWNER" rebuild home/d0 home/new
    as_user "$OWNER" check home/new
    as_user "$OWNER" extract --to home/out home/new
    expect_equal "$(find home ! -user "$OWNER")" ""
}

# The host's /dev/fuse may be closed to users, so this one gets a root directory with its own.
@test "an ordinary user with access to /dev/fuse can mount, rebuild and unmount" {
    require_root
    install -D -m 755 "$CCODEFS" root/ccodefs
    install -d -o "$OWNER" root/home
    mkdir root/{dev,proc}
    cp -a /dev/{fuse,null} root/dev
    chown "$OWNER" root/dev/fuse
    sample_tree root/tree
    cat >root/story <<'EOF'
cd /home
mkdir mnt
/ccodefs create d0 d1 d2 d3 d4 d5
/ccodefs mount d0 d1 d2 d3 d4 d5 mnt
cp -r /tree mnt
rm -rf d1 d4
/ccodefs rebuild mnt new1 new4
/ccodefs status mnt
/ccodefs unmount mnt
/ccodefs mount new1 d3 new4 d5 mnt
diff -r --no-dereference /tree mnt/tree
/ccodefs unmount mnt
EOF
    cat >enter <<'EOF'
mount --bind root root
for top in /bin /lib* /sbin /usr; do
    mkdir "root$top"
    mount --bind -o ro "$top" "root$top"
done
mount -t proc proc root/proc
exec chroot --userspec "$1:$1" --groups "$1" root sh -e /story
EOF
    mkdir root/etc
    echo "owner:x:$OWNER:$OWNER::/home:/bin/sh" >root/etc/passwd
    ln -s /proc/self/mounts root/etc/mtab
    timeout "$COMMAND_TIMEOUT" unshare --mount sh -e enter "$OWNER" 3>&-
}
