/*
 * Time and the order of I/O. The linker sends the volume's calls of clock_gettime() and
 * batch_run() here. A real batch runs on all disks at once; without threads it would run on one
 * after another, and a power cut could never tear two records. So its requests are interleaved.
 */
#ifndef CCODEFS_SIM_SCHEDULE_H
#define CCODEFS_SIM_SCHEDULE_H

#include "machine.h"

/* Takes time and order from this machine from now on. Returns the one before. */
struct machine *schedule_switch(struct machine *machine);

#endif
