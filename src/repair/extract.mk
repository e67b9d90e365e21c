libvolume_a_SOURCES += src/repair/extract.c src/repair/extract.h \
	src/repair/extract_node.c src/repair/extract_node.h
