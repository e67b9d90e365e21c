ccodefs_SOURCES += \
	src/fuse/attributes.c src/fuse/attributes.h src/fuse/call.c src/fuse/call.h \
	src/fuse/contents.c src/fuse/contents.h src/fuse/names.c src/fuse/names.h \
	src/fuse/privileges.c src/fuse/privileges.h src/fuse/recast.c src/fuse/recast.h \
	src/fuse/serve.c src/fuse/serve.h src/fuse/server.h src/fuse/workers.c src/fuse/workers.h
ccodefs_LDADD += $(FUSE_LIBS)
