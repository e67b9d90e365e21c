#!/bin/bash
# Installs the last commit from a clone, from the tarball and from Debian packages, each into a
# root of its own, and uses it there with the sources gone. The host is left as it was.
# Usage, as root: tests/packaging.sh [STEP...], of: clone distcheck tarball packages
# Beyond what "./bootstrap check" installs, it needs: build-essential debhelper lintian systemd
set -euo pipefail

in_root() {
    timeout 300 chroot "$root" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$@"
}

# The host's system under an overlay, with the sources in sight and /dev/fuse as udev leaves it.
make_root() {
    local top
    root=$(mktemp -d "$work/root.XXX")
    mount -t tmpfs -o mode=755 root "$root"
    for top in /bin /etc /lib* /sbin /usr /var; do
        if [[ -L $top ]]; then
            cp -P "$top" "$root"
        else
            mkdir -p "$root"{,/.upper,/.work}"$top"
            mount -t overlay overlay "$root$top" \
                -o "lowerdir=$top,upperdir=$root/.upper$top,workdir=$root/.work$top"
        fi
    done
    mkdir -m 1777 "$root/tmp"
    mkdir -p "$root"/{dev,proc,run,srv,sys} "$root$sources"
    cp -a /dev/{fd,fuse,null,stderr,stdout,urandom} "$root/dev"
    chmod 666 "$root/dev/fuse"
    mount -t proc proc "$root/proc"
    mount --bind "$sources" "$root$sources"
}

# Runs in the root.
use_installation() {
    local prefix=$1 page
    local demo=("$prefix/share/doc/ccodefs/examples/demo.sh" ccodefs "$prefix/share/doc/ccodefs"
        /usr/include/linux/netfilter)

    "${demo[@]}"
    setpriv --reuid nobody --regid nogroup --clear-groups "${demo[@]}"

    cd /srv
    mkdir pool
    ccodefs create d{0..5}
    echo ":$(echo /srv/d{0..5} | tr ' ' :) /srv/pool ccodefs nofail,noatime 0 0" >/etc/fstab
    mount -a
    mount -a
    [[ $(findmnt -no FSTYPE /srv/pool) == fuse.ccodefs ]]
    cp "$prefix/bin/ccodefs" pool
    systemd-analyze verify --man=no ccodefs-scrub@srv-pool.{service,timer} 2>&1 | diff - /dev/null
    umount /srv/pool
    flock --nonblock d0 true
    mount -t ccodefs /srv/d0:/srv/d2:/srv/d3:/srv/d5 pool
    cmp "$prefix/bin/ccodefs" pool/ccodefs
    ccodefs unmount pool

    for page in man1/ccodefs.1 man3/libccode.3 man5/ccodefs.5 man8/{mount,umount.fuse}.ccodefs.8; do
        ls "$prefix/share/man/$page"*
    done
    ls "$prefix"/share/{bash-completion/completions/ccodefs,doc/ccodefs/docs/format.md}

    ldconfig
    zcat -f "$prefix"/share/man/man3/libccode.3* |
        sed -n '/^\.Bd -literal/,/^\.Ed/{/^\./d;s/\\e/\\/g;p}' >example.c
    pkg-config --cflags --libs ccode | xargs cc example.c
    ./a.out
}

# try_installing PREFIX COMMAND...
try_installing() {
    make_root
    in_root "${@:2}"
    umount "$root$sources"
    in_root bash -euxo pipefail -c "$(declare -f use_installation); use_installation $1"
}

# These builds show that nothing is missing, so they go unoptimised, which is quicker.
configure_clone() {
    [[ ! -d clone ]] || return 0
    git clone --quiet "file://$checkout" clone
    mkdir clone/build
    (cd clone && autoreconf --install && cd build && ../configure CFLAGS=-O0)
}

unpack_tarball() {
    configure_clone
    compgen -G 'clone/build/*.tar.gz' || make -C clone/build dist
    mkdir -p "$1"
    tar -xf clone/build/*.tar.gz -C "$1" --strip-components=1
}

step_clone() {
    configure_clone
    clone/bootstrap build
    try_installing /usr/local make -C "$sources/clone/build" install
}

step_distcheck() {
    unpack_tarball contents
    echo "Files that the tarball lacks:"
    git -C clone ls-files -- . ':!.ci' ':!*.gitignore' | sort |
        comm -23 - <(find contents -type f -printf '%P\n' | sort) | diff - /dev/null
    make -C clone/build -j"$(nproc)" distcheck DISTCHECK_CONFIGURE_FLAGS=CFLAGS=-O0
}

step_tarball() {
    unpack_tarball tarball
    (cd tarball && ./configure CFLAGS=-O0 && make -j"$(nproc)")
    try_installing /usr/local make -C "$sources/tarball" install
}

step_packages() {
    unpack_tarball debian/ccodefs
    (cd debian/ccodefs && dpkg-buildpackage --no-sign)
    [[ $(dpkg-deb --field debian/ccodefs_*.deb Version) == \
        "$(sed -n 's/^VERSION = //p' clone/build/Makefile)" ]]
    lintian --allow-root --fail-on error debian/*.changes
    # Slim systems tell dpkg to leave documentation out.
    try_installing /usr dpkg --path-include='*' --install "$sources"/debian/*.deb
}

run_steps() {
    local step began status passed=0 failed=0
    sources=$work/sources
    mkdir "$sources"
    cd "$sources"
    set +e
    for step; do
        began=$SECONDS
        (
            set -e
            "step_$step"
        ) >"$work/log" 2>&1 </dev/null
        status=$?
        if ((status == 0)); then
            echo "ok $((++passed + failed)) - $step, in $((SECONDS - began)) s"
        else
            tail -n 60 "$work/log"
            echo "not ok $((passed + ++failed)) - $step"
        fi
    done
    echo "$passed passed, $failed failed"
    ((failed == 0))
}

checkout=$(realpath "$(dirname "$0")/..")
if [[ ${1:-} == --inside ]]; then
    work=$2
    run_steps "${@:3}"
    exit
fi
if ((EUID != 0)); then
    echo "packaging: it needs root, for mounts of its own" >&2
    exit 1
fi
(($# > 0)) || set -- clone distcheck tarball packages
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
# Every mount and daemon ends with these namespaces.
unshare --mount --net --pid --kill-child --mount-proc "$0" --inside "$work" "$@"
