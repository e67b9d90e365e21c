# The daemon's own work and the way to it. The unit tests link it too.
noinst_LIBRARIES += libcontrol.a
control_libraries = libcontrol.a $(volume_libraries) $(UDEV_LIBS)
libcontrol_a_SOURCES = \
	src/control/catalog.c src/control/catalog.h src/control/search.c src/control/search.h \
	src/control/drive.c src/control/drive.h src/control/reopen.c src/control/reopen.h \
	src/control/status.c src/control/status.h src/control/protocol.c src/control/protocol.h \
	src/control/mount_table.c src/control/mount_table.h \
	src/control/channel.c src/control/channel.h \
	src/control/client.c src/control/client.h src/control/access.c src/control/access.h \
	src/control/listener.c src/control/listener.h src/control/daemon.c src/control/daemon.h \
	src/control/jobs.c src/control/jobs.h \
	src/control/job_failure.c src/control/job_failure.h src/control/spares.c src/control/spares.h \
	src/control/monitor.c src/control/monitor.h src/control/events.c src/control/events.h \
	src/control/ticker.c src/control/ticker.h src/control/thread.h
