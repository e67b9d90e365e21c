/*
 * From the rows that were found, works out the inodes (node), names (naming, foundling) and extents
 * (piece) of a consistent file system, and what it lacks (loss). A file keeps its name only if its
 * contents are known to be right (R1). As in check.c, mode >> 12 is a type.
 */
#include "fs/salvage/statements.h"

#define LAST_NUMBER "(1 << 62) - (1 << 40)" /* for an inode or a position, with room for more */
#define ENTRY_IS_WHOLE WHOLE("entry")
#define EXTENT_IS_WHOLE WHOLE("extent")
#define EXTENT_CELL_IS_WHOLE WHOLE("extent_cell")
#define RUN_IS_WHOLE WHOLE("run")
#define IS_SURE "page <= " CERTAIN

static const char *const names[] = {
    "CREATE TEMP TABLE loss (inode INT, kind TEXT, directory INT, name BLOB)",
    "CREATE TEMP TABLE node (id INTEGER PRIMARY KEY, mode, uid, gid, links, size, cells, device, "
    "parent, next_position, xattr_bytes, trimming, atime, atime_ns, mtime, mtime_ns, ctime, "
    "ctime_ns, btime, btime_ns, sure, remade, partial)",
    "INSERT OR IGNORE INTO node SELECT id, mode, uid, gid, links, size, cells, device, parent, "
    "next_position, xattr_bytes, trimming, atime, atime_ns, mtime, mtime_ns, ctime, ctime_ns, "
    "btime, btime_ns, " IS_SURE ", 0, 0 FROM got_inode "
    "WHERE id < " LAST_NUMBER " AND (id > 1 OR mode >> 12 = 4) ORDER BY id, page",

    /* Names stay here when they are given up, so that reports can tell where things were. */
    "CREATE TEMP TABLE naming (directory INT, position INT, inode INT, type INT, name BLOB, sure, "
    "kept, PRIMARY KEY (directory, position), UNIQUE (directory, name)) WITHOUT ROWID",
    "INSERT OR IGNORE INTO naming "
    "SELECT directory, position, inode, type, name, " IS_SURE " OR EXISTS (SELECT 1 FROM got_name "
    "WHERE (directory, position, name) = (e.directory, e.position, e.name) AND " IS_SURE "), 1 "
    "FROM got_entry e ORDER BY directory, position, page",
    /* Between them, the two indexes hold all of an entry but its type. */
    "INSERT OR IGNORE INTO naming SELECT directory, position, inode, 0, name, n." IS_SURE ", 1 "
    "FROM got_name n JOIN got_link USING (directory, position) WHERE NOT " ENTRY_IS_WHOLE,
    "DELETE FROM naming WHERE position NOT BETWEEN 2 AND " LAST_NUMBER " - 1 OR "
    "inode = directory OR inode NOT BETWEEN 2 AND " LAST_NUMBER " - 1 OR "
    "directory NOT BETWEEN 1 AND " LAST_NUMBER " - 1 OR "
    "(SELECT mode >> 12 FROM node WHERE id = directory) != 4",
    "CREATE INDEX naming_inode ON naming (inode)",
    "INSERT INTO loss SELECT 0, 'name alone', directory, name FROM got_name n "
    "WHERE " IS_SURE " AND NOT " ENTRY_IS_WHOLE " AND "
    "NOT EXISTS (SELECT 1 FROM naming WHERE (directory, position) = (n.directory, n.position))",

    /* What was only waiting to be deleted is no loss. */
    "CREATE TEMP TABLE deleted (id INTEGER PRIMARY KEY)",
    "INSERT INTO deleted SELECT id FROM node WHERE links = 0 AND id > 1 AND "
    "id NOT IN (SELECT inode FROM naming) AND id NOT IN (SELECT directory FROM naming)",
    "DELETE FROM node WHERE id IN deleted",
};

#define NEXT_CLAIM "(SELECT min(cell) FROM claim WHERE cell > c.cell)"
#define CELLS_FOUND "(SELECT total(length) FROM piece WHERE inode = id)"

static const char *const extents[] = {
    "CREATE TEMP TABLE piece (inode INT, block INT, length INT, cell INT, written INT, sure, "
    "inferred, PRIMARY KEY (inode, block)) WITHOUT ROWID",
    "INSERT OR IGNORE INTO piece "
    "SELECT inode, block, length, cell, written, " IS_SURE " OR EXISTS (SELECT 1 FROM got_cell "
    "WHERE (inode, block, cell) = (e.inode, e.block, e.cell) AND " IS_SURE "), 0 FROM got_extent e "
    "ORDER BY inode, block, page",

    /*
     * The index on cells tells where a lost extent began. It ended where the next extent or free
     * run begins, if that one is known; otherwise only its first block can be relied on.
     */
    "CREATE TEMP TABLE claim (cell INTEGER PRIMARY KEY)",
    "INSERT INTO claim SELECT cell FROM got_cell UNION SELECT cell FROM piece UNION SELECT start "
    "FROM got_run WHERE kind >= 2 UNION SELECT zone_stop(cell) FROM got_cell",
    "INSERT OR IGNORE INTO piece SELECT inode, block, iif(" EXTENT_CELL_IS_WHOLE " OR (SELECT leaf "
    "FROM page WHERE number = c.page) AND c.page = (SELECT page FROM got_cell WHERE cell > c.cell "
    "ORDER BY cell LIMIT 1), coalesce(" NEXT_CLAIM " - cell, 1), 1), cell, 1, " IS_SURE ", 1 "
    "FROM got_cell c WHERE NOT " EXTENT_IS_WHOLE,
    /* Without the free runs, those lengths are only bounds, unless they add up. */
    "UPDATE piece SET length = iif(" EXTENT_CELL_IS_WHOLE " AND unknown = 1, "
    "max(1, CAST(length - excess AS INT)), 1) FROM (SELECT inode AS id, sum(inferred) AS unknown, "
    "total(length) - coalesce((SELECT cells FROM node WHERE id = inode), 0) AS excess FROM piece "
    "GROUP BY inode) WHERE id = inode AND inferred AND excess != 0 AND "
    "(excess > 0 OR NOT " EXTENT_CELL_IS_WHOLE ") AND NOT " RUN_IS_WHOLE,
    /* Whole stripes may only have been set aside, and a length may take in cells that leaked. */
    "UPDATE piece SET sure = 0 WHERE inferred AND (cell % stripe_of(cell) = 0 AND "
    "length % stripe_of(cell) = 0 OR inode IN (SELECT id FROM node WHERE cells < " CELLS_FOUND "))",

    "DELETE FROM piece WHERE length < 1 OR block < 0 OR block + length > 1 << 51 OR "
    "cell < zone_start(cell) OR cell + length > zone_stop(cell) OR written NOT IN (0, 1) OR "
    "(written = 0 AND (cell % stripe_of(cell) != 0 OR length % stripe_of(cell) != 0)) OR "
    "inode NOT BETWEEN 2 AND " LAST_NUMBER " - 1 OR inode IN deleted OR (SELECT mode >> 12 "
    "FROM node WHERE id = inode) != 8 OR inode IN (SELECT directory FROM naming)",

    /* Of extents that claim the same cells or blocks the first stays, though it may be wrong. */
    "CREATE TEMP TABLE clash AS SELECT * FROM (SELECT inode, block, "
    "cell < max(cell + length) OVER (by_cell ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) OR "
    "block < max(block + length) OVER (by_block ROWS BETWEEN UNBOUNDED PRECEDING AND "
    "1 PRECEDING) AS loses, cell + length > lead(cell) OVER by_cell OR "
    "block + length > lead(block) OVER by_block AS wins FROM piece "
    "WINDOW by_cell AS (ORDER BY cell, inferred, inode, block), "
    "by_block AS (PARTITION BY inode ORDER BY block)) WHERE loses OR wins",
    "DELETE FROM piece WHERE (inode, block) IN (SELECT inode, block FROM clash WHERE loses)",
    "UPDATE piece SET sure = 0 WHERE (inode, block) IN (SELECT inode, block FROM clash)",
};

/* Makes the inodes that a query names, unless they are there. Only the owner may use them. */
#define REMAKE(mode, ids)                                                                          \
    "WITH wanted (id) AS (" ids ") INSERT OR IGNORE INTO node SELECT id, " mode ", "               \
    "coalesce((SELECT uid FROM node WHERE id = 1), " OWNER "), "                                   \
    "coalesce((SELECT gid FROM node WHERE id = 1), " GROUP "), 0, 0, 0, 0, 0, 2, 0, 0, " NOW       \
    ", 0, " NOW ", 0, " NOW ", 0, " NOW ", 0, id = 1, 1, 0 FROM wanted"
#define DIRECTORY_MODE "0x41c0" /* SQL has no octal: these are 040700, 0100600 and 0120777 */
#define FILE_MODE "0x8180"
#define LINK_MODE "0xa1ff"

static const char *const inodes[] = {
    "CREATE TEMP TABLE target (id INTEGER PRIMARY KEY, target BLOB, sure)",
    "INSERT OR IGNORE INTO target SELECT inode, target, " IS_SURE " FROM got_symlink "
    "WHERE length(target) BETWEEN 1 AND 4095 AND instr(target, x'00') = 0 AND "
    "inode BETWEEN 2 AND " LAST_NUMBER " - 1 AND inode NOT IN deleted",

    REMAKE(DIRECTORY_MODE, "SELECT 1 UNION SELECT directory FROM naming"),
    REMAKE(FILE_MODE, "SELECT DISTINCT inode FROM piece"),
    REMAKE(LINK_MODE, "SELECT id FROM target"),
    REMAKE(DIRECTORY_MODE, "SELECT inode FROM naming WHERE type = 4"),
    "UPDATE node SET partial = 1, "
    "size = (SELECT min(coalesce(max(block + length), 0), (1 << 51) - 1) * 4096 FROM piece "
    "WHERE inode = id AND written) WHERE remade AND mode >> 12 = 8",

    /* A block in no extent is a hole only if all the extents are there. */
    "UPDATE node SET partial = 1 WHERE mode >> 12 = 8 AND cells != " CELLS_FOUND " AND "
    "size > 4096 * (SELECT total(min(length, (size - 1) / 4096 + 1 - block)) FROM piece "
    "WHERE inode = id AND block <= (size - 1) / 4096)",
    "CREATE TEMP TABLE gone (id INTEGER PRIMARY KEY)",
    "INSERT INTO gone SELECT id FROM node WHERE mode >> 12 = 10 AND id NOT IN (SELECT id "
    "FROM target) OR partial AND NOT EXISTS (SELECT 1 FROM piece WHERE inode = id)",
    "DELETE FROM node WHERE id IN gone",
    "INSERT OR IGNORE INTO gone SELECT inode FROM (SELECT inode FROM naming UNION SELECT inode "
    "FROM got_link WHERE " IS_SURE " AND NOT " ENTRY_IS_WHOLE ") "
    "WHERE inode NOT IN (SELECT id FROM node) AND inode NOT IN deleted",
    "UPDATE naming SET kept = 0 WHERE inode IN gone",
    "INSERT INTO loss SELECT id, 'gone', directory, name FROM gone LEFT JOIN naming ON inode = id",

    /* A file that only doubtful pages speak of may have been deleted long ago. */
    "UPDATE node SET sure = 1 WHERE NOT sure AND (EXISTS (SELECT 1 FROM naming "
    "WHERE (inode = id OR directory = id) AND sure) OR EXISTS (SELECT 1 FROM got_link "
    "WHERE inode = id AND " IS_SURE ") OR EXISTS (SELECT 1 FROM piece WHERE inode = id AND "
    "sure) OR EXISTS (SELECT 1 FROM target WHERE id = node.id AND sure) OR id = 1)",
    /* It surely was, if no name is missing and none is its own. */
    "DELETE FROM node WHERE NOT sure AND id NOT IN (SELECT inode FROM naming UNION "
    "SELECT directory FROM naming UNION SELECT inode FROM got_link) AND "
    "EXISTS (SELECT 1 FROM tree WHERE whole AND (name IN ('entry', 'entry_inode') OR "
    "name = 'entry_name' AND NOT EXISTS (SELECT 1 FROM loss WHERE kind = 'name alone')))",
    "UPDATE node SET sure = 0 WHERE id IN (SELECT inode FROM piece WHERE NOT sure)",
    /* A doubtful page that repeats no other may be the old copy of one that is lost. */
    "UPDATE node SET sure = 0 FROM (SELECT id AS inode, page FROM got_inode UNION ALL "
    "SELECT inode, page FROM got_extent) AS got WHERE got.inode = id AND mode >> 12 = 8 AND "
    "NOT " IS_SURE " AND (page > " GAP " OR NOT partial AND cells != " CELLS_FOUND ")",

    "CREATE TEMP TABLE attribute (inode INT, name BLOB, value BLOB, UNIQUE (inode, name))",
    "INSERT OR IGNORE INTO attribute SELECT inode, name, value FROM got_xattr "
    "WHERE length(name) BETWEEN 1 AND 255 AND instr(name, x'00') = 0 AND "
    "length(value) <= 65536 AND inode IN (SELECT id FROM node) ORDER BY page",
    "DELETE FROM attribute WHERE inode IN (SELECT inode FROM attribute "
    "GROUP BY inode HAVING sum(length(name) + 1) > 65536)",
};

#define LOST_AND_FOUND "CAST('lost+found' AS BLOB)"
#define KEPT_NAMES "(SELECT count(*) FROM naming WHERE inode = id AND kept)"
#define LOSE(kind, condition)                                                                      \
    "INSERT INTO loss SELECT id, " kind ", NULL, NULL FROM node WHERE " condition

static const char *const tree[] = {
    /* A directory has one name. Each loop has a step to a lower number, and is cut there. */
    "UPDATE naming SET kept = 0 "
    "WHERE (directory, position) IN (SELECT directory, position FROM (SELECT directory, position, "
    "row_number() OVER (PARTITION BY id ORDER BY directory != parent) AS nth "
    "FROM node JOIN naming ON inode = id WHERE mode >> 12 = 4) WHERE nth > 1)",
    "WITH RECURSIVE rooted (id) AS (SELECT id FROM node "
    "WHERE mode >> 12 = 4 AND " KEPT_NAMES " = 0 UNION SELECT inode "
    "FROM rooted JOIN naming ON directory = rooted.id AND kept JOIN node ON node.id = inode AND "
    "mode >> 12 = 4) UPDATE naming SET kept = 0 WHERE inode < directory AND "
    "inode NOT IN rooted AND (SELECT mode >> 12 FROM node WHERE id = inode) = 4",

    LOSE("'attributes'", "remade AND NOT partial"),
    LOSE("'extended attributes'",
         "NOT remade AND xattr_bytes != "
         "(SELECT total(length(name) + 1) FROM attribute WHERE inode = id)"),
    LOSE("'link'", "mode >> 12 != 4 AND " KEPT_NAMES " BETWEEN 1 AND links - 1"),
    LOSE("'name'", "id > 1 AND " KEPT_NAMES " = 0"),
    LOSE("iif(remade, 'size', 'blocks')", "partial"),

    /* What is doubtful stays in a doubtful directory, and moves with it. */
    "CREATE TEMP TABLE doubted AS SELECT id FROM node WHERE NOT sure AND NOT EXISTS (SELECT 1 "
    "FROM naming JOIN node d ON d.id = directory WHERE inode = node.id AND kept AND NOT d.sure)",
    LOSE("'doubt'", "id IN doubted"),
    "UPDATE naming SET kept = 0 WHERE NOT " KEEP_NAMES " AND "
    "(inode IN doubted OR inode IN (SELECT id FROM node WHERE partial))",
    "CREATE TEMP TABLE foundling (id INTEGER PRIMARY KEY, name BLOB)",
    "INSERT INTO foundling (id) SELECT id FROM node WHERE id > 1 AND " KEPT_NAMES " = 0",
    "INSERT INTO loss SELECT 0, 'unknown', NULL, NULL WHERE NOT EXISTS (SELECT 1 FROM tree "
    "WHERE whole AND name IN ('inode', 'entry', 'entry_name', 'entry_inode')) AND "
    "(SELECT inodes FROM got_totals) IS NOT (SELECT (SELECT count(*) FROM node) + (SELECT count(*) "
    "FROM gone) + (SELECT count(*) FROM deleted))",
};

#define HOME "(SELECT inode FROM naming WHERE directory = 1 AND name = " LOST_AND_FOUND " AND kept)"
#define ANY_FOUNDLING "EXISTS (SELECT 1 FROM foundling)"

static const char *const foundlings[] = {
    "CREATE TEMP TABLE counter AS SELECT max(coalesce((SELECT next_inode FROM got_totals "
    "WHERE next_inode BETWEEN 2 AND " LAST_NUMBER "), " NUMBER_BOUND "), "
    "(SELECT max(id) + 1 FROM (SELECT id FROM node UNION ALL SELECT id FROM deleted UNION ALL "
    "SELECT id FROM gone WHERE id < " LAST_NUMBER "))) AS next",

    /* A file of that name makes way for the directory. */
    "INSERT INTO loss SELECT id, 'in the way', 1, " LOST_AND_FOUND " FROM node "
    "WHERE id = " HOME " AND mode >> 12 != 4 AND " ANY_FOUNDLING,
    "INSERT INTO foundling (id) SELECT inode FROM loss WHERE kind = 'in the way'",
    "UPDATE naming SET kept = 0 "
    "WHERE directory = 1 AND name = " LOST_AND_FOUND " AND inode IN (SELECT id FROM foundling)",
    REMAKE(DIRECTORY_MODE, "SELECT next FROM counter WHERE " HOME " IS NULL AND " ANY_FOUNDLING),
    "CREATE TEMP TABLE home AS SELECT coalesce(" HOME ", next) AS id, " HOME " IS NULL AS new "
    "FROM counter WHERE " ANY_FOUNDLING,
    "UPDATE counter SET next = next + 1",

    /* The number makes a name unique, unless it was given before. */
    "UPDATE foundling SET name = CAST(id || coalesce((SELECT '-' || CAST(substr(name, 1, "
    "200) AS TEXT) FROM naming WHERE inode = id), "
    "'') || iif((SELECT partial FROM node WHERE id = foundling.id), '.partial', '') AS BLOB)",
    ("UPDATE foundling SET name = CAST(name || '.' || hex(randomblob(8)) AS BLOB) WHERE EXISTS "
     "(SELECT 1 FROM naming WHERE directory = (SELECT id FROM home) AND name = foundling.name)"),
};

int salvage_mend(const struct salvage *salvage)
{
    int error = SALVAGE_RUN(salvage, names);

    if (!error)
        error = SALVAGE_RUN(salvage, extents);
    if (!error)
        error = SALVAGE_RUN(salvage, inodes);
    if (!error)
        error = SALVAGE_RUN(salvage, tree);
    return error ? error : SALVAGE_RUN(salvage, foundlings);
}

#define NEW_ID "coalesce((SELECT new FROM renumbered WHERE old = id), id)"
#define NEXT_POSITION                                                                              \
    "max(iif(next_position < " LAST_NUMBER ", next_position, 2), "                                 \
    "(SELECT coalesce(max(position), 1) + 1 FROM entry WHERE directory = node.id))"

static const char *const filling[] = {
    /* An old handle must not read the zeros that stand for lost blocks. */
    "CREATE TEMP TABLE renumbered (old INTEGER PRIMARY KEY, new)",
    "INSERT INTO renumbered SELECT id, next - 1 + row_number() OVER (ORDER BY id) "
    "FROM node, counter WHERE partial",

    "INSERT INTO entry SELECT directory, position, " NEW_ID ", mode >> 12, name "
    "FROM naming JOIN node ON id = inode WHERE kept ORDER BY 1, 2",
    "INSERT INTO entry SELECT 1, " NEXT_POSITION ", home.id, 4, " LOST_AND_FOUND " FROM home, node "
    "WHERE new AND node.id = 1",
    "CREATE TEMP TABLE vacancy AS SELECT id AS home, " NEXT_POSITION " AS at "
    "FROM home JOIN node USING (id)",
    "INSERT INTO entry SELECT home, at - 1 + row_number() OVER (ORDER BY id), " NEW_ID ", "
    "mode >> 12, name FROM foundling JOIN node USING (id), vacancy",
    "INSERT INTO extent SELECT " NEW_ID ", block, length, cell, written "
    "FROM piece JOIN node ON id = inode ORDER BY 1, 2",
    "INSERT INTO symlink SELECT id, target FROM target JOIN node USING (id) WHERE mode >> 12 = 10",
    "INSERT INTO xattr SELECT " NEW_ID ", name, value FROM attribute JOIN node ON id = inode "
    "ORDER BY 1, 2",
    "UPDATE node SET id = new FROM renumbered WHERE old = id",
    "INSERT INTO inode SELECT id, mode, uid, gid, "
    "iif(mode >> 12 = 4, 2 + (SELECT count(*) FROM entry WHERE directory = id AND type = 4), "
    "(SELECT count(*) FROM entry WHERE inode = id)), iif(mode >> 12 = 8, size, "
    "coalesce((SELECT length(target) FROM symlink WHERE inode = id), 0)), "
    "(SELECT coalesce(sum(length), 0) FROM extent WHERE inode = id), device, "
    "iif(mode >> 12 = 4, coalesce((SELECT directory FROM entry WHERE inode = id), 1), 0), "
    "iif(mode >> 12 = 4, " NEXT_POSITION ", 0), (SELECT coalesce(sum(length(name) + 1), 0) "
    "FROM xattr WHERE inode = id), trimming AND mode >> 12 = 8, atime, atime_ns, mtime, mtime_ns, "
    "ctime, ctime_ns, btime, btime_ns FROM node ORDER BY id",

    /* The stripes that lie wholly between extents are freed, and the other cells there slack. */
    "CREATE TEMP TABLE gap AS SELECT start, stop, "
    "(start + width - 1) / width * width AS low, stop - stop % width AS high "
    "FROM (SELECT max(lag(cell + length, 1, 0) OVER (ORDER BY cell), zone_start(cell)) AS start, "
    "cell AS stop, stripe_of(cell) AS width FROM (SELECT cell, length FROM extent UNION ALL "
    "SELECT DISTINCT zone_stop(cell), 0 FROM (SELECT cell FROM extent UNION ALL SELECT 0))) "
    "WHERE start < stop",
    "INSERT INTO run SELECT * FROM (SELECT iif(high <= zone_used(start), 5, 3), high AS stop, "
    "low AS start FROM gap UNION ALL SELECT 2, iif(low < high, low, stop), start FROM gap "
    "UNION ALL SELECT 2, stop, high FROM gap WHERE low < high) WHERE start < stop ORDER BY 1, 2",
    /* Data that was on record as lost stays so. */
    "INSERT INTO run SELECT 1, stop, start FROM (SELECT start, stop, "
    "max(stop) OVER (ORDER BY start ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before "
    "FROM got_run WHERE kind = 1 AND start >= 0 AND start < stop) r "
    "WHERE coalesce(before < start, 1) AND "
    "stop <= (SELECT cell + length FROM extent WHERE cell < r.stop ORDER BY cell DESC LIMIT 1)",

    "INSERT OR IGNORE INTO property SELECT name, value FROM got_property WHERE length(name) < 64 "
    "ORDER BY page LIMIT 64",
    "INSERT INTO totals SELECT 1, next + (SELECT count(*) FROM renumbered), "
    "(SELECT count(*) FROM inode), (SELECT coalesce(sum(length), 0) FROM extent), "
    "(SELECT coalesce(sum(stop - start), 0) FROM run WHERE kind = 2), "
    "(SELECT coalesce(sum(stop - start), 0) FROM run WHERE kind = 5) FROM counter",
};

int salvage_fill(const struct salvage *salvage)
{
    return SALVAGE_RUN(salvage, filling);
}
