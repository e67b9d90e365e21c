#include "cli/code_show.h"

static void write_columns(struct json *json, const char *key, const struct ccode *code,
                          unsigned count)
{
    json_begin_array(json, key);
    for (unsigned column = 0; column < count; column++) {
        unsigned pair[2];

        json_begin_array(json, NULL);
        for (unsigned cell = column * ccode_rows(code); ccode_pair(code, cell, pair) == 0; cell++) {
            json_begin_array(json, NULL);
            json_uint(json, NULL, pair[0]);
            json_uint(json, NULL, pair[1]);
            json_end_array(json);
        }
        json_end_array(json);
    }
    json_end_array(json);
}

void code_show_json(struct json *json, const char *key, const struct ccode *code)
{
    json_begin_object(json, key);
    json_uint(json, "length", ccode_length(code));
    json_uint(json, "kappa", ccode_kappa(code));
    json_string(json, "text", ccode_text(code));
    /* The first kappa columns are the starter's lists, unshifted. */
    write_columns(json, "starter", code, ccode_kappa(code));
    write_columns(json, "columns", code, ccode_length(code));
    json_end_object(json);
}

void code_show_summary(const struct ccode *code)
{
    if (ccode_length(code) > ccode_parities(code))
        printf("Extended ");
    if (ccode_kappa(code) > 1)
        printf("%u-quasi-", ccode_kappa(code));
    printf("C-Code of length %u: %s\n", ccode_length(code), ccode_text(code));
}

static void print_cell(const struct ccode *code, unsigned cell, int width)
{
    unsigned pair[2];
    char label[24];

    if (ccode_pair(code, cell, pair) == 0)
        (void)snprintf(label, sizeof label, "%u-%u", pair[0], pair[1]);
    else
        (void)snprintf(label, sizeof label, "p%u", cell / ccode_rows(code));
    printf("%*s", width, label);
}

void code_show_array(const struct ccode *code)
{
    const unsigned length = ccode_length(code);
    const unsigned rows = ccode_rows(code);
    const unsigned parities = ccode_parities(code);
    const int width = snprintf(NULL, 0, "  %u-%u", parities - 1, parities - 1);

    code_show_summary(code);
    printf("\n%-7s", "column");
    for (unsigned column = 0; column < length; column++)
        printf("%*u", width, column);
    for (unsigned row = 0; row < rows; row++) {
        if (row + 1 < rows || length > parities)
            printf("\nrow %-3u", row);
        else
            printf("\n%-7s", "parity");
        for (unsigned column = 0; column < length; column++)
            print_cell(code, column * rows + row, width);
    }
    printf("\n\nCell x-y is XORed into px and py. %.1f%% of the cells hold data.\n",
           100 * code_efficiency(length));
}

void code_show_matrix(const struct ccode *code)
{
    const unsigned rows = ccode_rows(code);
    const unsigned cells = ccode_length(code) * rows;

    for (unsigned equation = 0; equation < ccode_parities(code); equation++) {
        for (unsigned cell = 0; cell < cells; cell++) {
            unsigned pair[2];

            if (ccode_pair(code, cell, pair) < 0)
                pair[0] = pair[1] = cell / rows;
            putchar(pair[0] == equation || pair[1] == equation ? '1' : '0');
            if (cell % rows == rows - 1)
                putchar(cell + 1 == cells ? '\n' : ' ');
        }
    }
}

void code_show_dot(const struct ccode *code)
{
    const unsigned length = ccode_length(code);

    printf("graph ccode {\n    layout=circo;\n    node [shape=circle, penwidth=2];\n");
    for (unsigned column = 0; column < length; column++) {
        unsigned pair[2];
        char colour[32];

        (void)snprintf(colour, sizeof colour, "%.3f 0.9 0.8", (double)column / length);
        if (column < ccode_parities(code))
            printf("    %u [label=\"p%u\", color=\"%s\"];\n", column, column, colour);
        for (unsigned cell = column * ccode_rows(code); ccode_pair(code, cell, pair) == 0; cell++)
            printf("    %u -- %u [color=\"%s\", tooltip=\"column %u\"];\n", pair[0], pair[1],
                   colour, column);
    }
    printf("}\n");
}
