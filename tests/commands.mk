# The commands and the daemon, through real mounts.
EXTRA_DIST += tests/bad_input.bats tests/events.bats tests/jobs.bats tests/lengths.bats \
	tests/mount.bats tests/permissions.bats tests/small_writes.bats tests/status.bats \
	tests/story.bats tests/way_out.bats tests/boot.bats tests/slips.bats \
	tests/resize.bash tests/resize.bats tests/widths.bats tests/root.bash tests/names.bats \
	tests/offline.bats tests/remount.bats tests/namespace.bats tests/guide.bats

check_PROGRAMS += tests/unit/control_test
tests_unit_control_test_SOURCES = tests/unit/control_test.c src/cli/quantity.c
tests_unit_control_test_LDADD = $(control_libraries)
