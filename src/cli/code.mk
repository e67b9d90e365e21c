ccodefs_SOURCES += \
	src/cli/code.c src/cli/code.h \
	src/cli/code_argument.c src/cli/code_argument.h \
	src/cli/code_search.c src/cli/code_search.h \
	src/cli/code_show.c src/cli/code_show.h \
	src/code/backtrack.c src/code/backtrack.h
