/* ccodefs status: how a volume is. */
#include <errno.h>
#include <stdlib.h>

#include "ccode.h"
#include "cli/cli.h"
#include "cli/process.h"
#include "cli/report_json.h"
#include "cli/report_metrics.h"
#include "cli/report_text.h"
#include "control/access.h"
#include "util/log.h"
#include "util/memory.h"

static int print_status(const struct invocation *invocation, const struct status *status,
                        struct failure *failure)
{
    const char *const volume = invocation->operands[0];
    struct ccode_error error;
    struct ccode *code;

    if (ccode_from_starter(status->code_length, status->kappa, status->starter,
                           status->starter_size, &code, &error) < 0)
        return failure_set(failure, -EBADMSG, "%s: its code: %s", volume, error.text);
    if (invocation->options[OPTION_JSON])
        report_json(status, code, volume);
    else if (invocation->options[OPTION_PROMETHEUS])
        report_metrics(status);
    else
        report_text(status, code, volume);
    ccode_free(code);
    return 0;
}

static int run_status(const struct invocation *invocation)
{
    struct failure failure;

    if (invocation->options[OPTION_JSON] && invocation->options[OPTION_PROMETHEUS])
        return command_misuse(invocation, "status: give only one of --json and --prometheus");
    log_set_target(LOG_TO_NOWHERE);
    process_escort();

    struct status *const status = memory_allocate(sizeof *status);
    int result = access_get_status(invocation->operands[0], status, &failure);
    if (result == 0)
        result = print_status(invocation, status, &failure);
    result = result < 0 ? command_fail(invocation, &failure) : (int)report_verdict(status);
    free(status);
    return result;
}

const struct command command_status = {
    .name = "status",
    .synopsis = "[--json | --prometheus] VOLUME",
    .summary = "tell how a volume is, and what to do next",
    .details = "Shows the state, how many more backends may be lost, the capacity, each backend\n"
               "with its errors, jobs, the last scrub, damaged files and the next command.\n"
               "VOLUME is a mount point, or any one backend, mounted or not.",
    .options = {{OPTION_JSON, "print JSON"}, {OPTION_PROMETHEUS, "print Prometheus metrics"}},
    .min_operands = 1,
    .max_operands = 1,
    .gives_verdict = true,
    .run = run_status,
};
