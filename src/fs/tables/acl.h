/* POSIX access control lists, in the form that Linux gives them as extended attributes. */
#ifndef CCODEFS_FS_TABLES_ACL_H
#define CCODEFS_FS_TABLES_ACL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* The other functions take only lists that pass this. */
bool acl_is_valid(const uint8_t *acl, size_t size);

/* Whether the list says more than permission bits can. */
bool acl_is_extended(size_t size);

/* The nine permission bits that stand for the list. */
mode_t acl_get_mode(const uint8_t *acl, size_t size);
void acl_set_mode(uint8_t *acl, size_t size, mode_t mode);

#endif
