# libccode's tests. tests/cross.sh also runs these on other processors.
check_PROGRAMS += tests/unit/code_proof_test tests/unit/code_starter_test \
	tests/unit/code_stripe_test tests/unit/code_xor_test
tests_unit_code_proof_test_LDADD = libccode-core.la
tests_unit_code_starter_test_LDADD = libccode-core.la
tests_unit_code_stripe_test_LDADD = libccode-core.la
tests_unit_code_xor_test_LDADD = libccode-core.la
EXTRA_DIST += tests/unit/code_fixture.h tests/code.bats tests/code_library.bats tests/cross.sh

check_PROGRAMS += tests/unit/json_test
tests_unit_json_test_LDADD = $(volume_libraries)

# Only this needs ISA-L (libisal-dev).
EXTRA_PROGRAMS += tests/bench/code_bench
tests_bench_code_bench_LDADD = libccode-core.la -lisal
CLEANFILES += tests/bench/code_bench

.PHONY: bench-code
bench-code: tests/bench/code_bench
	@tests/bench/code_bench
