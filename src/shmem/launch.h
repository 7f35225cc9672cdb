/*
 * launch.h
 *		Starts background workers.
 */
#ifndef PARTMAP_SHMEM_LAUNCH_H
#define PARTMAP_SHMEM_LAUNCH_H

#include "postmaster/bgworker.h"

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

#endif
