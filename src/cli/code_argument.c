#include "cli/code_argument.h"

#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "array/assembly/assembly.h"

struct code_file {
    const char *path;
    size_t size;
    char bytes[CCODE_MAX_TEXT + 1];
    char text[2 * CCODE_MAX_TEXT]; /* two bytes of UTF-16 become at most three of UTF-8 */
};

/* Stops one byte past the limit, so that an endless file is refused at once. */
static int read_bytes(struct code_file *file, struct failure *failure)
{
    FILE *const stream = fopen(file->path, "rbe");
    int error = errno;

    if (stream != NULL) {
        file->size = fread(file->bytes, 1, sizeof file->bytes, stream);
        error = ferror(stream) ? errno : 0;
        (void)fclose(stream);
    }
    if (error != 0)
        return failure_set(failure, -error, "%s: %s", file->path, strerror(error));
    if (file->size > CCODE_MAX_TEXT)
        return failure_set(failure, -EFBIG, "%s: too large for a starter: over %d bytes",
                           file->path, CCODE_MAX_TEXT);
    return 0;
}

/* Without a byte-order mark, the zeros around the first character give wide encodings away. */
static const char *detect_encoding(const struct code_file *file)
{
    const char *const bytes = file->bytes;

    if (file->size < 2)
        return "UTF-8";
    const bool little = memcmp(bytes, "\xff\xfe", 2) == 0 || (bytes[0] != 0 && bytes[1] == 0);
    const bool big = memcmp(bytes, "\xfe\xff", 2) == 0 || (bytes[0] == 0 && bytes[1] != 0);

    if (little)
        return file->size >= 4 && bytes[2] == 0 && bytes[3] == 0 ? "UTF-32LE" : "UTF-16LE";
    if (big)
        return "UTF-16BE";
    return memcmp(bytes, "\0\0\xfe\xff", 4) == 0 ? "UTF-32BE" : "UTF-8";
}

static int decode(struct code_file *file, struct failure *failure)
{
    const char *const encoding = detect_encoding(file);
    iconv_t converter = iconv_open("UTF-8", encoding);
    char *in = file->bytes;
    char *out = file->text;
    size_t in_left = file->size;
    size_t out_left = sizeof file->text - 1;

    if ((intptr_t)converter == -1)
        return failure_set(failure, -EILSEQ, "%s: this system cannot read %s; save it as UTF-8",
                           file->path, encoding);
    (void)iconv(converter, &in, &in_left, &out, &out_left);
    iconv_close(converter);
    *out = '\0';
    if (in_left > 0)
        return failure_set(failure, -EILSEQ, "%s: byte %td is not valid %s; save it as UTF-8",
                           file->path, in - file->bytes + 1, encoding);
    if (file->text + strlen(file->text) != out)
        return failure_set(failure, -EILSEQ, "%s: position %zu: a zero byte; this is not text",
                           file->path, strlen(file->text) + 1);
    return 0;
}

static int make_code(unsigned length, const char *text, const char *source, struct ccode **code,
                     struct failure *failure)
{
    struct ccode_error error;
    const int result = ccode_new(length, text, code, &error);

    if (result == 0)
        return 0;
    failure_set(failure, result, "%s: %s", source, error.text);
    if (result == -ENOENT)
        failure_append(failure, "; 'ccodefs code list' shows what there is");
    return result;
}

static int read_file(unsigned length, const char *path, struct ccode **code,
                     struct failure *failure)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    const size_t mark_size = sizeof byte_order_mark - 1;

    if (*path == '\0')
        return failure_set(failure, -EINVAL, "code: a file name must follow '@'");
    struct code_file *const file = calloc(1, sizeof *file);
    if (file == NULL)
        return failure_set(failure, -ENOMEM, "%s: out of memory", path);

    file->path = path;
    int result = read_bytes(file, failure);
    if (result == 0)
        result = decode(file, failure);
    if (result == 0) {
        const bool marked = memcmp(file->text, byte_order_mark, mark_size) == 0;

        result = make_code(length, file->text + (marked ? mark_size : 0), path, code, failure);
    }
    free(file);
    return result;
}

int code_argument_read(unsigned length, const char *argument, struct ccode **code,
                       struct failure *failure)
{
    *code = NULL;
    if (argument != NULL && argument[0] == '@')
        return read_file(length, argument + 1, code, failure);
    return make_code(length, argument, "code", code, failure);
}

bool code_argument_suits_volumes(unsigned length)
{
    return segments_allow_width(length);
}

int code_argument_load(unsigned length, const char *argument, struct ccode **code,
                       struct failure *failure)
{
    const bool automatic = argument == NULL || strcmp(argument, "auto") == 0;

    *code = NULL;
    if (length >= MIN_MEMBERS && length <= MAX_MEMBERS) {
        const int result = code_argument_read(scan_code_length(length), argument, code, failure);

        if (result != -ERANGE && !(result == -ENOENT && automatic))
            return result;
    }
    return failure_set(failure, -ERANGE, "%u director%s: a volume needs from %d to %d", length,
                       length == 1 ? "y" : "ies", MIN_MEMBERS, MAX_MEMBERS);
}
