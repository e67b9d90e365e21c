/* The model: a small file tree in plain memory, which can also be read from a volume. */
#ifndef CCODEFS_SIM_TREE_H
#define CCODEFS_SIM_TREE_H

#include "fs/operations.h"

enum { TREE_ROOT = 0, MAX_NODES = 32, NAMES = 12, MAX_NOTE = 6000, MAX_FILE_SIZE = 16 << 20 };

/* The one extended attribute that the model knows. */
extern const char tree_note_name[];

/* Shared between trees, and never changed once it is in one. */
struct blob {
    size_t references;
    size_t size;
    uint64_t sum;
    uint8_t bytes[];
};

struct node {
    mode_t mode; /* zero if the node is unused */
    uint64_t inode;
    struct blob *contents;   /* a file's bytes or a link's target; NULL if none */
    uint64_t note;           /* the checksum of the extended attribute; zero if none */
    uint8_t children[NAMES]; /* by name; zero if none */
};

struct tree {
    struct node nodes[MAX_NODES];
};

/* The names differ in length, so that the database's pages split and merge. */
const char *tree_name(unsigned name);

/* A tree must be zeroed before its first use. */
void tree_clear(struct tree *tree);
void tree_assign(struct tree *tree, const struct tree *other);

size_t node_size(const struct node *node);

/* Gives the node a new size, and puts bytes into it; zeros if they are NULL. */
void node_edit(struct node *node, size_t size, size_t offset, const void *bytes, size_t length);

unsigned tree_count_links(const struct tree *tree, unsigned node);

/* Takes a name away, and with the last name the node. */
void tree_unlink(struct tree *tree, unsigned directory, unsigned name);

/* Whether the node is the directory or lies below it. */
bool tree_contains(const struct tree *tree, unsigned directory, unsigned node);

/* Covers names, types, modes, links, contents and attributes, but not inode numbers or times. */
uint64_t tree_digest(const struct tree *tree);

/* Replaces a file's contents with the volume's. These two fail on any error. */
void node_read(struct node *node, struct fs *fs);
void tree_read(struct tree *tree, struct fs *fs);

void tree_print(const struct tree *tree, const char *title);

#endif
