#!/usr/bin/env bats
# The "ccodefs code" command.

load helpers

# refuses STATUS MESSAGE ARGUMENT...
refuses() {
    local expected=$1 message=$2 actual=0
    shift 2
    ccodefs code "$@" >out 2>err || actual=$?
    cat err
    [ "$actual" -eq "$expected" ]
    [ ! -s out ]
    grep -q '^ccodefs: ' err
    grep -qF -- "$message" err
}

# Unlike jq -e, this fails when there is no input.
json_holds() {
    [ "$(jq "$1")" = true ]
}

starter_of() {
    ccodefs code show --json "$@" | jq -r .text
}

@test "list gives each length its codes and efficiency" {
    run -0 ccodefs code list
    grep -Ex ' +6 +66.7% +yes +table table-twin a a-twin b b-twin' <<<"$output"
    grep -Ex ' +48 +95.8% +no +none known' <<<"$output"
    grep -Ex ' +256 +99.2% +no +a a-twin b b-twin' <<<"$output"
    run -0 ccodefs code list --json
    json_holds '[.[] | select(.volumes) | .length] == [range(3; 61)] - [48, 49]' <<<"$output"
    json_holds '[.[] | select(.volumes and (.cyclic | not)) | .length] == [8, 9, 44, 45, 56, 57]' \
        <<<"$output"
    ccodefs code list --json 44 | json_holds 'map(.codes) == [["quasi", "quasi-twin"]]'
    json_holds 'map(select(.codes != []).length)[:57] == [range(3; 62)] - [48, 49]' <<<"$output"
    ccodefs code list 7 | grep -Ex ' +7 +71.4% +yes +table table-twin a a-twin b b-twin'
    refuses 1 "not a number from 3 to 256" list 2
}

@test "show draws the array with each cell's pair" {
    run -0 ccodefs code show 6
    [ "${lines[0]}" = "C-Code of length 6: 1-2,3-5" ]
    [ "${lines[2]}" = "row 0    1-2  2-3  3-4  4-5  5-0  0-1" ]
    [ "${lines[3]}" = "row 1    3-5  4-0  5-1  0-2  1-3  2-4" ]
    [ "${lines[4]}" = "parity    p0   p1   p2   p3   p4   p5" ]
}

@test "show --matrix prints the parity-check matrix" {
    run -0 ccodefs code show --matrix 4 1-2
    [ "$output" = $'01 00 10 10\n10 01 00 10\n10 10 01 00\n00 10 10 01' ]
}

@test "show --dot gives each column's edges their own colour" {
    ccodefs code show --dot 6 >graph
    [ "$(grep -c ' -- ' graph)" -eq 12 ]
    [ "$(grep ' -- ' graph | cut -d'"' -f2 | sort -u | wc -l)" -eq 6 ]
    [ "$(grep -E '^ +(1 -- 2|3 -- 5) ' graph | cut -d'"' -f2 | uniq -c | grep -c '^ *2 ')" -eq 1 ]
}

@test "show --json has the starter and every column" {
    ccodefs code show --json 6 | json_holds '.length == 6 and .kappa == 1 and
        .starter == [[[1,2],[3,5]]] and (.columns | length) == 6 and .columns[1] == [[2,3],[4,0]]'
    ccodefs code show --json 8 | json_holds '.kappa == 2 and .starter[1] == [[0,3],[2,7],[4,5]] and
        .columns[3] == [[2,5],[4,1],[6,7]]'
}

@test "an odd length is shown with a last column of data" {
    run -0 ccodefs code show 7
    [ "${lines[0]}" = "Extended C-Code of length 7: 1-2,3-5" ]
    [ "${lines[4]}" = "row 2     p0   p1   p2   p3   p4   p5  2-5" ]
    run -0 ccodefs code show --matrix 5 1-2
    [ "$output" = $'01 00 10 10 10\n10 01 00 10 01\n10 10 01 00 10\n00 10 10 01 01' ]
    ccodefs code show --dot 7 >graph
    [ "$(grep -c ' -- ' graph)" -eq 15 ]
    [ "$(grep -c label= graph)" -eq 6 ]
    ccodefs code show --json 7 | json_holds '.columns[6] == [[0,3],[1,4],[2,5]]'
    ccodefs code show --json 3 | json_holds '.text == "{}" and .columns == [[], [], [[0,1]]]'
}

@test "search passes over a starter that does not extend to the odd length" {
    even=$(ccodefs code search --kappa 2 10)
    refuses 1 "columns 0 and 10 cannot be recovered together" verify 11 "$even"
    ccodefs code verify 11 "$(ccodefs code search --kappa 2 11)"
}

@test "verify accepts codes that are not in the table" {
    ccodefs code verify 6 1-3,4-5
    ccodefs code verify 256 b-twin
    ccodefs code verify 34 \
        1-2,3-5,4-24,6-9,7-22,8-18,10-17,12-25,13-21,14-23,15-31,16-28,19-30,20-26,27-32,29-33
}

@test "verify names the element, the difference, the path or the cycle to blame" {
    refuses 1 "element 8 is used twice" verify 10 1-2,3-5,4-8,6-8
    refuses 1 "difference 1 occurs twice" verify 6 1-2,4-5
    refuses 1 "columns 0 and 1 cannot be recovered together" verify 8 1-2,3-6,5-7
    refuses 1 "the path 0-6-3-2-1" verify 8 1-2,3-6,5-7
    refuses 1 "the cycle 4-6-7-8-4" verify 12 1-10,2-9,3-5,4-8,6-7
    refuses 1 "position 7: expected a number, found 'x'" verify 6 1-2,3-x
    refuses 1 "ccodefs code list" verify 8 a
}

@test "a starter file reads the same in any encoding and with any line ends" {
    printf '\\{\\{2, 1\\},\r\n \\{3, 5\\}\\}\r\n' >plain
    printf '\xef\xbb\xbf' | cat - plain >marked
    for encoding in UTF-8 UTF-16LE UTF-16BE UTF-32LE; do
        for file in plain marked; do
            iconv -f UTF-8 -t "$encoding" "$file" >starter
            [ "$(starter_of 6 @starter)" = 1-2,3-5 ]
        done
    done
}

@test "a bad starter file is refused with its name and the place" {
    printf '1-2,\r\n3;5\r\n' >typo
    refuses 1 "typo: line 2, position 2: expected '-'" verify 6 @typo
    printf '1-2,3-5\0junk' >zero
    refuses 1 "zero: position 8: a zero byte" verify 6 @zero
    printf '1\x962,3-5' >legacy
    refuses 1 "legacy: byte 2 is not valid UTF-8" verify 6 @legacy
    printf '\xff\xfe1\0-' >short
    refuses 1 "short: byte 5 is not valid UTF-16LE" verify 6 @short
    : >empty
    refuses 1 "empty: position 1: expected" verify 6 @empty
    refuses 1 "absent: No such file" verify 6 @absent
    refuses 1 "Is a directory" verify 6 @.
    refuses 1 "too large" verify 6 @<(yes)
}

@test "count agrees with the paper from length 4 to 20" {
    counts=$(for length in {4..20..2}; do ccodefs code count "$length"; done | xargs)
    [ "$counts" = "2 4 0 16 24 12 80 120 272" ]
}

@test "count gives an odd length what the even one below it has" {
    counts=$(for length in {3..13..2}; do ccodefs code count "$length"; done | xargs)
    [ "$counts" = "1 2 4 0 16 24" ]
}

@test "search finds codes that verify, also with several lists" {
    for shape in "1 4" "1 14" "1 28" "2 8" "2 16" "3 12" "4 8" "6 6" "1 3" "1 15" "2 9"; do
        read -r kappa length <<<"$shape"
        ccodefs code search --json --kappa "$kappa" "$length" >found
        [ "$(jq .kappa found)" -eq "$kappa" ]
        ccodefs code show --json "$length" "$(jq -r .text found)" | cmp - found
    done
}

@test "a seed gives the same code on one core as on all" {
    core=$(grep -oP '^Cpus_allowed_list:\s*\K\d+' /proc/self/status)
    first=$(ccodefs code search --seed 7 30)
    [ "$(taskset -c "$core" "$CCODEFS" code search --seed 7 30)" = "$first" ]
    [ "$(ccodefs code search --seed 8 30)" != "$first" ]
}

@test "search says when there is no code, and when time ran out" {
    refuses 1 "no cyclic code exists" search 8
    refuses 1 "no cyclic code exists" search 9
    refuses 1 "must divide the length less one, 8" search --kappa 3 9
    refuses 1 "length 3 has one list" search --kappa 2 3
    refuses 1 "timed out after 0.2 s" search --timeout 0.2 64
    refuses 1 "must divide the length" search --kappa 3 8
    refuses 1 "from 3 to 65" count 66
}

@test "wrong usage is status 64, and --help is not wrong" {
    refuses 64 "expected list, show"
    refuses 64 "expected list, show" explain
    refuses 64 "LENGTH is missing" show
    refuses 64 "CODE is missing" verify 6
    refuses 64 "too many arguments" verify 6 1-2, 3-5
    refuses 64 "'six' is not a whole number" count six
    refuses 64 "too large" show 4294967302
    refuses 64 "only one of" show --json --dot 6
    refuses 64 "--dot: not an option of code list" list --dot
    refuses 64 "--fast: no such option" search --fast 6
    refuses 64 "--seed: a value must follow" search 6 --seed
    refuses 64 "positive number of seconds" search --timeout nan 6
    ccodefs code --help | grep '^Usage: ccodefs code'
    ccodefs code search --help | grep '^Usage: ccodefs code'
}

@test "output that cannot be written is a failure" {
    status=0
    ccodefs code show 6 >/dev/full 2>err || status=$?
    [ "$status" -eq 1 ]
    grep '^ccodefs: standard output: ' err
}

@test "a starter may have comments, and the dashes that an editor makes" {
    local dash
    printf '# From the paper: 1-2\r\n1-2, # the first\r\n3-5 # the last' >starter
    expect_equal "$(ccodefs code show --json 6 @starter | jq -r .text)" 1-2,3-5
    for dash in -- $'\xe2\x80\x90' $'\xe2\x80\x93' $'\xe2\x80\x94' $'\xe2\x88\x92' $'\xef\xbc\x8d'; do
        expect_equal "$(ccodefs code show 6 "1${dash}2,3 $dash 5${dash}twin")" \
            "$(ccodefs code show 6 1-2,3-5-twin)"
    done
    run -1 ccodefs code verify 6 '1-2 # ,3-5'
    expect_output "too few pairs"
}
