libvolume_a_SOURCES += \
	src/repair/repair.c src/repair/repair.h src/repair/scrub_record.c src/repair/scrub_record.h \
	src/repair/volume.c src/repair/volume.h

include src/repair/extract.mk
