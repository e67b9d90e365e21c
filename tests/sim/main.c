/* The simulator's command line. Each seed runs in a process of its own. */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "sim.h"

static const char usage[] =
    "Usage: sim [OPTION...]\n"
    "  --length N    backends, at first, 3 to 16 (6)\n"
    "  --format N    at first; 1 needs an even length (by default, each seed chooses)\n"
    "  --resize N    1 to upgrade, add, remove and rebalance, 0 not to (likewise)\n"
    "  --seed N      the first seed (1)\n"
    "  --states N    go on to further seeds until so many crash states are checked\n"
    "  --steps N     steps in each workload (20)\n"
    "  --sample N    crash before one change to a disk in N (1: before every change)\n"
    "  --cut N       crash only before the Nth change\n"
    "  --beyond      harm more than two disks, and check only that reads are right and repair "
    "costs nothing\n"
    "  --failures N  stop after so many seeds have failed (1)\n"
    "  --trace N     1 shows each step, 2 also each change to a disk\n";

enum { EXIT_USAGE = 2 };

struct campaign {
    struct plan plan;
    uint64_t states;
    uint64_t failures;
};

static _Noreturn void refuse(void)
{
    (void)fputs(usage, stderr);
    exit(EXIT_USAGE);
}

static uint64_t number_between(uint64_t least, uint64_t most)
{
    char *end;

    errno = 0;
    const uint64_t value = strtoull(optarg, &end, 10);
    if (errno != 0 || end == optarg || *end || value < least || value > most) {
        (void)fprintf(stderr, "sim: %s: not a number from %" PRIu64 " to %" PRIu64 "\n", optarg,
                      least, most);
        refuse();
    }
    return value;
}

static void take_option(struct campaign *campaign, int option)
{
    struct plan *const plan = &campaign->plan;

    switch (option) {
    case 'l':
        plan->length = (unsigned)number_between(MIN_MEMBERS, MAX_BAYS - 1);
        break;
    case 'o':
        plan->format = (unsigned)number_between(1, FORMAT_VERSION);
        break;
    case 'r':
        plan->resize = (enum choice)number_between(CHOICE_NEVER, CHOICE_ALWAYS);
        break;
    case 's':
        plan->seed = number_between(0, INT64_MAX);
        break;
    case 'n':
        campaign->states = number_between(0, INT64_MAX);
        break;
    case 'w':
        plan->steps = (unsigned)number_between(0, INT_MAX);
        break;
    case 'p':
        plan->sample = (unsigned)number_between(1, INT_MAX);
        break;
    case 'c':
        plan->cut = number_between(1, INT64_MAX);
        break;
    case 'b':
        plan->beyond = true;
        break;
    case 'f':
        campaign->failures = number_between(1, INT64_MAX);
        break;
    case 't':
        report_set_level((enum trace_level)number_between(TRACE_NOTHING, TRACE_IO));
        break;
    default:
        refuse();
    }
}

static struct campaign parse(int argc, char *argv[])
{
    static const struct option options[] = {
        {"length", required_argument, NULL, 'l'}, {"seed", required_argument, NULL, 's'},
        {"states", required_argument, NULL, 'n'}, {"steps", required_argument, NULL, 'w'},
        {"sample", required_argument, NULL, 'p'}, {"cut", required_argument, NULL, 'c'},
        {"beyond", no_argument, NULL, 'b'},       {"failures", required_argument, NULL, 'f'},
        {"trace", required_argument, NULL, 't'},  {"format", required_argument, NULL, 'o'},
        {"resize", required_argument, NULL, 'r'}, {0},
    };
    struct campaign campaign = {
        .plan = {.length = 6, .resize = CHOICE_BY_SEED, .seed = 1, .steps = 20, .sample = 1},
        .failures = 1};

    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;)
        take_option(&campaign, option);
    if (optind < argc || (campaign.plan.format == 1 && campaign.plan.length % 2 == 1))
        refuse();
    return campaign;
}

static bool run_seed(const char *program, const struct plan *plan, struct tally *tally)
{
    int status = -1;

    tally->cut = 0;
    (void)fflush(stdout);
    const pid_t child = fork();
    if (child == 0) {
        life_simulate(plan, tally);
        exit(EXIT_SUCCESS);
    }
    if (child > 0 && waitpid(child, &status, 0) == child && status == 0)
        return true;

    if (WIFSIGNALED(status))
        printf("FAILED: %s\n", WTERMSIG(status) == SIGALRM ? "hung" : strsignal(WTERMSIG(status)));
    /* A failure outside any crash is replayed with a cut that never comes. */
    printf("replay: %s --length %u --seed %" PRIu64 " --steps %u --cut %" PRIu64 "%s", program,
           plan->length, plan->seed, plan->steps, tally->cut ? tally->cut : INT_MAX,
           plan->beyond ? " --beyond" : "");
    if (plan->format)
        printf(" --format %u", plan->format);
    if (plan->resize != CHOICE_BY_SEED)
        printf(" --resize %d", plan->resize == CHOICE_ALWAYS);
    printf(" --trace 1\n");
    return false;
}

static uint64_t count_states(const struct tally *tally)
{
    return tally->events[EVENT_POWER_CUT] + tally->events[EVENT_KILL];
}

static void print_tally(const struct tally *tally)
{
    static const char *const names[EVENT_KINDS] = {
        "power cuts",
        "kills",
        "crashes after a crash",
        "disk faults",
        "disks rotted",
        "restores",
        "disks exchanged",
        "replacements",
        "disks reused",
        "scrubs",
        "outages",
        "upgrades",
        "disks added",
        "additions to a full volume",
        "disks removed",
        "dead disks removed",
        "rebalances",
        "moves cancelled",
        "blocks moved",
        "moves of the database",
        "narrow zones",
        "crashes amid resizing",
        "moves resumed",
        "ENOSPC",
        "openings refused",
        "blocks lost",
        "blocks read",
        "blocks spared by repair",
        "recoveries that ended elsewhere",
    };

    for (size_t i = 0; i < EVENT_KINDS; i++) {
        if (tally->events[i] > 0)
            printf("%12" PRIu64 " %s\n", tally->events[i], names[i]);
    }
}

int main(int argc, char *argv[])
{
    report_set_level(TRACE_NOTHING);

    struct campaign campaign = parse(argc, argv);
    struct tally *const tally =
        mmap(NULL, sizeof *tally, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    uint64_t seeds = 0;
    uint64_t failures = 0;

    if (tally == MAP_FAILED)
        report_if_error(-errno, "mmap");
    /* Volumes come and go hundreds of times a second; their memory need not. */
    mallopt(M_TRIM_THRESHOLD, INT_MAX);
    mallopt(M_MMAP_MAX, 0);
    do {
        failures += !run_seed(argv[0], &campaign.plan, tally);
        campaign.plan.seed++;
        seeds++;
    } while (count_states(tally) < campaign.states && failures < campaign.failures);

    printf("length %u: %" PRIu64 " crash states from %" PRIu64 " seeds, of which %" PRIu64
           " failed\n",
           campaign.plan.length, count_states(tally), seeds, failures);
    print_tally(tally);
    return failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
