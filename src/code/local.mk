# The program links this copy statically; the installed library wraps the same objects.
noinst_LTLIBRARIES += libccode-core.la
libccode_core_la_SOURCES =
include_HEADERS += include/ccode.h
