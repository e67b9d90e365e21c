libvolume_a_SOURCES += \
	src/array/array.c src/array/array.h src/array/assembly/assembly.h \
	src/array/assembly/attach.c src/array/assembly/attach.h src/array/assembly/candidate.c \
	src/array/assembly/candidate.h src/array/assembly/create.c src/array/assembly/homes.c \
	src/array/assembly/labels.c src/array/assembly/orders.c \
	src/array/assembly/plan.c src/array/assembly/plan.h \
	src/array/assembly/readmit.c src/array/assembly/resize.c src/array/assembly/scan.c \
	src/array/assembly/scan.h src/array/assembly/site.c src/array/assembly/site.h \
	src/array/assembly/start.c src/array/assembly/state.c src/array/assembly/state.h \
	src/array/backing/allocate.c src/array/backing/backing.h src/array/backing/placement.c \
	src/array/backing/reserves.c src/array/backing/spread.c src/array/backing/state.c \
	src/array/backing/state.h src/array/journal/checkpoint.c src/array/journal/checkpoint.h \
	src/array/journal/commit.c src/array/journal/journal.h src/array/journal/records.c \
	src/array/journal/records.h src/array/journal/recover.c src/array/journal/replay.c \
	src/array/journal/replay.h src/array/journal/state.c src/array/journal/state.h \
	src/array/members/health.c src/array/members/io.c src/array/members/labels.c \
	src/array/members/members.h src/array/members/room.c src/array/members/room.h \
	src/array/members/slots.c src/array/members/state.c src/array/members/state.h \
	src/array/members/status.c src/array/members/zones.c src/array/segments/cache.c \
	src/array/segments/cache.h src/array/segments/fresh.c src/array/segments/fresh.h \
	src/array/segments/headers.c src/array/segments/lag.c src/array/segments/marks.c \
	src/array/segments/marks.h src/array/segments/replay.c src/array/segments/segments.h \
	src/array/segments/stamps.c src/array/segments/stamps.h src/array/segments/state.c \
	src/array/segments/state.h src/array/segments/sync.c src/array/segments/zones.c \
	src/array/stripes/advice.c src/array/stripes/advice.h src/array/stripes/cache.c \
	src/array/stripes/cache.h src/array/stripes/cells.c src/array/stripes/confirm.c \
	src/array/stripes/confirm.h src/array/stripes/fresh.c \
	src/array/stripes/group.c src/array/stripes/outdated.c src/array/stripes/outdated.h \
	src/array/stripes/replay.c src/array/stripes/resync.c src/array/stripes/state.h \
	src/array/stripes/stripes.c src/array/stripes/stripes.h src/array/stripes/view.c \
	src/array/stripes/view.h src/array/stripes/view_pool.c src/array/stripes/view_pool.h
