#include "file.h"

#include <errno.h>
#include <stdlib.h>

#include "report.h"
#include "util/memory.h"
#include "util/minmax.h"

struct page {
    size_t references;
    bool unreadable;
    uint8_t bytes[PAGE_BYTES];
};

struct version {
    size_t index;
    struct page *page;
};

/* Stands for space that is allocated and not yet written. */
static struct page zeros = {.references = 1};

static struct page *retain(struct page *page)
{
    if (page)
        page->references++;
    return page;
}

static void release(struct page *page)
{
    if (page && page != &zeros && --page->references == 0)
        free(page);
}

static const uint8_t *bytes_of(const struct page *page)
{
    return page ? page->bytes : zeros.bytes;
}

static struct page *new_page(const uint8_t bytes[PAGE_BYTES])
{
    struct page *const page = memory_allocate(sizeof *page);

    page->references = 1;
    page->unreadable = false;
    memcpy(page->bytes, bytes, PAGE_BYTES);
    return page;
}

static struct page *page_at(const struct image *image, uint64_t index)
{
    return index < image->count ? image->pages[index] : NULL;
}

/* Takes over the caller's reference. */
static void set_page(struct image *image, size_t index, struct page *page)
{
    const size_t count = image->count;

    if (index >= count) {
        image->pages = memory_grow(image->pages, &image->count, index + 1, sizeof(struct page *));
        memset(image->pages + count, 0, (image->count - count) * sizeof(struct page *));
    }
    release(image->pages[index]);
    image->pages[index] = page;
}

static void copy_image(struct image *copy, const struct image *image)
{
    *copy = *image;
    copy->pages = memory_allocate(image->count * sizeof(struct page *));
    for (size_t i = 0; i < image->count; i++)
        copy->pages[i] = retain(image->pages[i]);
}

static void free_image(struct image *image)
{
    for (size_t i = 0; i < image->count; i++)
        release(image->pages[i]);
    free(image->pages);
}

static void resize_image(struct image *image, uint64_t size)
{
    const size_t last = (size_t)(size / PAGE_BYTES);
    const size_t kept = (size_t)(size % PAGE_BYTES);

    if (kept > 0 && page_at(image, last)) {
        struct page *const page = new_page(image->pages[last]->bytes);

        memset(page->bytes + kept, 0, PAGE_BYTES - kept);
        set_page(image, last, page);
    }
    for (size_t i = last + (kept > 0); i < image->count; i++)
        set_page(image, i, NULL);
    image->size = size;
}

static void note_version(struct file *file, size_t index, struct page *page)
{
    file->unsynced = memory_grow(file->unsynced, &file->unsynced_capacity, file->unsynced_count + 1,
                                 sizeof *file->unsynced);
    file->unsynced[file->unsynced_count++] = (struct version){index, retain(page)};
}

static void forget_versions(struct file *file)
{
    while (file->unsynced_count > 0)
        release(file->unsynced[--file->unsynced_count].page);
}

static void change_page(struct file *file, size_t index, struct page *page)
{
    note_version(file, index, page);
    set_page(&file->cache, index, page);
}

void file_copy(struct file *copy, const struct file *file)
{
    *copy = (struct file){.forsaken = file->forsaken};
    copy_image(&copy->cache, &file->cache);
    copy_image(&copy->medium, &file->medium);
    for (size_t i = 0; i < file->unsynced_count; i++)
        note_version(copy, file->unsynced[i].index, file->unsynced[i].page);
}

void file_free(struct file *file)
{
    forget_versions(file);
    free(file->unsynced);
    free_image(&file->cache);
    free_image(&file->medium);
    *file = (struct file){0};
}

/* How much of a range lies in its first page. */
static size_t first_piece(uint64_t offset, uint64_t end)
{
    return (size_t)min_u64(end - offset, PAGE_BYTES - offset % PAGE_BYTES);
}

ssize_t file_read(const struct file *file, uint64_t offset, void *bytes, size_t size)
{
    const uint64_t end = offset + min_u64(size, excess_u64(file->cache.size, offset));

    for (uint64_t at = offset; at < end; at += first_piece(at, end)) {
        const struct page *const page = page_at(&file->cache, at / PAGE_BYTES);

        if (page && page->unreadable)
            return -EIO;
        memmove((uint8_t *)bytes + (at - offset), bytes_of(page) + at % PAGE_BYTES,
                first_piece(at, end));
    }
    return (ssize_t)(end - offset);
}

static void write_piece(struct file *file, uint64_t offset, const uint8_t *bytes, size_t size)
{
    const size_t index = (size_t)(offset / PAGE_BYTES);
    const bool whole = size == PAGE_BYTES;
    struct page *const page = new_page(whole ? bytes : bytes_of(page_at(&file->cache, index)));

    if (!whole)
        memcpy(page->bytes + offset % PAGE_BYTES, bytes, size);
    change_page(file, index, page);
}

void file_write(struct file *file, uint64_t offset, const void *bytes, size_t size)
{
    const uint64_t end = offset + size;

    for (uint64_t at = offset; at < end; at += first_piece(at, end))
        write_piece(file, at, (const uint8_t *)bytes + (at - offset), first_piece(at, end));
    if (size > 0)
        file->cache.size = max_u64(file->cache.size, end);
}

void file_allocate(struct file *file, uint64_t offset, uint64_t length)
{
    for (size_t i = (size_t)(offset / PAGE_BYTES); i < divide_up(offset + length, PAGE_BYTES);
         i++) {
        if (!page_at(&file->cache, i))
            change_page(file, i, &zeros);
    }
    file->cache.size = max_u64(file->cache.size, offset + length);
}

void file_punch(struct file *file, uint64_t offset, uint64_t length)
{
    const uint64_t end = min_u64(offset + length, round_up(file->cache.size, PAGE_BYTES));

    for (uint64_t at = offset; at < end; at += first_piece(at, end)) {
        if (!page_at(&file->cache, at / PAGE_BYTES))
            continue;
        if (first_piece(at, end) == PAGE_BYTES)
            change_page(file, (size_t)(at / PAGE_BYTES), NULL);
        else
            write_piece(file, at, zeros.bytes, first_piece(at, end));
    }
}

void file_truncate(struct file *file, uint64_t size)
{
    file_punch(file, size, file->cache.size + PAGE_BYTES);
    file->cache.size = size;
}

void file_sync(struct file *file)
{
    for (size_t i = 0; i < file->unsynced_count; i++) {
        const size_t index = file->unsynced[i].index;

        set_page(&file->medium, index, retain(page_at(&file->cache, index)));
    }
    file->medium.size = file->cache.size;
    forget_versions(file);
}

uint64_t file_count_holes(const struct file *file, uint64_t offset, uint64_t length)
{
    uint64_t holes = 0;

    for (uint64_t i = offset / PAGE_BYTES; i < divide_up(offset + length, PAGE_BYTES); i++)
        holes += !page_at(&file->cache, i);
    return holes;
}

uint64_t file_count_pages(const struct file *file)
{
    return file->cache.count - file_count_holes(file, 0, (uint64_t)file->cache.count * PAGE_BYTES);
}

enum { CERTAIN = 32 };

static void land_sectors(struct file *file, const struct version *version, unsigned chance,
                         struct random *random)
{
    struct page *const page = new_page(bytes_of(page_at(&file->medium, version->index)));

    for (size_t at = 0; at < PAGE_BYTES; at += SECTOR_BYTES) {
        if (random_below(random, CERTAIN) < chance)
            memcpy(page->bytes + at, bytes_of(version->page) + at, SECTOR_BYTES);
    }
    set_page(&file->medium, version->index, page);
}

/* An even chance for each sector would hardly ever leave a record whole, so the odds vary. */
static void land_some(struct file *file, struct random *random)
{
    static const unsigned chances[] = {0, 0, CERTAIN / 2, CERTAIN - 2, CERTAIN, CERTAIN};
    const unsigned chance = chances[random_below(random, sizeof chances / sizeof *chances)];
    const bool torn = chance % CERTAIN != 0 && random_one_in(random, 2);

    for (size_t i = 0; i < file->unsynced_count; i++) {
        const struct version *const version = &file->unsynced[i];

        if (torn)
            land_sectors(file, version, chance, random);
        else if (random_below(random, CERTAIN) < chance)
            set_page(&file->medium, version->index, retain(version->page));
    }
    forget_versions(file);
    resize_image(&file->medium, random_one_in(random, 2) ? file->medium.size : file->cache.size);
}

void file_lose_power(struct file *file, struct random *random)
{
    if (file->unsynced_count == 0 && file->cache.size == file->medium.size && !file->forsaken)
        return;
    land_some(file, random);
    free_image(&file->cache);
    copy_image(&file->cache, &file->medium);
    file->forsaken = false;
}

void file_fail_sync(struct file *file, struct random *random)
{
    land_some(file, random);
    file->forsaken = true;
    if (random_one_in(random, 2))
        file_lose_power(file, random);
}

void file_rot_page(struct file *file, size_t index, enum rot rot, struct random *random)
{
    struct page *const page = new_page(bytes_of(page_at(&file->cache, index)));
    const size_t at = random_magnitude(random, 12);

    if (rot == ROT_BIT)
        page->bytes[at] ^= (uint8_t)(1 << random_below(random, 8));
    else if (rot == ROT_SECTOR)
        random_fill(random, page->bytes + at - at % SECTOR_BYTES, SECTOR_BYTES);
    else if (rot == ROT_ZEROS)
        memset(page->bytes, 0, PAGE_BYTES);
    else if (rot == ROT_MISPLACED)
        memcpy(page->bytes, bytes_of(page_at(&file->cache, index + 1)), PAGE_BYTES);
    else
        random_fill(random, page->bytes, PAGE_BYTES);
    page->unreadable = rot == ROT_UNREADABLE;
    set_page(&file->cache, index, page);
    set_page(&file->medium, index, retain(page));
}

void file_rot(struct file *file, struct random *random)
{
    const size_t pages = (size_t)(min_u64(file->cache.size, file->medium.size) / PAGE_BYTES);
    const enum rot rot = (enum rot)random_below(random, ROT_KINDS);
    const unsigned odds = 1 + random_below(random, 8);

    for (size_t i = 0; i < pages; i++) {
        const struct page *const page = page_at(&file->cache, i);

        if (page && page != &zeros && random_one_in(random, odds)) {
            report_trace(TRACE_IO, "rot of kind %d at %zu", rot, i * PAGE_BYTES);
            file_rot_page(file, i, rot, random);
        }
    }
}
