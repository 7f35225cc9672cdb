/*
 * launch.c
 *		Starts background workers.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "shmem/launch.h"

static BackgroundWorker
describe_worker(const WorkerSpec *spec)
{
	BackgroundWorker worker = {.bgw_flags = BGWORKER_SHMEM_ACCESS,
							   .bgw_start_time = BgWorkerStart_ConsistentState,
							   .bgw_restart_time = BGW_NEVER_RESTART,
							   .bgw_library_name = "$libdir/partmap",
							   .bgw_main_arg = spec->argument};

	Assert(spec->extra_size <= BGW_EXTRALEN);
	if (spec->uses_database)
		worker.bgw_flags |= BGWORKER_BACKEND_DATABASE_CONNECTION;
	if (spec->restart_seconds > 0)
		worker.bgw_restart_time = spec->restart_seconds;
	strlcpy(worker.bgw_name, spec->type, BGW_MAXLEN);
	strlcpy(worker.bgw_type, spec->type, BGW_MAXLEN);
	strlcpy(worker.bgw_function_name, spec->function, BGW_MAXLEN);
	if (spec->extra_size > 0)
		memcpy(worker.bgw_extra, spec->extra, spec->extra_size);
	return worker;
}

/*
 * Asks the postmaster for a worker, and does not wait for it.  It needs no preloading, and runs on
 * a standby too.  Unless it is one that restarts, and so outlives the caller, the caller's latch is
 * set when it starts and when it ends.  Returns a handle in the current memory context, or NULL if
 * max_worker_processes leaves no slot or the server is in single-user mode.
 */
BackgroundWorkerHandle *
launch_worker(const WorkerSpec *spec)
{
	BackgroundWorker worker = describe_worker(spec);
	BackgroundWorkerHandle *handle;

	if (spec->restart_seconds == 0)
		worker.bgw_notify_pid = MyProcPid;
	return RegisterDynamicBackgroundWorker(&worker, &handle) ? handle : NULL;
}

/*
 * Has a worker start with the server.  Call it only while the library is being preloaded.  If no
 * slot is free, PostgreSQL logs that and goes on.
 */
void
launch_worker_with_server(const WorkerSpec *spec)
{
	BackgroundWorker worker = describe_worker(spec);

	RegisterBackgroundWorker(&worker);
}
