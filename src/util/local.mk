libvolume_a_SOURCES += \
	src/util/awake.c src/util/awake.h src/util/bitmap.h src/util/bytes.h \
	src/util/claim.c src/util/claim.h src/util/clock.h src/util/failure.c src/util/failure.h \
	src/util/json.c src/util/json.h src/util/log.c src/util/log.h src/util/map.c src/util/map.h \
	src/util/memory.c src/util/memory.h src/util/minmax.h src/util/pool.c src/util/pool.h \
	src/util/path.c src/util/path.h src/util/resolve.c src/util/resolve.h src/util/rwlock.h \
	src/util/shortage.c src/util/shortage.h src/util/spin.h src/util/task.c src/util/task.h
