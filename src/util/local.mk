libvolume_a_SOURCES += src/util/failure.c src/util/failure.h
libvolume_a_SOURCES += src/util/json.c src/util/json.h
libvolume_a_SOURCES += src/util/bytes.h src/util/clock.h src/util/log.c src/util/log.h \
	src/util/memory.c src/util/memory.h src/util/minmax.h
libvolume_a_SOURCES += src/util/bitmap.h
libvolume_a_SOURCES += src/util/pool.c src/util/pool.h
libvolume_a_SOURCES += src/util/spin.h
