#!/usr/bin/env bats
# The program, its --help, its completion and its manual pages say the same.

load helpers

TOP=$BATS_TEST_DIRNAME/..

# section PAGE HEADING: its source.
section() {
    sed -n "/^\.Sh $2\$/,/^\.Sh /p" "$TOP/man/$1"
}

# rendered PAGE: as plain text, with each paragraph on one line.
rendered() {
    mandoc -T ascii -O width=1000 "$TOP/man/$1" | sed 's/.\x08//g'
}

# listed ARGUMENT...: the names in the lists of that --help.
listed() {
    ccodefs "$@" --help | grep -oP '^  \K[a-z_]+'
}

long_options() {
    grep -oP '(?<![\w-])--[a-z]+' | grep -vx -- --help | sort -u
}

# completes WORD...: what is offered for the last word.
completes() {
    local COMP_WORDS=("$CCODEFS" "$@") COMP_CWORD=$# COMPREPLY
    # shellcheck source=/dev/null
    source "$TOP/system/completion/ccodefs"
    _ccodefs "$CCODEFS" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
    printf '%s\n' "${COMPREPLY[@]}"
}

# same_words TEXT TEXT: in any order, and at least one.
same_words() {
    [[ -n $1 ]]
    diff <(tr -s ' ' '\n' <<<"$1" | sort -u) <(tr -s ' ' '\n' <<<"$2" | sort -u)
}

@test "the pages pass mandoc's lint" {
    # Whether the pages that they refer to are installed here is no fault of theirs.
    run mandoc -T lint "$TOP"/man/*.[1-8]
    ((status <= 1))
    expect_equal "$(grep -vE 'referenced manual not found|outdated mandoc.db' <<<"$output")" ""
}

@test "ccodefs(1) has the synopsis of every command, and of no other" {
    local command
    for command in $(listed); do
        ccodefs "$command" --help | sed -nE 's/^(Usage:| {6}) ccodefs //p'
    done >help
    rendered ccodefs.1 | sed -nE '/^COMMANDS/,/^JOBS/s/^ {5}([a-z])/\1/p' | sed 's/ \.\.\./.../' |
        diff help -
}

@test "ccodefs(1) and the completion have the options of each command, and no others" {
    local command entry
    rendered ccodefs.1 >page
    for command in $(listed | grep -vx code); do
        entry=$(awk -v name="$command" '/^(     )?[a-zA-Z]/ { on = /^ / && $1 == name } on' page)
        [[ $entry != *"This is a job"* ]] || entry+=$(sed -n '/^JOBS/,/^STATES/p' page)
        ccodefs "$command" --help | grep '^  -' | long_options >"$command.help"
        long_options <<<"$entry" | diff "$command.help" -
        completes "$command" -- | long_options | diff "$command.help" -
    done
    for command in $(listed code); do
        grep "^ *code $command " page | long_options >documented
        completes code "$command" -- | long_options | diff documented -
    done
    [[ -s rebuild.help ]]
}

@test "the completion offers commands, codes and mount options, and leaves paths to the shell" {
    local code
    same_words "$(completes '')" "$(listed) --help --version"
    same_words "$(completes code s)" "show search"
    same_words "$(completes mount -o '' | tr -d =)" "$(listed mount)"
    same_words "$(completes mount -o ro,spa)" "ro,spare= ro,spare_delay="
    same_words "$(completes mount -o spare = /s,noa)" /s,noatime
    same_words "$(completes code show 6 q)" "quasi quasi-twin"
    for code in $(completes create --code ''); do
        ccodefs code verify 12 "$code"
    done
    expect_equal "$(completes status d)" ""
}

@test "mount.ccodefs(8) has every mount option, with its default" {
    local name default
    same_words "$(listed mount)" \
        "$(section mount.ccodefs.8 OPTIONS | grep -oP '(^\.It Cm|\G ,) \K[a-z_]+')"
    ccodefs mount --help | sed -nE 's/^  ([a-z_]+)=.*\(default ([0-9]+)\)$/\1 \2/p' >defaults
    [[ -s defaults ]]
    while read -r name default; do
        section mount.ccodefs.8 OPTIONS | sed -n "/^\.It Cm $name /,/^\.It/p" |
            grep -xF "The default is $default."
    done <defaults
    ln -s "$CCODEFS" mount.ccodefs
    rendered mount.ccodefs.8 | sed 's/ \.\.\./.../' |
        grep -F "$(./mount.ccodefs --help | sed -n 's/^Usage: //p')"
}

@test "mount.ccodefs(8) has every event and every variable" {
    local events
    events=$(section mount.ccodefs.8 EVENTS | sed -n 's/^\.It Cm //p')
    same_words "$events" "$(ccodefs mount --help | sed -n 's/^Events: //p' | tr -d ,.)"
    same_words "$events" "$(grep -oP '\[EVENT_\w+\] = "\K[^"]+' "$TOP/src/control/events.c")"
    same_words "$(section mount.ccodefs.8 ENVIRONMENT | grep -oP 'CCODEFS_\w+')" \
        "$(grep -oP '"\KCCODEFS_\w+' "$TOP/src/control/events.c")"
}

@test "ccodefs(1) has every JSON key and every metric, and no others" {
    local disk
    sample_tree tree
    create_volume 6
    mount_volume -o spare=spare
    cp -a tree mnt/
    {
        ccodefs scrub --json mnt
        ccodefs scrub --json --progress mnt
        ccodefs status --json mnt
        ccodefs locate --json mnt/tree/deep/file1 0
        ccodefs status --prometheus mnt >metrics
        unmount_volume
        ccodefs check --json d0
        # The checksums of the first 24 pages of metadata.
        for disk in d0 d1 d2; do
            dd if=/dev/zero of="$disk/meta/000/000000" bs=192 seek=64 count=1 conv=notrunc
        done
        run ccodefs check --repair --json d0
        echo "$output"
        ccodefs code list --json 6
    } >all.json
    same_words "$(jq -r '.. | objects | keys[]' all.json)" \
        "$(section ccodefs.1 JSON | grep -oP '(^\.(It )?Li|\G ,) \K\w+')"
    same_words "$(grep -oP '^# TYPE \K\w+' metrics)" \
        "$(section ccodefs.1 METRICS | grep -oP '^\.It Li \K\w+')"
}

@test "ccodefs(5) names all that a backend holds" {
    filled_volume 4
    unmount_volume
    # Only some hosts need a reserve.
    same_words "$(ls -p d0) meta/reserve/space" \
        "$(section ccodefs.5 DESCRIPTION | grep -oP '(^\.It Pa|\G ,) \K\S+')"
}

@test "the README's table has every page, and no link between the pages is dead" {
    local page link
    cd "$TOP"
    same_words "$(echo docs/*.md)" "$(grep -oP '^\| \[.*?\]\(\Kdocs/[^)]+' README.md)"
    for page in README.md docs/*.md; do
        while read -r link; do
            ls "$(dirname "$page")/$link"
        done < <(grep -oP '\]\(\K[\w./-]+(?=[#)])' "$page")
    done
}
