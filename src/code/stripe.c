/* Encoding and checking whole stripes. */
#include "code/code.h"

#include <errno.h>
#include <string.h>

/* Syndromes live on the stack, a slice of each at a time. */
enum { SYNDROME_SPACE = CCODE_MAX_LENGTH * 64 };

void ccode_encode(const struct ccode *code, void *const cells[], size_t size)
{
    code_solve(code, cells, code->equations, size);
}

static bool is_zero(const uint8_t *bytes, size_t size)
{
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0;
}

bool ccode_check(const struct ccode *code, void *const cells[], size_t size)
{
    _Alignas(64) uint8_t syndrome[CODE_SLICE];

    for (size_t offset = 0; offset < size; offset += code_slice(size, offset)) {
        for (unsigned column = 0; column < code->parities; column++) {
            code_gather(code, syndrome, cells, code_equation(code, column), code->length - 1,
                        offset, code_slice(size, offset));
            if (!is_zero(syndrome, code_slice(size, offset)))
                return false;
        }
    }
    return true;
}

/*
 * A wrong data cell shows equally in both of its equations, and a wrong parity in its own. That
 * leaves one equation, which the column has no part in and so cannot upset. A column without a
 * parity has a part in all.
 */
static bool column_explains(const struct ccode *code, unsigned column, const uint8_t *syndromes,
                            size_t width)
{
    const bool has_parity = column < code->parities;
    unsigned untouched = code->parities * (code->parities - 1) / 2 - column;

    for (unsigned cell = column * code->rows; cell < (column + 1) * code->rows - has_parity;
         cell++) {
        const unsigned x = code->ends[cell][0];
        const unsigned y = code->ends[cell][1];

        if (memcmp(&syndromes[x * width], &syndromes[y * width], width) != 0)
            return false;
        untouched -= x + y;
    }
    return !has_parity || is_zero(&syndromes[untouched * width], width);
}

/* Two columns that both explained an error would make a codeword, so there is at most one. */
static unsigned find_culprit(const struct ccode *code, const uint8_t *syndromes, size_t width)
{
    unsigned column = 0;

    while (column < code->length && !column_explains(code, column, syndromes, width))
        column++;
    return column;
}

int ccode_locate(const struct ccode *code, void *const cells[], size_t size, unsigned *column)
{
    _Alignas(64) uint8_t syndromes[SYNDROME_SPACE];
    const size_t step = (size_t)(CCODE_MAX_LENGTH / code->parities) * 64;
    unsigned culprit = code->length;

    for (size_t offset = 0; offset < size; offset += step) {
        const size_t width = size - offset < step ? size - offset : step;

        for (unsigned vertex = 0; vertex < code->parities; vertex++)
            code_gather(code, &syndromes[vertex * width], cells, code_equation(code, vertex),
                        code->length - 1, offset, width);
        if (is_zero(syndromes, code->parities * width))
            continue;
        if (culprit == code->length)
            culprit = find_culprit(code, syndromes, width);
        if (culprit == code->length || !column_explains(code, culprit, syndromes, width))
            return -EBADMSG;
    }
    if (culprit == code->length)
        return -ENOENT;
    *column = culprit;
    return 0;
}
