libvolume_a_SOURCES += \
	src/array/adopt.h \
	src/array/admit.c src/array/admit.h src/array/adopt.c src/array/advice.c \
	src/array/advice.h src/array/array.h src/array/candidate.c src/array/candidate.h \
	src/array/cells.c src/array/checkpoint.c src/array/commit.c src/array/commit.h \
	src/array/create.c src/array/fresh.c src/array/fresh.h src/array/journals.c \
	src/array/labels.c src/array/labels.h src/array/lineup.c src/array/lineup.h \
	src/array/marks.c src/array/marks.h src/array/members.c src/array/members.h src/array/mend.c src/array/mend_headers.c \
	src/array/open.c src/array/outdated.c src/array/outdated.h \
	src/array/overlay.c src/array/overlay.h src/array/recover.c \
	src/array/recover.h src/array/segments.c src/array/segments.h src/array/space.c \
	src/array/space.h src/array/space_room.c src/array/space_room.h \
	src/array/space_state.h src/array/stamps.c src/array/state.c src/array/state.h \
	src/array/upkeep.h src/array/view.c src/array/view.h src/array/views.c
