/* Making a code, asking about it, and applying its equations to cells. */
#include "code/code.h"
#include "code/reason.h"
#include "code/starter_parse.h"
#include "code/starter_verify.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TEXT_PER_ELEMENT = sizeof "255," - 1 };

static void enter_data_cell(struct ccode *code, unsigned cell, unsigned vertex, unsigned other)
{
    const unsigned back = (vertex + code->parities - other) % code->parities;
    const bool past_missing_diameter = code->length == code->parities && back > code->rows;

    code_equation(code, vertex)[back - 1 - past_missing_diameter] = (uint16_t)cell;
}

static void place_pair(struct ccode *code, unsigned cell, unsigned x, unsigned y)
{
    code->ends[cell][0] = (uint16_t)x;
    code->ends[cell][1] = (uint16_t)y;
    enter_data_cell(code, cell, x, y);
    enter_data_cell(code, cell, y, x);
}

static void lay_out(struct ccode *code, const struct starter *starter)
{
    for (unsigned column = 0; column < code->parities; column++) {
        const unsigned parity = code_parity(code, column);

        for (unsigned row = 0; row + 1 < code->rows; row++)
            place_pair(code, column * code->rows + row, starter_element(starter, column, 2 * row),
                       starter_element(starter, column, 2 * row + 1));
        code->ends[parity][0] = (uint16_t)column;
        code->ends[parity][1] = (uint16_t)code->parities;
        code_equation(code, column)[code->length - 2] = (uint16_t)parity;
    }
    for (unsigned row = 0; code->length > code->parities && row < code->rows; row++)
        place_pair(code, code->parities * code->rows + row, row, row + code->rows);
}

static void keep_starter(struct ccode *code, const struct starter *starter)
{
    char *end = code->text;

    if (starter_size(starter) == 0)
        memcpy(end, STARTER_EMPTY, sizeof STARTER_EMPTY);
    for (size_t i = 0; i < starter_size(starter); i++) {
        const char *const between_pairs = i % (code->parities - 2) == 0 ? "/" : ",";
        const char *const separator = i % 2 == 1 ? "-" : between_pairs;

        code->starter[i] = (uint8_t)starter->elements[i];
        end +=
            snprintf(end, TEXT_PER_ELEMENT + 1, "%s%u", i == 0 ? "" : separator, code->starter[i]);
    }
}

static int out_of_memory(struct ccode_error *error)
{
    reason_clear(error);
    return reason_add(error, -ENOMEM, "out of memory");
}

static int build(struct starter *starter, struct ccode **result, struct ccode_error *error)
{
    struct ccode *const code = malloc(sizeof *code);
    const size_t length = starter->length;

    if (code == NULL)
        return out_of_memory(error);
    *code = (struct ccode){
        .length = starter->length,
        .parities = starter->order,
        .rows = starter->length / 2,
        .kappa = starter->kappa,
        .kernel = xor_best_kernel(),
        .ends = calloc(length * (length / 2), sizeof *code->ends),
        .equations = calloc(starter->order * (length - 1), sizeof *code->equations),
        .starter = malloc(starter_size(starter) + 1), /* malloc(0) may give NULL */
        .text = malloc(starter_size(starter) * TEXT_PER_ELEMENT + sizeof STARTER_EMPTY),
    };
    if (code->ends == NULL || code->equations == NULL || code->starter == NULL ||
        code->text == NULL) {
        ccode_free(code);
        return out_of_memory(error);
    }
    starter_sort(starter);
    lay_out(code, starter);
    keep_starter(code, starter);
    reason_clear(error);
    *result = code;
    return 0;
}

static int check_length(unsigned length, struct ccode_error *error)
{
    if (length >= CCODE_MIN_ODD_LENGTH && length <= CCODE_MAX_LENGTH)
        return 0;
    reason_add(error, 0, "length %u is not a number from %d to %d", length, CCODE_MIN_ODD_LENGTH,
               CCODE_MAX_LENGTH);
    return -ERANGE;
}

static unsigned order_of(unsigned length)
{
    return length - length % 2;
}

static int check_kappa(unsigned length, unsigned kappa, struct ccode_error *error)
{
    if (length == CCODE_MIN_ODD_LENGTH && kappa != 1)
        reason_add(error, 0, "length %u has one list, not %u", length, kappa);
    else if (kappa == 0 || order_of(length) % kappa != 0)
        reason_add(error, 0, "the number of lists, %u, does not divide the length%s, %u", kappa,
                   length % 2 == 0 ? "" : " less one", order_of(length));
    else
        return 0;
    return -EINVAL;
}

int ccode_new(unsigned length, const char *text, struct ccode **code, struct ccode_error *error)
{
    bool twin = false;

    *code = NULL;
    reason_clear(error);
    int result = check_length(length, error);
    if (result < 0)
        return result;
    struct starter *const starters = malloc(2 * sizeof *starters);
    if (starters == NULL)
        return out_of_memory(error);

    starters[0].length = length;
    starters[0].order = order_of(length);
    result = starter_parse(&starters[0], text == NULL ? "auto" : text, &twin, error);
    if (result == 0)
        result = check_kappa(length, starters[0].kappa, error);
    if (result == 0)
        result = starter_verify(&starters[0], error);
    if (result == 0 && twin) {
        starter_twin(&starters[0], &starters[1]);
        result = starter_verify(&starters[1], error);
    }
    if (result == 0)
        result = build(&starters[twin ? 1 : 0], code, error);
    free(starters);
    return result;
}

int ccode_from_starter(unsigned length, unsigned kappa, const uint8_t *elements, size_t count,
                       struct ccode **code, struct ccode_error *error)
{
    *code = NULL;
    reason_clear(error);
    int result = check_length(length, error);
    if (result == 0)
        result = check_kappa(length, kappa, error);
    if (result < 0)
        return result;
    if (count != (size_t)kappa * (order_of(length) - 2))
        return reason_add(error, -EINVAL, "the starter has %zu elements instead of %u", count,
                          kappa * (order_of(length) - 2));
    struct starter *const starter = malloc(sizeof *starter);
    if (starter == NULL)
        return out_of_memory(error);

    starter->length = length;
    starter->order = order_of(length);
    starter->kappa = kappa;
    for (size_t i = 0; i < count; i++)
        starter->elements[i] = elements[i];
    result = starter_verify(starter, error);
    if (result == 0)
        result = build(starter, code, error);
    free(starter);
    return result;
}

void ccode_free(struct ccode *code)
{
    if (code == NULL)
        return;
    free(code->ends);
    free(code->equations);
    free(code->starter);
    free(code->text);
    free(code);
}

unsigned ccode_length(const struct ccode *code)
{
    return code->length;
}

unsigned ccode_rows(const struct ccode *code)
{
    return code->rows;
}

unsigned ccode_parities(const struct ccode *code)
{
    return code->parities;
}

unsigned ccode_kappa(const struct ccode *code)
{
    return code->kappa;
}

const uint8_t *ccode_starter(const struct ccode *code, size_t *count)
{
    *count = (size_t)code->kappa * (code->parities - 2);
    return code->starter;
}

const char *ccode_text(const struct ccode *code)
{
    return code->text;
}

int ccode_pair(const struct ccode *code, unsigned cell, unsigned pair[2])
{
    if (cell >= code_cells(code) || code->ends[cell][1] == code->parities)
        return -EINVAL;
    pair[0] = code->ends[cell][0];
    pair[1] = code->ends[cell][1];
    return 0;
}

void code_gather(const struct ccode *code, void *target, void *const cells[], const uint16_t list[],
                 size_t count, size_t offset, size_t size)
{
    const void *sources[CCODE_MAX_LENGTH];
    size_t used = 0;

    for (size_t i = 0; i < count; i++) {
        if (used == CCODE_MAX_LENGTH) {
            code->kernel->gather(target, sources, used, size);
            sources[0] = target;
            used = 1;
        }
        sources[used++] = (const uint8_t *)cells[list[i]] + offset;
    }
    code->kernel->gather(target, sources, used, size);
}

void code_solve(const struct ccode *code, void *const cells[], const uint16_t equations[],
                size_t size)
{
    const size_t length = code->length;

    for (size_t offset = 0; offset < size; offset += code_slice(size, offset)) {
        const size_t slice = code_slice(size, offset);
        const size_t done = code->kernel->solve(cells, equations, length, offset, slice);

        for (size_t i = 0; done < slice && i < code->parities; i++) {
            const uint16_t *const equation = &equations[i * (length - 1)];

            code_gather(code, (uint8_t *)cells[equation[length - 2]] + offset + done, cells,
                        equation, length - 2, offset + done, slice - done);
        }
    }
}
