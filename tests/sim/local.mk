# The simulator; sim.h says how it works. A fuzzer uses its machine too.
machine_sources = \
	tests/sim/disk.c tests/sim/disk.h tests/sim/file.c tests/sim/file.h \
	tests/sim/machine.c tests/sim/machine.h tests/sim/random.h \
	tests/sim/report.c tests/sim/report.h tests/sim/schedule.c tests/sim/schedule.h

check_PROGRAMS += tests/sim/sim
tests_sim_sim_SOURCES = $(machine_sources) \
	tests/sim/beyond.c tests/sim/life.c tests/sim/main.c tests/sim/sim.h \
	tests/sim/tree.c tests/sim/tree.h tests/sim/trouble.c tests/sim/upkeep.c tests/sim/workload.c
tests_sim_sim_LDADD = $(volume_libraries)
tests_sim_sim_LDFLAGS = -Wl,--wrap=batch_run -Wl,--wrap=clock_gettime \
	-Wl,--wrap=array_regions_lag

check_PROGRAMS += tests/unit/crash_test
tests_unit_crash_test_SOURCES = tests/unit/crash_test.c $(machine_sources)
tests_unit_crash_test_LDADD = $(volume_libraries)
tests_unit_crash_test_LDFLAGS = -Wl,--wrap=batch_run

EXTRA_DIST += tests/sim.bats tests/sim/mutants.sh

# Each length takes some minutes; make -j runs them side by side.
SIM_STATES = 100000
SIM_SEED = 10000

.PHONY: sim-campaign sim-mutants
sim-campaign: sim-campaign-4 sim-campaign-6 sim-campaign-8

sim-campaign-%: tests/sim/sim$(EXEEXT)
	tests/sim/sim --length $* --seed $(SIM_SEED) --steps 100 --sample 40 --states $(SIM_STATES)
	tests/sim/sim --length $* --seed $(SIM_SEED) --steps 8 --states $$(($(SIM_STATES) / 5))
	tests/sim/sim --length $* --seed $(SIM_SEED) --steps 60 --sample 40 --beyond \
		--states $$(($(SIM_STATES) / 10))

sim-mutants:
	$(srcdir)/tests/sim/mutants.sh
