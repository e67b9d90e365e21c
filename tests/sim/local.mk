# The simulator; sim.h says how it works. A fuzzer uses its machine too.
machine_sources = \
	tests/sim/disk.c tests/sim/disk.h tests/sim/file.c tests/sim/file.h \
	tests/sim/machine.c tests/sim/machine.h tests/sim/random.h \
	tests/sim/report.c tests/sim/report.h tests/sim/schedule.c tests/sim/schedule.h

check_PROGRAMS += tests/sim/sim
tests_sim_sim_SOURCES = $(machine_sources) \
	tests/sim/beyond.c tests/sim/life.c tests/sim/main.c tests/sim/sim.h \
	tests/sim/tree.c tests/sim/tree.h tests/sim/trouble.c tests/sim/upkeep.c tests/sim/workload.c
tests_sim_sim_LDADD = libvolume.la
tests_sim_sim_LDFLAGS = -Wl,--wrap=batch_run -Wl,--wrap=clock_gettime \
	-Wl,--wrap=array_regions_lag
