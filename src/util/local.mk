libvolume_la_SOURCES += src/util/failure.c src/util/failure.h
libvolume_la_SOURCES += src/util/json.c src/util/json.h
