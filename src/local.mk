# Everything from the backends up to repair: no FUSE, no command line. Tests link it too.
noinst_LTLIBRARIES += libvolume.la
libvolume_la_SOURCES =
libvolume_la_LIBADD = libccode-core.la $(XXHASH_LIBS) $(SQLITE_LIBS)

include src/code/local.mk
include src/util/local.mk
include src/backend/local.mk
include src/array/local.mk
include src/fs/local.mk
include src/repair/local.mk
include src/control/local.mk
include src/cli/local.mk
include src/fuse/local.mk
