# Failures of real disks and daemons, through real mounts.
EXTRA_DIST += tests/failures.bash tests/failures_crash.bats tests/failures_disks.bats \
	tests/failures_harmless.bats \
	tests/failures_identity.bats tests/failures_rebuild.bats tests/failures_rot.bats \
	tests/failures_stale.bats tests/stalls.bats tests/threads.bats tests/writers.py

check_PROGRAMS += tests/unit/away_test tests/unit/misread_test tests/unit/old_file_test \
	tests/unit/stalls_test
EXTRA_DIST += tests/unit/repair_fixture.h
tests_unit_away_test_LDADD = $(volume_libraries)
tests_unit_misread_test_LDADD = $(volume_libraries)
tests_unit_old_file_test_LDADD = $(volume_libraries)
tests_unit_stalls_test_LDADD = $(volume_libraries)

# tests/cross.sh builds this for two processors.
EXTRA_DIST += tests/portable.c

EXTRA_DIST += tests/space.bash tests/space.bats tests/space.py tests/space/hosts.bats

.PHONY: check-space
check-space: all
	$(srcdir)/tests/run.sh . $(srcdir)/tests/space.bats $(srcdir)/tests/space/hosts.bats
