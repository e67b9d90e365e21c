# libFuzzer targets. They need clang and instrumented code, so tests/fuzz/run.sh builds them apart.
EXTRA_PROGRAMS += tests/fuzz/control tests/fuzz/header tests/fuzz/label tests/fuzz/record \
	tests/fuzz/starter tests/fuzz/volume
EXTRA_DIST += tests/fuzz/run.sh

fuzz_sources = tests/fuzz/fuzz.c tests/fuzz/fuzz.h
fuzz_flags = -XCClinker -fsanitize=fuzzer

tests_fuzz_control_SOURCES = tests/fuzz/control.c $(fuzz_sources)
tests_fuzz_control_LDADD = $(control_libraries)
tests_fuzz_control_LDFLAGS = $(fuzz_flags)

tests_fuzz_header_SOURCES = tests/fuzz/header.c $(fuzz_sources)
tests_fuzz_header_LDADD = $(volume_libraries)
tests_fuzz_header_LDFLAGS = $(fuzz_flags)

tests_fuzz_label_SOURCES = tests/fuzz/label.c $(fuzz_sources)
tests_fuzz_label_LDADD = $(volume_libraries)
tests_fuzz_label_LDFLAGS = $(fuzz_flags)

tests_fuzz_record_SOURCES = tests/fuzz/record.c $(fuzz_sources)
tests_fuzz_record_LDADD = $(volume_libraries)
tests_fuzz_record_LDFLAGS = $(fuzz_flags)

tests_fuzz_starter_SOURCES = tests/fuzz/starter.c $(fuzz_sources)
tests_fuzz_starter_LDADD = $(volume_libraries)
tests_fuzz_starter_LDFLAGS = $(fuzz_flags)

tests_fuzz_volume_SOURCES = tests/fuzz/volume.c $(fuzz_sources) $(machine_sources)
tests_fuzz_volume_LDADD = $(volume_libraries)
tests_fuzz_volume_LDFLAGS = $(fuzz_flags) -Wl,--wrap=batch_run

.PHONY: fuzz
fuzz:
	$(srcdir)/tests/fuzz/run.sh $(abs_builddir)/fuzz-build
