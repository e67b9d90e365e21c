bin_PROGRAMS += ccodefs
ccodefs_LDADD = libvolume.la
ccodefs_SOURCES = \
	src/cli/main.c src/cli/command.c src/cli/command.h src/cli/print.c src/cli/print.h

include src/cli/code.mk
