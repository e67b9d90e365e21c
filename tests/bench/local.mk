# The benchmark; docs/benchmark.md describes it. BENCH holds options, such as BENCH=--help.
bench_disks = tests/bench/counting_disk tests/bench/spindle
EXTRA_PROGRAMS += tests/bench/counting_disk tests/bench/spindle
tests_bench_counting_disk_LDADD = $(FUSE_LIBS)
tests_bench_spindle_LDADD = $(FUSE_LIBS) -lm
CLEANFILES += $(bench_disks)
EXTRA_DIST += tests/bench/bench.py tests/bench/fio.py \
	tests/bench/machine.py tests/bench/report.py tests/bench/results.py tests/bench/rig.py \
	tests/bench/rows_code.py tests/bench/rows_files.py tests/bench/rows_hdd.py \
	tests/bench/rows_hdd_repair.py tests/bench/rows_repair.py tests/bench/rows_resize.py \
	tests/bench/rows_scale.py tests/bench/rows_small.py tests/bench/spindles.py \
	tests/bench/system.py tests/bench/targets.py tests/bench/volumes.py

.PHONY: bench bench-report
bench: all $(bench_disks)
	python3 -B $(srcdir)/tests/bench/bench.py $(BENCH)

bench-report:
	python3 -B $(srcdir)/tests/bench/report.py --page $(srcdir)/docs/performance.md bench.tsv
