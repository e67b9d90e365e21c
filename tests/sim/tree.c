#include "tree.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "backend/checksum.h"
#include "random.h"
#include "report.h"
#include "util/memory.h"
#include "util/minmax.h"

const char tree_note_name[] = "user.note";

const char *tree_name(unsigned name)
{
    static char names[NAMES][FS_NAME_MAX + 1];

    if (!names[name][0])
        memset(names[name], (int)('a' + name), 1 + name * name * 2);
    return names[name];
}

static void set_contents(struct node *node, struct blob *blob)
{
    if (blob)
        blob->references++;
    if (node->contents && --node->contents->references == 0)
        free(node->contents);
    node->contents = blob;
}

static void clear_node(struct node *node)
{
    set_contents(node, NULL);
    *node = (struct node){0};
}

void tree_clear(struct tree *tree)
{
    for (unsigned i = 0; i < MAX_NODES; i++)
        clear_node(&tree->nodes[i]);
}

void tree_assign(struct tree *tree, const struct tree *other)
{
    for (unsigned i = 0; i < MAX_NODES; i++) {
        set_contents(&tree->nodes[i], other->nodes[i].contents);
        tree->nodes[i] = other->nodes[i];
    }
}

size_t node_size(const struct node *node)
{
    return node->contents ? node->contents->size : 0;
}

static struct blob *new_blob(size_t size)
{
    struct blob *const blob = memory_allocate(sizeof *blob + size + 1);

    blob->references = 0;
    blob->size = size;
    return blob;
}

static void seal_contents(struct node *node, struct blob *blob)
{
    blob->sum = blob->size ? checksum_bytes(blob->bytes, blob->size, 0) : 0;
    set_contents(node, blob);
}

void node_edit(struct node *node, size_t size, size_t offset, const void *bytes, size_t length)
{
    struct blob *const blob = new_blob(size);
    const size_t kept = (size_t)min_u64(size, node_size(node));

    if (kept > 0)
        memcpy(blob->bytes, node->contents->bytes, kept);
    memset(blob->bytes + kept, 0, size - kept);
    if (bytes)
        memcpy(blob->bytes + offset, bytes, length);
    else if (offset < size)
        memset(blob->bytes + offset, 0, (size_t)min_u64(length, size - offset));
    seal_contents(node, blob);
}

unsigned tree_count_links(const struct tree *tree, unsigned node)
{
    unsigned links = 0;

    for (unsigned i = 0; i < MAX_NODES; i++) {
        for (unsigned name = 0; S_ISDIR(tree->nodes[i].mode) && name < NAMES; name++)
            links += tree->nodes[i].children[name] == node;
    }
    return links;
}

void tree_unlink(struct tree *tree, unsigned directory, unsigned name)
{
    const unsigned node = tree->nodes[directory].children[name];

    tree->nodes[directory].children[name] = 0;
    if (node != 0 && tree_count_links(tree, node) == 0)
        clear_node(&tree->nodes[node]);
}

static unsigned parent_of(const struct tree *tree, unsigned node)
{
    for (unsigned i = 0; i < MAX_NODES; i++) {
        if (memchr(tree->nodes[i].children, (int)node, NAMES))
            return i;
    }
    return TREE_ROOT;
}

bool tree_contains(const struct tree *tree, unsigned directory, unsigned node)
{
    while (node != directory && node != TREE_ROOT)
        node = parent_of(tree, node);
    return node == directory;
}

static uint64_t node_digest(const struct tree *tree, unsigned index)
{
    const struct node *const node = &tree->nodes[index];
    const uint64_t facts = random_mix(node->mode, tree_count_links(tree, index));

    return random_mix(random_mix(facts, node->note), node->contents ? node->contents->sum : 0);
}

uint64_t tree_digest(const struct tree *tree)
{
    struct {
        unsigned node;
        uint64_t path;
    } directories[MAX_NODES] = {{TREE_ROOT, 0}};
    size_t count = 1;
    uint64_t digest = 0;

    for (size_t i = 0; i < count; i++) {
        for (unsigned name = 0; name < NAMES; name++) {
            const unsigned child = tree->nodes[directories[i].node].children[name];
            const uint64_t path = random_mix(directories[i].path, name);

            if (child == 0)
                continue;
            digest += random_mix(path, node_digest(tree, child));
            if (!S_ISDIR(tree->nodes[child].mode))
                continue;
            if (count == MAX_NODES)
                report_failure("a directory lies within itself");
            directories[count].node = child;
            directories[count++].path = path;
        }
    }
    return digest;
}

void node_read(struct node *node, struct fs *fs)
{
    struct stat attributes;

    report_if_error(fs_getattr(fs, node->inode, &attributes), "getattr");
    if ((uint64_t)attributes.st_size > MAX_FILE_SIZE)
        report_failure("inode %" PRIu64 " is larger than any that was written", node->inode);

    struct blob *const blob = new_blob((size_t)attributes.st_size);
    const ssize_t got = fs_read(fs, node->inode, 0, blob->size + 1, blob->bytes);
    if (got != attributes.st_size)
        report_failure("reading the %zu bytes of inode %" PRIu64 " gave %zd", blob->size,
                       node->inode, got);
    seal_contents(node, blob);
}

static void read_details(struct node *node, struct fs *fs)
{
    char text[MAX_NOTE + FS_TARGET_MAX];

    if (S_ISLNK(node->mode)) {
        report_if_error(fs_readlink(fs, node->inode, text), "readlink");
        node_edit(node, strlen(text), 0, text, strlen(text));
        return;
    }
    if (S_ISREG(node->mode))
        node_read(node, fs);

    const ssize_t size = fs_getxattr(fs, node->inode, tree_note_name, text, sizeof text);
    if (size != -ENODATA) {
        report_if_error(size, "getxattr");
        node->note = checksum_bytes(text, (size_t)size, 0);
    }
}

static void read_entry(struct tree *tree, struct fs *fs, unsigned directory,
                       const struct fs_entry *entry)
{
    const unsigned name = (unsigned)(entry->name[0] - 'a');
    unsigned index = 0;

    if (name >= NAMES || strcmp(entry->name, tree_name(name)) != 0 ||
        tree->nodes[directory].children[name] != 0)
        report_failure("the name %s was never made, or is listed twice", entry->name);
    while (tree->nodes[index].mode && tree->nodes[index].inode != entry->attributes.st_ino) {
        if (++index == MAX_NODES)
            report_failure("there are more files than were ever made");
    }

    struct node *const node = &tree->nodes[index];
    tree->nodes[directory].children[name] = (uint8_t)index;
    if (node->mode == 0) {
        node->mode = entry->attributes.st_mode;
        node->inode = entry->attributes.st_ino;
        read_details(node, fs);
    }
}

void tree_read(struct tree *tree, struct fs *fs)
{
    struct fs_entry entries[NAMES];

    tree_clear(tree);
    tree->nodes[TREE_ROOT] = (struct node){.mode = S_IFDIR, .inode = FS_ROOT};
    for (unsigned directory = 0; directory < MAX_NODES; directory++) {
        uint64_t position = 0;

        for (ssize_t count = S_ISDIR(tree->nodes[directory].mode); count > 0;) {
            count = fs_readdir(fs, tree->nodes[directory].inode, position, entries, NAMES);
            report_if_error(count, "readdir");
            for (ssize_t i = 0; i < count; position = entries[i++].next) {
                if (strcmp(entries[i].name, ".") != 0 && strcmp(entries[i].name, "..") != 0)
                    read_entry(tree, fs, directory, &entries[i]);
            }
        }
    }
}

void tree_print(const struct tree *tree, const char *title)
{
    report_trace(TRACE_STEPS, "%s, %016" PRIx64 ":", title, tree_digest(tree));
    for (unsigned directory = 0; directory < MAX_NODES; directory++) {
        for (unsigned name = 0; name < NAMES; name++) {
            const unsigned child = tree->nodes[directory].children[name];
            const struct node *const node = &tree->nodes[child];

            if (child != 0)
                report_trace(TRACE_STEPS,
                             "  %" PRIu64 "/%c: inode %" PRIu64 ", mode %o, %zu bytes, %016" PRIx64,
                             tree->nodes[directory].inode, 'a' + name, node->inode, node->mode,
                             node_size(node), node_digest(tree, child));
        }
    }
}
