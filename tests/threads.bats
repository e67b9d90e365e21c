#!/usr/bin/env bats
# Everything at once. CI also runs this under ThreadSanitizer.

load failures

@test "threads write, delete and read throughout a pull, a catch-up, a rebuild and a scrub" {
    mkdir tree
    random_file tree/large 12M
    sample_tree tree
    create_volume 6
    mount_volume -o cache_size=4M
    cp -a tree mnt/
    start_writers
    writers_advance 100

    mv d1 away
    mv d4 gone
    backends_out '[1,4]'
    writers_advance 100
    rebuild_up_to 0 new
    writers_advance 100
    cmp tree/large mnt/tree/large
    ccodefs rebuild --limit 20M mnt new d4
    writers_advance 50

    mv d2 away2
    backends_out '[2]'
    writers_advance 50
    mv away2 d2
    becomes_healthy
    ccodefs replace mnt d5 moved
    run -0 ccodefs scrub --json mnt
    expect_equal "$(output_field '[.repaired, .unrecoverable]')" '[0,0]'
    writers_advance 50
    stop_writers
    backends_are d0 new d2 d3 d4 moved
    proven_redundant
}
