libvolume_a_SOURCES += \
	src/fs/db/db.c src/fs/db/db.h src/fs/db/heap.c src/fs/db/heap.h src/fs/db/meta.c \
	src/fs/db/meta.h src/fs/db/schema.c src/fs/db/schema.h src/fs/db/vfs.c src/fs/db/vfs.h \
	src/fs/fs.c src/fs/fs.h src/fs/gate/gate.c src/fs/gate/gate.h src/fs/move.h \
	src/fs/operations.h src/fs/operations/attributes.c src/fs/operations/change.c \
	src/fs/operations/change.h src/fs/operations/file.c src/fs/operations/file.h \
	src/fs/operations/lookup.c src/fs/operations/names.c src/fs/operations/ranges.c \
	src/fs/operations/xattrs.c src/fs/parts.c src/fs/parts.h src/fs/salvage/check.c \
	src/fs/salvage/install.c src/fs/salvage/mend.c src/fs/salvage/page.c src/fs/salvage/page.h \
	src/fs/salvage/salvage.c src/fs/salvage/salvage.h src/fs/salvage/scan.c \
	src/fs/salvage/statements.c src/fs/salvage/statements.h src/fs/space/allocator.c \
	src/fs/space/accesses.c \
	src/fs/space/allocator.h src/fs/space/blocks.c src/fs/space/damage.c src/fs/space/live.c \
	src/fs/space/meta_move.c src/fs/space/meta_move.h src/fs/space/mover.c \
	src/fs/space/reaper.c src/fs/space/reclaim.c src/fs/space/reclaim.h src/fs/space/renewal.c \
	src/fs/space/renewal.h src/fs/space/scatter.c src/fs/space/slots.c src/fs/space/slots.h src/fs/space/space.c \
	src/fs/space/space.h src/fs/space/state.h src/fs/space/streams.c src/fs/space/upkeep.c \
	src/fs/tables/acl.c src/fs/tables/acl.h src/fs/tables/entry.c src/fs/tables/entry.h \
	src/fs/tables/extent.c src/fs/tables/extent.h src/fs/tables/inode.c src/fs/tables/inode.h \
	src/fs/tables/property.c src/fs/tables/property.h src/fs/tables/runs.c \
	src/fs/tables/runs.h src/fs/tables/state.h src/fs/tables/tables.c src/fs/tables/tables.h \
	src/fs/tables/totals.c src/fs/tables/totals.h src/fs/tables/xattr.c src/fs/tables/xattr.h \
	src/fs/zones.c src/fs/zones.h
