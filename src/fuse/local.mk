ccodefs_SOURCES += src/fuse/attributes.c src/fuse/contents.c src/fuse/names.c \
	src/fuse/request.c src/fuse/serve.c src/fuse/serve.h src/fuse/server.h \
	src/fuse/workers.c src/fuse/workers.h
ccodefs_LDADD += $(FUSE_LIBS)
