# A machine of its own for a test: a root with the helpers installed, and only its own mounts.

load failures

# Makes ./root, of links and mounts.
install_helpers() {
    local top name
    require_root
    mkdir -p root/{dev,proc,sbin}
    for top in /bin /lib* /usr; do
        if [[ -L $top ]]; then
            cp -P "$top" root
        else
            mkdir "root$top"
            mount --bind -o ro "$top" "root$top"
        fi
    done
    cp -a /dev/{fuse,null} root/dev
    mount -t proc proc root/proc
    install "$CCODEFS" root/ccodefs
    grep -oP 'ln -sf .*mounthelperdir\)/\K[\w.]+' "$BATS_TEST_DIRNAME/../system/local.mk" |
        while read -r name; do
            ln -s /ccodefs "root/sbin/$name"
        done
}

in_root() {
    timeout -k 5 "$COMMAND_TIMEOUT" chroot root "$@" 3>&-
}

# As the function ccodefs, in that root.
rooted() {
    in_root /ccodefs "$@"
}
