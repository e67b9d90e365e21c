bin_PROGRAMS += ccodefs
ccodefs_LDADD = $(control_libraries)
ccodefs_SOURCES = \
	src/cli/main.c src/cli/cli.h src/cli/command.c src/cli/command.h \
	src/cli/print.c src/cli/print.h \
	src/cli/process.c src/cli/process.h src/cli/quantity.c src/cli/quantity.h \
	src/cli/create.c src/cli/unmount.c src/cli/check.c src/cli/extract.c src/cli/locate.c \
	src/cli/mount.c src/cli/mount.h src/cli/mount_helper.c src/cli/umount_helper.c \
	src/cli/mount_options.c src/cli/mount_options.h \
	src/cli/status.c src/cli/report.c src/cli/report.h \
	src/cli/report_text.c src/cli/report_text.h src/cli/report_json.c src/cli/report_json.h \
	src/cli/report_metrics.c src/cli/report_metrics.h \
	src/cli/rebuild.c src/cli/replace.c src/cli/scrub.c \
	src/cli/add.c src/cli/remove.c src/cli/rebalance.c src/cli/upgrade.c \
	src/cli/list.c src/cli/offline.c src/cli/online.c src/cli/clear.c \
	src/cli/remount.c src/cli/remount.h \
	src/cli/job.c src/cli/job.h src/cli/progress.c src/cli/progress.h \
	src/cli/code.c \
	src/cli/code_argument.c src/cli/code_argument.h \
	src/cli/code_search.c src/cli/code_search.h \
	src/cli/code_show.c src/cli/code_show.h \
	src/code/backtrack.c src/code/backtrack.h
