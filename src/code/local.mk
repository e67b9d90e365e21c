# The program links this copy statically; the installed library wraps the same objects.
noinst_LTLIBRARIES += libccode-core.la
libccode_core_la_SOURCES = \
	src/code/code.c src/code/code.h \
	src/code/family.c src/code/family.h \
	src/code/starter.c src/code/starter.h src/code/starter_parse.c src/code/starter_parse.h \
	src/code/starter_verify.c src/code/starter_verify.h \
	src/code/plan.c src/code/stripe.c \
	src/code/reason.c src/code/reason.h \
	src/code/xor.c src/code/xor.h src/code/xor_kernel.h src/code/xor_loops.h \
	src/code/xor_avx2.c src/code/xor_avx512.c src/code/xor_neon.c src/code/xor_portable.c

lib_LTLIBRARIES += libccode.la
libccode_la_SOURCES =
libccode_la_LIBADD = libccode-core.la
libccode_la_LDFLAGS = -version-info 2:0:1 -no-undefined -export-symbols-regex '^ccode_'

include_HEADERS += include/ccode.h
pkgconfig_DATA = src/code/ccode.pc
dist_man_MANS += man/libccode.3
