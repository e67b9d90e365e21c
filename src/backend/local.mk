libvolume_a_SOURCES += \
	src/backend/adviser.c src/backend/adviser.h \
	src/backend/backend.c src/backend/backend.h src/backend/batch.c src/backend/capacity.c \
	src/backend/capacity.h src/backend/checksum.c src/backend/checksum.h \
	src/backend/directory.c src/backend/directory.h src/backend/disk.c src/backend/disk.h \
	src/backend/executor.c src/backend/executor.h src/backend/file_id.c src/backend/file_id.h \
	src/backend/file_writer.c src/backend/file_writer.h src/backend/files.c \
	src/backend/files.h src/backend/geometry.h src/backend/header.c src/backend/header.h \
	src/backend/host.h src/backend/io.h src/backend/io_posix.c src/backend/label.c \
	src/backend/label.h src/backend/op.h src/backend/owner.c src/backend/owner.h \
	src/backend/prune.c src/backend/prune.h src/backend/queue.h src/backend/record.c \
	src/backend/record.h src/backend/reserve.c src/backend/reserve.h src/backend/sizes.h
