/*
 * launch.h
 *		Starts background workers, and waits for other processes.
 */
#ifndef PARTMAP_SHMEM_LAUNCH_H
#define PARTMAP_SHMEM_LAUNCH_H

#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "storage/latch.h"

typedef struct WorkerSpec
{
	const char *type;     /* for pg_stat_activity.backend_type and the log */
	const char *function; /* its main function, which this library exports */
	Datum argument;
	const void *extra; /* copied to MyBgworkerEntry->bgw_extra */
	Size extra_size;
	bool uses_database; /* it will connect to one */

	/* If not 0, it is started again after a crash, or so long after any exit code but 0. */
	int restart_seconds;
} WorkerSpec;

extern BackgroundWorkerHandle *launch_worker(const WorkerSpec *spec);
extern void launch_worker_with_server(const WorkerSpec *spec);

/*
 * Sleeps for so long, or until this process's latch is set, and then checks for interrupts.  The
 * process exits if the postmaster has died.  The caller holds no LWLock.
 */
static inline void
nap(long milliseconds)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

#endif
