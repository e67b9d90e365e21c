# The simulator; sim.h says how it works. A fuzzer uses its machine too.
disk_sources = \
	tests/sim/disk.c tests/sim/disk.h tests/sim/file.c tests/sim/file.h \
	tests/sim/machine.c tests/sim/machine.h tests/sim/random.h \
	tests/sim/report.c tests/sim/report.h
machine_sources = $(disk_sources) tests/sim/schedule.c tests/sim/schedule.h

check_PROGRAMS += tests/sim/sim
tests_sim_sim_SOURCES = $(machine_sources) \
	tests/sim/beyond.c tests/sim/life.c tests/sim/main.c tests/sim/reshape.c tests/sim/sim.h \
	tests/sim/tree.c tests/sim/tree.h tests/sim/trouble.c tests/sim/upkeep.c tests/sim/workload.c
tests_sim_sim_LDADD = $(volume_libraries)
tests_sim_sim_LDFLAGS = -Wl,--wrap=batch_run -Wl,--wrap=clock_gettime \
	-Wl,--wrap=segments_regions_lag -Wl,--wrap=backing_choose_move -Wl,--wrap=fs_move_metadata

check_PROGRAMS += tests/unit/crash_test
tests_unit_crash_test_SOURCES = tests/unit/crash_test.c $(machine_sources)
tests_unit_crash_test_LDADD = $(volume_libraries)
tests_unit_crash_test_LDFLAGS = -Wl,--wrap=batch_run

# The threaded runs; race.h says how they work.
rig_sources = $(disk_sources) tests/sim/race_rig.c tests/sim/race_rig.h

check_PROGRAMS += tests/sim/race tests/sim/race_mark
tests_sim_race_SOURCES = $(rig_sources) tests/sim/race.h tests/sim/race_cut.c \
	tests/sim/race_files.c tests/sim/race_keeper.c tests/sim/race_main.c
tests_sim_race_LDADD = $(volume_libraries)
tests_sim_race_LDFLAGS = -Wl,--wrap=backend_enlist
tests_sim_race_mark_SOURCES = $(rig_sources) tests/sim/race_mark.c
tests_sim_race_mark_LDADD = $(volume_libraries)

# Disks for real mounts that forget what was not flushed.
check_PROGRAMS += tests/power_disk
tests_power_disk_LDADD = $(FUSE_LIBS)

EXTRA_DIST += tests/power.bats tests/races.bats tests/sim.bats tests/sim/mutants.sh

# Crash states in all. Each length takes some minutes; make -j runs them side by side. The seeds
# choose unequal disks and resizing, and a quarter of those of even lengths begin in format 1.
SIM_STATES = 300000
SIM_SEED = 10000
RACE_SEEDS = 120

.PHONY: sim-campaign sim-races sim-mutants
sim-campaign: sim-campaign-3 sim-campaign-4 sim-campaign-5 sim-campaign-6 sim-campaign-7 \
	sim-campaign-8

sim-campaign-%: tests/sim/sim$(EXEEXT)
	tests/sim/sim --length $* --seed $(SIM_SEED) --steps 100 --sample 200 \
		--states $$(($(SIM_STATES) / 8))
	tests/sim/sim --length $* --seed $(SIM_SEED) --steps 8 --resize 1 \
		--states $$(($(SIM_STATES) / 36))
	tests/sim/sim --length $* --seed $(SIM_SEED) --steps 60 --sample 100 --beyond \
		--states $$(($(SIM_STATES) / 72))

sim-races: tests/sim/race$(EXEEXT)
	tests/sim/race --seed $(SIM_SEED) --seeds $(RACE_SEEDS) --changes 2000

sim-mutants:
	$(srcdir)/tests/sim/mutants.sh
