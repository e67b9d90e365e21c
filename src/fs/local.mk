libvolume_a_SOURCES += \
	src/fs/acl.c src/fs/acl.h src/fs/allocator.c src/fs/allocator.h \
	src/fs/attributes.c src/fs/change.c src/fs/change.h src/fs/check.c \
	src/fs/damage.c src/fs/damage.h src/fs/db.c src/fs/db.h \
	src/fs/entry.c src/fs/entry.h src/fs/extent.c src/fs/extent.h \
	src/fs/file.c src/fs/file.h src/fs/fs.c src/fs/fs.h \
	src/fs/gate.c src/fs/gate.h src/fs/heap.c src/fs/heap.h \
	src/fs/inode.c src/fs/inode.h \
	src/fs/live.c src/fs/lookup.c src/fs/map.c src/fs/map.h \
	src/fs/meta.c src/fs/meta.h src/fs/names.c src/fs/operations.h \
	src/fs/property.c src/fs/property.h src/fs/ranges.c src/fs/reaper.c \
	src/fs/reaper.h src/fs/runs.c src/fs/runs.h src/fs/schema.c \
	src/fs/renewal.c src/fs/renewal.h \
	src/fs/salvage.c src/fs/salvage.h src/fs/salvage_install.c src/fs/salvage_mend.c \
	src/fs/salvage_page.c src/fs/salvage_page.h src/fs/salvage_scan.c \
	src/fs/schema.h src/fs/state.h src/fs/store.c src/fs/store.h \
	src/fs/totals.c src/fs/totals.h src/fs/upkeep.c src/fs/upkeep.h \
	src/fs/vfs.c src/fs/vfs.h src/fs/xattr.c src/fs/xattr.h
