libvolume_la_SOURCES += src/util/failure.c src/util/failure.h
