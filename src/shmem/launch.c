/*
 * launch.c
 *		Starts a background worker on demand.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "shmem/launch.h"

/*
 * Asks the postmaster for a worker, and does not wait for it.  It needs no preloading, runs on a
 * standby too, and is not restarted.  The caller's latch is set when it starts and when it ends.
 * Returns a handle in the current memory context, or NULL if max_worker_processes leaves no slot or
 * the server is in single-user mode.
 */
BackgroundWorkerHandle *
launch_worker(const WorkerSpec *spec)
{
	BackgroundWorker worker = {.bgw_flags = BGWORKER_SHMEM_ACCESS,
							   .bgw_start_time = BgWorkerStart_ConsistentState,
							   .bgw_restart_time = BGW_NEVER_RESTART,
							   .bgw_library_name = "$libdir/partmap",
							   .bgw_main_arg = spec->argument,
							   .bgw_notify_pid = MyProcPid};
	BackgroundWorkerHandle *handle;

	Assert(spec->extra_size <= BGW_EXTRALEN);
	if (spec->uses_database)
		worker.bgw_flags |= BGWORKER_BACKEND_DATABASE_CONNECTION;
	strlcpy(worker.bgw_name, spec->type, BGW_MAXLEN);
	strlcpy(worker.bgw_type, spec->type, BGW_MAXLEN);
	strlcpy(worker.bgw_function_name, spec->function, BGW_MAXLEN);
	if (spec->extra_size > 0)
		memcpy(worker.bgw_extra, spec->extra, spec->extra_size);
	return RegisterDynamicBackgroundWorker(&worker, &handle) ? handle : NULL;
}
