# Unit tests are programs named tests/unit/NAME_test; each prints TAP.
EXTRA_DIST += tests/unit/tap.h
include tests/code.mk
include tests/commands.mk
include tests/fs.mk
include tests/failures.mk

# tests/run.sh finds the unit tests and the bats files by their names.
EXTRA_DIST += tests/run.sh tests/helpers.bash tests/manual.bats tests/packaging.sh

.PHONY: test-programs
test-programs: all
	$(MAKE) $(AM_MAKEFLAGS) $(check_PROGRAMS)

check-local:
	$(srcdir)/tests/run.sh . $(CHECKS:%=$(srcdir)/tests/%)

# distcheck builds every test, but runs only a few that need no FUSE.
AM_DISTCHECK_CONFIGURE_FLAGS = CHECKS='unit/fs_check_test.c code_library.bats'

include tests/sim/local.mk
include tests/fuzz/local.mk
include tests/bench/local.mk

check_PROGRAMS += tests/unit/array_test tests/unit/array_timing_test
EXTRA_DIST += tests/unit/scratch.h
tests_unit_array_timing_test_LDADD = $(volume_libraries)
tests_unit_array_test_LDADD = $(volume_libraries)
include tests/fixtures/local.mk
