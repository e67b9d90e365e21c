# The file system's tests.
check_PROGRAMS += tests/unit/fs_check_test tests/unit/fs_operations_test
tests_unit_fs_check_test_LDADD = $(volume_libraries)
tests_unit_fs_operations_test_LDADD = $(volume_libraries)
check_PROGRAMS += tests/unit/heads_test
tests_unit_heads_test_LDADD = $(volume_libraries)
check_PROGRAMS += tests/unit/salvage_test
tests_unit_salvage_test_SOURCES = tests/unit/salvage_test.c $(machine_sources)
tests_unit_salvage_test_LDADD = $(volume_libraries)
tests_unit_salvage_test_LDFLAGS = $(tests_unit_crash_test_LDFLAGS)
EXTRA_DIST += tests/handles.bats tests/salvage.bats tests/salvage.py
EXTRA_DIST += tests/unit/fs_fixture.h tests/syscalls.py tests/semantics.bash \
	tests/semantics_attributes.bats tests/semantics_contents.bats tests/semantics_names.bats \
	tests/privileges.py tests/programs.bats tests/backends.bats tests/outside/suites.bats \
	tests/outside/xfstests.sh

# Outside suites, from installed copies; docs/filesystem.md tells how to run them.
OUTSIDE = CCODEFS=$(abs_builddir)/ccodefs PJDFSTEST='$(PJDFSTEST)' FSX='$(FSX)' \
	FSSTRESS='$(FSSTRESS)' bats --timing $(srcdir)/tests/outside/suites.bats --filter

.PHONY: check-pjdfstest check-fsx check-fsstress
check-pjdfstest check-fsx check-fsstress: all
	$(OUTSIDE) '^$(@:check-%=%) '

.PHONY: check-xfstests
check-xfstests: all
	$(srcdir)/tests/outside/xfstests.sh $(abs_builddir)/ccodefs '$(XFSTESTS)' xfstests-results \
		$(XFSTESTS_ONLY)

# The tests of lost metadata, with a power cut at every write and many more patterns of loss.
.PHONY: check-salvage
check-salvage: all tests/unit/salvage_test$(EXEEXT)
	SALVAGE_THOROUGH=1 $(srcdir)/tests/run.sh . $(srcdir)/tests/unit/salvage_test.c \
		$(srcdir)/tests/salvage.bats
