libvolume_a_SOURCES += \
	src/repair/extract.c src/repair/extract.h src/repair/extract_node.c \
	src/repair/extract_node.h src/repair/extract_order.h src/repair/progress.h \
	src/repair/rebalance.c src/repair/rebalance.h src/repair/repair.c src/repair/repair.h \
	src/repair/resize.c src/repair/resize.h src/repair/scrub_record.c \
	src/repair/scrub_record.h src/repair/volume.c src/repair/volume.h
