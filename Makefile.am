# One non-recursive build. Each folder lists its own files in a local.mk.
ACLOCAL_AMFLAGS = -I build-aux/m4

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -include config.h \
	-I$(srcdir)/include -I$(srcdir)/src $(XXHASH_CFLAGS) $(SQLITE_CFLAGS) $(FUSE_CFLAGS) \
	$(UDEV_CFLAGS)
AM_CFLAGS = -std=c11 -pthread $(WARNING_CFLAGS)
ARFLAGS = cr
AR_FLAGS = cr

bin_PROGRAMS =
check_PROGRAMS =
EXTRA_PROGRAMS =
lib_LTLIBRARIES =
noinst_LIBRARIES =
noinst_LTLIBRARIES =
include_HEADERS =
dist_man_MANS = man/ccodefs.1 man/ccodefs.5 man/mount.ccodefs.8
EXTRA_DIST = LICENSE bootstrap .clang-format .clang-tidy
CLEANFILES =

# Installed as they lie here, so that the links between them hold.
pagesdir = $(docdir)/docs
examplesdir = $(docdir)/examples
dist_doc_DATA = README.md
dist_pages_DATA = $(wildcard $(srcdir)/docs/*)
dist_examples_SCRIPTS = examples/demo.sh examples/mail-event.sh

EXTRA_DIST += debian/ccodefs.install debian/changelog debian/control debian/copyright \
	debian/libccode-dev.install debian/libccode1.install debian/libccode1.symbols \
	debian/not-installed debian/rules debian/source/format debian/source/options

include src/local.mk
include system/local.mk
include tests/local.mk
