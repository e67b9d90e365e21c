#include "array/assembly/scan.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "backend/owner.h"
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

static struct label *newest_of_volume(const struct candidates *candidates, struct label *label)
{
    for (size_t i = 0; i < candidates->count; i++) {
        struct label *const other = candidates->items[i].label;

        if (same_volume(other, label) && other->serial > label->serial)
            label = other;
    }
    return label;
}

static bool has_path(const struct candidates *candidates, const char *path)
{
    for (size_t i = 0; i < candidates->count; i++) {
        const struct candidate *const candidate = &candidates->items[i];

        if (strcmp(candidate->given, path) == 0 || strcmp(candidate_path(candidate), path) == 0)
            return true;
    }
    return false;
}

/* The member that a directory is, or -1. */
static int member_at(const struct candidate *candidate, const struct label *newest)
{
    return candidate_match(candidate, newest) >= MATCH_STALE ? (int)candidate->label->member_index
                                                             : -1;
}

static bool is_replacement(const struct label *label, const struct label *newest)
{
    return same_volume(label, newest) && newest->replacement.path[0] &&
           memcmp(label->member_id, newest->replacement.id, ID_SIZE) == 0;
}

/* Whether a backend lies where its own label puts it, or a sibling: disks can change places. */
static bool is_at_home(const struct candidate *candidate)
{
    const struct label *const label = candidate->label;
    bool known = strcmp(label->replacement.path, candidate_path(candidate)) == 0;

    for (unsigned index = 0; index < label->length; index++)
        known |= strcmp(label->members[index].path, candidate_path(candidate)) == 0;
    return known;
}

/* The paths in the labels of a copied volume lead to the original. */
static bool may_be_a_copy(const struct scan *scan, size_t given)
{
    size_t at_home = 0;
    size_t away = 0;

    for (size_t i = 0; i < given; i++) {
        const struct candidate *const candidate = &scan->candidates->items[i];

        if (same_volume(candidate->label, scan->newest))
            ++*(is_at_home(candidate) ? &at_home : &away);
    }
    return at_home <= away;
}

/* So that they lead nowhere later either, when the copy's labels have its own paths. */
static void forget_other_paths(struct scan *scan, bool opening)
{
    char *const target = scan->newest->replacement.path;

    if (opening && target[0])
        log_message(LOG_LEVEL_WARNING,
                    "%s: the replacement into it is given up, as the backends have moved or are "
                    "copies; 'ccodefs replace' takes it up again",
                    target);
    target[0] = '\0';
    for (unsigned index = 0; index < scan->newest->length; index++) {
        struct label_member *const member = &scan->newest->members[index];

        member->former_count = 0;
        member->left_behind = !has_path(scan->candidates, member->path);
    }
}

static bool was_at(const struct label_member *member, const struct candidate *candidate)
{
    return label_is_former_path(member, candidate->given) ||
           label_is_former_path(member, candidate_path(candidate));
}

/*
 * Marks the members whose former paths were given. A path that now holds another member means that
 * one, unless a former path has named that one too.
 */
static void name_by_former_paths(const struct scan *scan, size_t given, bool named[])
{
    const struct label *const newest = scan->newest;

    for (bool more = true; more;) {
        more = false;
        for (size_t i = 0; i < given; i++) {
            const struct candidate *const candidate = &scan->candidates->items[i];
            const int held = member_at(candidate, newest);

            for (unsigned index = 0; index < newest->length && (held < 0 || named[held]); index++) {
                if (!named[index] && was_at(&newest->members[index], candidate))
                    named[index] = more = true;
            }
        }
    }
}

static void note_path(struct scan *scan, const char *path)
{
    if (path[0] && !has_path(scan->candidates, path) && scan->found_count + 1 < MAX_CANDIDATES)
        scan->found_paths[scan->found_count++] = memory_copy_text(path);
}

/* Notes where the members are that the given paths stand for: all of them, for a lone path. */
static void note_paths(struct scan *scan, size_t given)
{
    const struct label *const newest = scan->newest;
    bool named[MAX_MEMBERS] = {false};
    bool here[MAX_MEMBERS] = {false};

    name_by_former_paths(scan, given, named);
    for (size_t i = 0; i < given; i++) {
        const int held = member_at(&scan->candidates->items[i], newest);

        if (held >= 0)
            here[held] = true;
    }
    for (unsigned index = 0; index < newest->length; index++) {
        const char *const path = newest->members[index].path;

        if (newest->members[index].standing == STANDING_REMOVED)
            continue;
        named[index] |= newest->members[index].added;
        if (!newest->members[index].left_behind && (given == 1 || (named[index] && !here[index])))
            note_path(scan, path);
        if (newest->replacement.path[0] && newest->replacement.index == index &&
            (given == 1 || named[index] || here[index] || has_path(scan->candidates, path)))
            note_path(scan, newest->replacement.path);
    }
}

/* Adds the paths that the newest label leads to, until no newer label turns up at them. */
static void follow_labels(struct scan *scan, size_t given, bool opening)
{
    for (struct label *followed = NULL; followed != scan->newest;) {
        const size_t before = scan->found_count;

        followed = scan->newest;
        note_paths(scan, given);
        if (scan->found_count > before)
            candidates_add(scan->candidates, (const char *const *)&scan->found_paths[before],
                           scan->found_count - before, opening);
        scan->newest = newest_of_volume(scan->candidates, followed);
    }
}

static bool is_a_lead(const struct candidate *lone, bool opening)
{
    const struct label *const label = lone->label;
    const char *const recorded = is_replacement(label, label)
                                     ? label->replacement.path
                                     : label->members[label->member_index].path;
    const bool in_place = strcmp(recorded, candidate_path(lone)) == 0;

    if (!in_place && !lone->busy && opening)
        log_message(LOG_LEVEL_WARNING,
                    "%s: is not where its label says, so it may be a copy; "
                    "name all of the backends",
                    lone->given);
    return in_place && !lone->busy;
}

static void find_others(struct scan *scan, size_t given, bool opening)
{
    if (given > 1 && may_be_a_copy(scan, given))
        forget_other_paths(scan, opening);
    else if (given > 1 || is_a_lead(&scan->candidates->items[0], opening))
        follow_labels(scan, given, opening);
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

/* The volume is the one that most of the directories belong to, or that of a lone given one. */
static int choose_volume(struct scan *scan, size_t given, struct failure *failure)
{
    const struct candidates *const candidates = scan->candidates;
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
        return failure_set(failure, -EMEDIUMTYPE,
                           "no ccodefs volume found: %s: %s; give a disk's directory, or name=NAME "
                           "as 'ccodefs list' shows it",
                           candidates->items[0].given,
                           candidate_why_unused(&candidates->items[0], NULL));
    if (rival)
        return failure_set(failure, -EINVAL,
                           "%s and %s: belong to different volumes; name the backends of one",
                           best->given, rival->given);
    scan->newest = newest_of_volume(candidates, best->label);
    return 0;
}

static int refuse_diverged(const struct scan *scan, struct failure *failure)
{
    const struct candidates *const candidates = scan->candidates;

    failure_set(failure, 0,
                "the backends have diverged: these two sets were each used without the other:");
    for (int side = 0; side < 2; side++) {
        failure_append(failure, side ? " and (" : " (");
        for (size_t i = 0, shown = 0; i < candidates->count; i++) {
            const struct candidate *const candidate = &candidates->items[i];

            if (same_volume(candidate->label, scan->newest) &&
                (candidate_match(candidate, scan->newest) == MATCH_DIVERGED) == side)
                failure_append(failure, "%s%s", shown++ ? " " : "", candidate->given);
        }
        failure_append(failure, ")");
    }
    failure_append(failure, "; they cannot be merged. To keep one side, mount only its backends "
                            "(with -o degraded), then 'ccodefs rebuild' into empty directories. "
                            "'ccodefs extract' can copy files out of the other side first");
    return -EUCLEAN;
}

static int place_candidate(struct scan *scan, struct candidate *candidate, struct failure *failure)
{
    const enum match match = candidate_match(candidate, scan->newest);

    if (match == MATCH_DIVERGED)
        return refuse_diverged(scan, failure);
    if (match != MATCH_STALE && match != MATCH_CURRENT)
        return 0;

    const unsigned index = candidate->label->member_index;
    if (scan->members[index])
        return failure_set(failure, -EINVAL,
                           "%s and %s: are two copies of backend %u; name only one of them",
                           scan->members[index]->given, candidate->given, index);
    scan->members[index] = candidate;
    scan->current[index] = match == MATCH_CURRENT;
    return 0;
}

/* One that was never more than the target of a replacement may hold little. */
static bool holds_more(const struct label *label, const struct label *other)
{
    if (is_replacement(label, label) != is_replacement(other, other))
        return is_replacement(other, other);
    return label->serial > other->serial;
}

/* A backend that has lost its place may still hold the only copy of a block. */
static void recall_retired(struct scan *scan)
{
    for (size_t i = 0; i < scan->candidates->count; i++) {
        struct candidate *const candidate = &scan->candidates->items[i];

        if (candidate_match(candidate, scan->newest) != MATCH_RETIRED ||
            !member_set_has(label_members(scan->newest), candidate->label->member_index))
            continue;

        const unsigned index = candidate->label->member_index;
        if (!scan->members[index] ||
            (scan->retired[index] && holds_more(candidate->label, scan->members[index]->label))) {
            scan->members[index] = candidate;
            scan->retired[index] = true;
        }
    }
}

/* The member that a path stands for because it was once there, or -1. */
static int former_member(const struct label *newest, const struct candidate *candidate)
{
    for (unsigned index = 0; index < newest->length; index++) {
        if (was_at(&newest->members[index], candidate))
            return (int)index;
    }
    return -1;
}

static bool was_removed(const struct label *newest, const struct candidate *candidate)
{
    for (unsigned index = 0; index < newest->length; index++) {
        if (newest->members[index].standing == STANDING_REMOVED &&
            strcmp(newest->members[index].path, candidate_path(candidate)) == 0)
            return true;
    }
    return false;
}

static void log_role(const struct scan *scan, const struct candidate *candidate)
{
    const struct label *const newest = scan->newest;
    const struct label *const label = candidate->label;
    const int former = former_member(newest, candidate);

    if (label && scan->members[label->member_index] == candidate) {
        if (scan->retired[label->member_index])
            log_message(LOG_LEVEL_WARNING,
                        "%s: is no longer a member, but is read in place of backend %u",
                        candidate->given, label->member_index);
    } else if (strcmp(candidate_path(candidate), newest->replacement.path) == 0) {
        if (!is_replacement(label, newest))
            log_message(LOG_LEVEL_WARNING,
                        "%s: %s; the replacement of backend %u waits for it, unless cancelled",
                        candidate->given, candidate_why_unused(candidate, newest),
                        newest->replacement.index);
    } else if (was_removed(newest, candidate)) {
        log_message(LOG_LEVEL_INFO, "%s: has been removed from the volume", candidate->given);
    } else if (former >= 0 && scan->members[former] && !scan->retired[former]) {
        log_message(LOG_LEVEL_INFO, "%s: backend %d is now at %s", candidate->given, former,
                    candidate_path(scan->members[former]));
    } else {
        log_message(LOG_LEVEL_WARNING, "%s: %s; going on without it", candidate->given,
                    candidate_why_unused(candidate, newest));
    }
}

static void learn_owner(const struct scan *scan)
{
    const char *paths[MAX_MEMBERS];
    size_t count = 0;

    for (unsigned index = 0; index < scan->newest->length; index++) {
        if (scan->members[index])
            paths[count++] = candidate_path(scan->members[index]);
    }
    owner_learn(paths, count);
}

/* Once its disk is dead, a link no longer tells where it led. */
static void remember_links(struct scan *scan)
{
    for (unsigned index = 0; index < scan->newest->length; index++) {
        const struct candidate *const member = scan->members[index];

        if (member && member->given[0] == '/' && strcmp(member->given, candidate_path(member)) != 0)
            label_add_former_path(&scan->newest->members[index], member->given);
    }
}

static void prepare_opening(struct scan *scan, const struct backend_options *options)
{
    if (options->read_only)
        recall_retired(scan);
    else
        remember_links(scan);
    for (size_t i = 0; i < scan->candidates->count; i++)
        log_role(scan, &scan->candidates->items[i]);
    if (options->io == &io_posix)
        learn_owner(scan);
}

/* For an opening this takes the locks, and logs each directory that it passes over. */
static int find(struct scan *scan, const char *const paths[], size_t count, bool opening,
                struct failure *failure)
{
    struct candidates *const candidates = scan->candidates;

    if (count == 0 || count > MAX_CANDIDATES)
        return failure_set(failure, -EINVAL, "%zu directories: a volume has from %d to %d", count,
                           MIN_MEMBERS, MAX_MEMBERS);
    candidates_add(candidates, paths, count, opening);

    int result = check_directories(candidates, failure);
    if (result == 0)
        result = choose_volume(scan, count, failure);
    if (result == 0) {
        find_others(scan, count, opening);
        result = check_directories(candidates, failure);
    }
    for (size_t i = 0; result == 0 && i < candidates->count; i++) {
        const struct candidate *const candidate = &candidates->items[i];

        if (candidate->busy && same_volume(candidate->label, scan->newest))
            result = candidate_check_usable(candidate, failure);
    }
    for (size_t i = 0; result == 0 && i < candidates->count; i++)
        result = place_candidate(scan, &candidates->items[i], failure);
    if (result == 0 && opening)
        prepare_opening(scan, &candidates->options);
    if (result == 0 && scan->newest->unfinished)
        result = failure_set(failure, -EMEDIUMTYPE,
                             "%s: the creation of this volume did not finish; "
                             "run 'ccodefs create' again",
                             paths[0]);
    return result;
}

static void name_the_lacking(const struct scan *scan, struct failure *failure)
{
    const char *separator = "";

    for (unsigned index = 0; index < scan->newest->length; index++) {
        const struct candidate *const member = scan->retired[index] ? NULL : scan->members[index];

        if (scan->current[index] || !member_set_has(label_members(scan->newest), index))
            continue;
        failure_append(failure, "%sbackend %u (%s) is %s", separator, index,
                       member ? member->given : scan->newest->members[index].path,
                       member ? "stale" : "missing");
        separator = ", ";
    }
}

/* Fails unless enough members are current for the volume to be used. */
static int check_quorum(const struct scan *scan, const struct scan_options *options,
                        struct failure *failure)
{
    const struct label *const newest = scan->newest;
    const unsigned total = member_set_size(label_members(newest));
    unsigned current = 0;
    bool unexplained = false;

    for (unsigned index = 0; index < newest->length; index++) {
        current += scan->current[index];
        unexplained |= (!scan->members[index] || scan->retired[index]) &&
                       (newest->members[index].standing == STANDING_ONLINE ||
                        newest->members[index].standing == STANDING_REBUILDING);
    }
    if (newest->write_features != 0 && !options->backend.read_only)
        return failure_set(
            failure, -EPROTONOSUPPORT,
            "the volume is from a newer release of ccodefs: writing to it needs feature %d, "
            "which this release does not know; upgrade, or mount with -o ro",
            __builtin_ctzll(newest->write_features));
    if (options->salvage)
        return 0;
    if (current + 2 < total) {
        failure_set(failure, 0,
                    "too few backends: %u of %u are usable and %u are needed: ", current, total,
                    total - 2);
        name_the_lacking(scan, failure);
        failure_append(failure, "; bring them back");
        return -ENXIO;
    }
    /* Those that are no majority cannot know what the others have done since (R10). */
    if (2 * current <= total && unexplained && !options->degraded) {
        failure_set(failure, 0, "only %s of the backends %s here: ", current > 1 ? "half" : "one",
                    current > 1 ? "are" : "is");
        name_the_lacking(scan, failure);
        failure_append(
            failure,
            "; the %s could hold newer data. If those are gone for good, mount with -o degraded",
            current > 1 ? "other half" : "others");
        return -ENXIO;
    }
    return 0;
}

struct scan *scan_begin(const struct backend_options *options)
{
    struct scan *const scan = memory_zeroed(1, sizeof *scan);

    scan->candidates = candidates_new(options);
    return scan;
}

int scan_existing(const char *const paths[], size_t count, const struct scan_options *options,
                  struct scan **scan, struct failure *failure)
{
    *scan = scan_begin(&options->backend);

    int result = find(*scan, paths, count, !options->peeking, failure);
    if (result != 0 || options->peeking)
        return result;
    result = members_check_limits((*scan)->newest, options->backend.read_only, failure);
    return result != 0 ? result : check_quorum(*scan, options, failure);
}

const struct label *scan_label(const struct scan *scan)
{
    return scan->newest;
}

bool scan_began_at_retired(const struct scan *scan)
{
    const struct candidate *const first = &scan->candidates->items[0];
    const enum match match = candidate_match(first, scan->newest);

    return (match == MATCH_RETIRED || match == MATCH_ANCIENT) &&
           !is_replacement(first->label, scan->newest);
}

void scan_free(struct scan *scan)
{
    candidates_free(scan->candidates);
    for (size_t i = 0; i < scan->found_count; i++)
        free(scan->found_paths[i]);
    free(scan->made);
    free(scan);
}
