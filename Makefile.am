# One non-recursive build. Each folder lists its own files in a local.mk.
ACLOCAL_AMFLAGS = -I build-aux/m4

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -include config.h \
	-I$(srcdir)/include -I$(srcdir)/src $(XXHASH_CFLAGS) $(SQLITE_CFLAGS) $(FUSE_CFLAGS)
AM_CFLAGS = -std=c11 -pthread $(WARNING_CFLAGS)

bin_PROGRAMS =
check_PROGRAMS =
EXTRA_PROGRAMS =
lib_LTLIBRARIES =
noinst_LTLIBRARIES =
include_HEADERS =
dist_man_MANS =
EXTRA_DIST = LICENSE
CLEANFILES =

include src/local.mk
include tests/local.mk
