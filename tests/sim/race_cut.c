/* Power cuts, each on a copy of the machine. */
#include "race.h"

static bool is_listed(struct harm harm, unsigned bay)
{
    return bay_set_has(harm.members, bay) || (bay == harm.spare && harm.replacing);
}

size_t cut_list_paths(const struct machine *machine, struct harm harm, const char *paths[MAX_BAYS])
{
    size_t count = 0;

    for (unsigned bay = 0; bay < machine->bay_count; bay++) {
        if (is_listed(harm, bay))
            paths[count++] = machine->bays[bay].path;
    }
    return count;
}

/* Sound disks go too, up to the two that may. After an outage, all are needed back. */
static void take_disks_away(struct machine *machine, struct harm *harm, struct random *random)
{
    const int most = random_one_in(random, 4) ? (int)random_below(random, 2) : 2;
    unsigned gone = harm->suspects & (unsigned)random_next(random);

    if (__builtin_popcount(harm->suspects) > 2)
        gone = 0;
    while (__builtin_popcount(harm->suspects) < most) {
        const unsigned bay = random_below(random, machine->bay_count);

        if (is_listed(*harm, bay)) {
            harm->suspects |= 1U << bay;
            gone |= 1U << bay;
        }
    }
    for (unsigned bay = 0; bay < machine->bay_count; bay++) {
        machine->bays[bay].coming = FAULT_NONE;
        machine->bays[bay].fault = gone >> bay & 1 ? FAULT_UNPLUGGED : FAULT_NONE;
    }
    report_trace(TRACE_STEPS, "power cut: bays %#x are suspect, and %#x gone", harm->suspects,
                 gone);
}

static void report_fault(void *argument, const char *text)
{
    (void)argument;
    report_failure("check after a power cut: %s", text);
}

static void recover(const struct race *race, struct rig *rig, struct harm harm, bool read_only,
                    struct volume *volume)
{
    const struct volume_options options = {
        .array = {.io = &rig->io,
                  .read_only = read_only,
                  .degraded = bay_set_size(harm.members & ~harm.unsure) <= 4 &&
                              bay_set_size(harm.suspects) >= 2,
                  .cache_size = race->cache_size}};
    const char *paths[MAX_BAYS];
    const size_t count = cut_list_paths(rig->machine, harm, paths);
    struct failure failure;

    if (volume_open(paths, count, &options, volume, &failure) < 0)
        report_failure("the volume does not open after a power cut: %s", failure.text);
}

void cut_power(struct race *race, struct random *random)
{
    const struct progress least = files_acknowledged(race);

    rig_lock();
    struct machine *const machine = machine_copy(race->rig->machine, random_next(random));
    struct harm harm = race->harm;
    machine_lose_power(machine);
    take_disks_away(machine, &harm, random);
    rig_unlock();

    const struct progress most = files_begun(race);
    struct rig *const rig = rig_new(machine, (struct rig_odds){0}, 0);
    struct volume volume;

    rig->host_kind = race->rig->host_kind;
    recover(race, rig, harm, random_one_in(random, 3), &volume);
    files_compare(race, volume.fs, least, most);
    report_if_error(fs_check(volume.fs, report_fault, NULL), "check after a power cut");
    if (random_one_in(random, 4))
        keeper_verify(&volume, false);
    report_if_error(volume_close(&volume), "close after a power cut");
    rig_free(rig);
    race->events[RACE_CUTS]++;
}
