#include "fs/tables/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include "util/bytes.h"

/* An entry is a tag of two bytes, permissions of two and an identity of four. */
enum { HEADER_SIZE = 4, ENTRY_SIZE = 8, PERMISSIONS = 2, BASIC_ENTRIES = 3, RWX = 7 };

bool acl_is_valid(const uint8_t *acl, size_t size)
{
    const uint64_t named = ACL_USER | ACL_GROUP;
    const uint64_t required = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
    struct reader reader = {.bytes = acl, .size = size};
    uint64_t seen = 0;

    if (reader_get(&reader, HEADER_SIZE) != POSIX_ACL_XATTR_VERSION)
        return false;
    while (reader.used < size) {
        const uint64_t tag = reader_get(&reader, 2);
        const uint64_t permissions = reader_get(&reader, 2);

        /* Tags are single bits, which rise; only those that name someone may repeat. */
        if (!reader_take(&reader, 4) || permissions > RWX || tag == 0 || tag > ACL_OTHER ||
            (tag & (tag - 1)) != 0 || seen >= 2 * tag || (seen & tag & ~named) != 0)
            return false;
        seen |= tag;
    }
    return (seen & required) == required && (!(seen & named) || (seen & ACL_MASK));
}

bool acl_is_extended(size_t size)
{
    return size > HEADER_SIZE + BASIC_ENTRIES * ENTRY_SIZE;
}

/*
 * Where the permissions of others (0), the group class (1) or the owner (2) are. The last entry
 * but one is the mask if there is one, and otherwise the owning group.
 */
static size_t offset_of(size_t size, unsigned digit)
{
    return (digit == 2 ? HEADER_SIZE : size - (digit + 1) * ENTRY_SIZE) + PERMISSIONS;
}

mode_t acl_get_mode(const uint8_t *acl, size_t size)
{
    mode_t mode = 0;

    for (unsigned digit = 0; digit < 3; digit++)
        mode |= (mode_t)acl[offset_of(size, digit)] << (3 * digit);
    return mode;
}

void acl_set_mode(uint8_t *acl, size_t size, mode_t mode)
{
    for (unsigned digit = 0; digit < 3; digit++)
        acl[offset_of(size, digit)] = (mode >> (3 * digit)) & RWX;
}
