# Everything from the backends up to repair: no FUSE, no command line. Tests link it too.
noinst_LIBRARIES += libvolume.a
libvolume_a_SOURCES =
volume_libraries = libvolume.a libccode-core.la $(XXHASH_LIBS) $(SQLITE_LIBS)

include src/code/local.mk
include src/util/local.mk
include src/backend/local.mk
include src/array/local.mk
include src/fs/local.mk
include src/repair/local.mk
include src/control/local.mk
include src/cli/local.mk
include src/fuse/local.mk
