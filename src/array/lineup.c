#include "array/lineup.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/memory.h"

static bool same_volume(const struct label *a, const struct label *b)
{
    return a && b && memcmp(a->volume_id, b->volume_id, ID_SIZE) == 0;
}

static size_t count_of_volume(const struct candidates *candidates, const struct label *label)
{
    size_t count = 0;

    for (size_t i = 0; i < candidates->count; i++)
        count += same_volume(candidates->items[i].label, label);
    return count;
}

static const struct label *newest_of_volume(const struct candidates *candidates,
                                            const struct label *label)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const struct label *const other = candidates->items[i].label;

        if (same_volume(other, label) && other->serial > label->serial)
            label = other;
    }
    return label;
}

static bool has_path(const struct candidates *candidates, const char *path)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const struct candidate *const candidate = &candidates->items[i];

        if (strcmp(candidate->given, path) == 0 ||
            (candidate->error == 0 && strcmp(candidate_facts(candidate)->path, path) == 0))
            return true;
    }
    return false;
}

/* Adds the paths that the newest label names, until no newer label turns up at them. */
static void follow_labels(struct lineup *lineup, bool opening)
{
    struct candidates *const candidates = lineup->candidates;
    const struct candidate *const first = &candidates->items[0];
    const struct label *followed = NULL;

    if (!first->label || first->busy)
        return;
    if (strcmp(first->label->members[first->label->member_index].path,
               candidate_facts(first)->path) != 0) {
        if (opening)
            log_message(LOG_LEVEL_WARNING,
                        "%s: is not where its label says, so it may be a copy; "
                        "name all of the backends",
                        first->given);
        return;
    }
    for (const struct label *label;
         (label = newest_of_volume(candidates, first->label)) != followed; followed = label) {
        const size_t before = lineup->found_count;

        for (unsigned i = 0; i < label->length && lineup->found_count + 1 < MAX_CANDIDATES; i++) {
            if (!has_path(candidates, label->members[i].path))
                lineup->found_paths[lineup->found_count++] =
                    memory_copy_text(label->members[i].path);
        }
        candidates_add(candidates, (const char *const *)&lineup->found_paths[before],
                       lineup->found_count - before, opening);
    }
}

static int check_directories(const struct candidates *candidates, struct failure *failure)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const struct candidate *const a = &candidates->items[i];

        if (a->newer)
            return candidate_check_usable(a, failure);
        for (size_t j = 0; j < i && a->label; j++) {
            const struct candidate *const b = &candidates->items[j];
            const int result =
                b->label ? candidate_check_apart(candidate_facts(b), candidate_facts(a), failure)
                         : 0;

            if (result != 0)
                return result;
        }
    }
    return 0;
}

static const char *why_unlabelled(const struct candidate *candidate)
{
    if (candidate->error != 0)
        return candidate->error == -ETIMEDOUT ? "does not answer" : strerror(-candidate->error);
    switch (candidate_facts(candidate)->contents) {
    case CONTENTS_ABSENT:
        return "does not exist";
    case CONTENTS_EMPTY:
        return "is empty";
    case CONTENTS_OTHER:
        return "is not a ccodefs backend";
    default:
        return "has no readable label";
    }
}

/* The volume is the one that most of the directories belong to, or that of a lone given one. */
static int choose_volume(struct lineup *lineup, size_t given, struct failure *failure)
{
    const struct candidates *const candidates = lineup->candidates;
    const struct candidate *best = NULL;
    const struct candidate *rival = NULL;
    size_t most = 0;

    for (size_t i = 0; i < given; i++) {
        const struct candidate *const candidate = &candidates->items[i];
        const size_t count = count_of_volume(candidates, candidate->label);

        if (count > most) {
            best = candidate;
            rival = NULL;
            most = count;
        } else if (best && count == most && !same_volume(candidate->label, best->label)) {
            rival = candidate;
        }
    }
    if (!best)
        return failure_set(failure, -EMEDIUMTYPE, "no ccodefs volume found: %s: %s",
                           candidates->items[0].given, why_unlabelled(&candidates->items[0]));
    if (rival)
        return failure_set(failure, -EINVAL,
                           "%s and %s: belong to different volumes; name the backends of one",
                           best->given, rival->given);
    lineup->newest = newest_of_volume(candidates, best->label);
    return 0;
}

static int refuse_diverged(const struct lineup *lineup, struct failure *failure)
{
    const struct candidates *const candidates = lineup->candidates;

    failure_set(failure, 0,
                "the backends have diverged: these two sets were each used without the other:");
    for (int side = 0; side < 2; side++) {
        failure_append(failure, side ? " and (" : " (");
        for (size_t i = 0, shown = 0; i < candidates->count; i++) {
            const struct candidate *const candidate = &candidates->items[i];

            if (same_volume(candidate->label, lineup->newest) &&
                (candidate_kinship(candidate->label, lineup->newest) == KIN_DIVERGED) == side)
                failure_append(failure, "%s%s", shown++ ? " " : "", candidate->given);
        }
        failure_append(failure, ")");
    }
    failure_append(failure, "; they cannot be merged. To keep one side, mount only its backends "
                            "(with -o degraded), then `ccodefs rebuild` into empty directories. "
                            "`ccodefs extract` can copy files out of the other side first");
    return -EUCLEAN;
}

static const char *why_passed_over(const struct candidate *candidate, enum kinship kinship)
{
    if (!candidate->label)
        return why_unlabelled(candidate);
    if (kinship == KIN_FOREIGN)
        return "belongs to another volume";
    return kinship == KIN_RETIRED ? "is no longer a member: another backend has its place"
                                  : "is too old to be matched with the others";
}

static int place_candidate(struct lineup *lineup, struct candidate *candidate, bool opening,
                           struct failure *failure)
{
    const enum kinship kinship =
        candidate->label ? candidate_kinship(candidate->label, lineup->newest) : KIN_FOREIGN;

    if (kinship == KIN_DIVERGED)
        return refuse_diverged(lineup, failure);
    if (kinship != KIN_STALE && kinship != KIN_CURRENT) {
        if (opening)
            log_message(LOG_LEVEL_WARNING, "%s: %s; going on without it", candidate->given,
                        why_passed_over(candidate, kinship));
        return 0;
    }

    const unsigned index = candidate->label->member_index;
    if (lineup->members[index])
        return failure_set(failure, -EINVAL,
                           "%s and %s: are two copies of backend %u; name only one of them",
                           lineup->members[index]->given, candidate->given, index);
    lineup->members[index] = candidate;
    lineup->current[index] = kinship == KIN_CURRENT;
    return 0;
}

int lineup_find(struct lineup *lineup, const char *const paths[], size_t count,
                const struct array_options *options, bool opening, struct failure *failure)
{
    const struct backend_options backend_options = state_backend_options(options, MAX_MEMBERS);
    struct candidates *const candidates = candidates_new(&backend_options);

    *lineup = (struct lineup){.candidates = candidates};
    if (count == 0 || count > MAX_CANDIDATES)
        return failure_set(failure, -EINVAL, "%zu directories: a volume has from %d to %d", count,
                           MIN_MEMBERS, MAX_MEMBERS);
    candidates_add(candidates, paths, count, opening);
    if (count == 1)
        follow_labels(lineup, opening);

    int result = check_directories(candidates, failure);
    if (result == 0)
        result = choose_volume(lineup, count, failure);
    for (size_t i = 0; result == 0 && i < candidates->count; i++) {
        const struct candidate *const candidate = &candidates->items[i];

        if (candidate->busy && same_volume(candidate->label, lineup->newest))
            result = candidate_check_usable(candidate, failure);
    }
    for (size_t i = 0; result == 0 && i < candidates->count; i++)
        result = place_candidate(lineup, &candidates->items[i], opening, failure);
    if (result == 0 && lineup->newest->unfinished)
        result = failure_set(failure, -EMEDIUMTYPE,
                             "%s: the creation of this volume did not finish; "
                             "run `ccodefs create` again",
                             paths[0]);
    return result;
}

void lineup_free(struct lineup *lineup)
{
    candidates_free(lineup->candidates);
    for (size_t i = 0; i < lineup->found_count; i++)
        free(lineup->found_paths[i]);
}

static void name_the_lacking(const struct lineup *lineup, struct failure *failure)
{
    const char *separator = "";

    for (unsigned index = 0; index < lineup->newest->length; index++) {
        const struct candidate *const member = lineup->members[index];

        if (lineup->current[index])
            continue;
        failure_append(failure, "%sbackend %u (%s) is %s", separator, index,
                       member ? member->given : lineup->newest->members[index].path,
                       member ? "stale" : "missing");
        separator = ", ";
    }
}

int lineup_check_quorum(const struct lineup *lineup, const struct array_options *options,
                        struct failure *failure)
{
    const struct label *const newest = lineup->newest;
    unsigned current = 0;
    bool unexplained = false;

    for (unsigned index = 0; index < newest->length; index++) {
        current += lineup->current[index];
        unexplained |=
            !lineup->members[index] && (newest->members[index].standing == STANDING_ONLINE ||
                                        newest->members[index].standing == STANDING_REBUILDING);
    }
    if (newest->write_features != 0 && !options->read_only)
        return failure_set(
            failure, -EPROTONOSUPPORT,
            "the volume is from a newer release of ccodefs: writing to it needs feature %d, "
            "which this release does not know; upgrade, or mount with -o ro",
            __builtin_ctzll(newest->write_features));
    if (options->salvage)
        return 0;
    if (current + 2 < newest->length) {
        failure_set(failure, 0,
                    "too few backends: %u of %u are usable and %u are needed: ", current,
                    newest->length, newest->length - 2);
        name_the_lacking(lineup, failure);
        failure_append(failure, "; bring them back");
        return -ENXIO;
    }
    /* Half of the members cannot know what the other half has done since (R10). */
    if (2 * current <= newest->length && unexplained && !options->degraded) {
        failure_set(failure, 0, "only half of the backends are here: ");
        name_the_lacking(lineup, failure);
        failure_append(failure, "; the other half could hold newer data. If those are gone for "
                                "good, mount with -o degraded");
        return -ENXIO;
    }
    return 0;
}
