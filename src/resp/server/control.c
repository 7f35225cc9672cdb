/*
 * control.c
 *		Starts and stops the Redis protocol.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/wait_event.h"

#include "compat.h"
#include "resp/server/control.h"
#include "shmem/launch.h"

PG_FUNCTION_INFO_V1(pm_resp_start);
PG_FUNCTION_INFO_V1(pm_resp_stop);

/* Raise the layout with any change to RespControl or RespShared.  The size never changes. */
#define CONTROL_LAYOUT 1
#define CONTROL_NAME "partmap resp"
#define CONTROL_BYTES 1536

/* Between an SQL function's looks at the control block. */
#define POLL_MS 10

/* Until the postmaster replaces a supervisor that has failed. */
#define RESTART_SECONDS 1

/* The slot of a process that has just exited is free a moment later, so try for about a second. */
#define MAX_LAUNCHES 100

StaticAssertDecl(sizeof(RespControl) <= CONTROL_BYTES, "the control block fits its space");

static void
init_control(void *memory)
{
	RespControl *control = memory;

	memset(control, 0, sizeof(*control));
	control->layout = CONTROL_LAYOUT;
	SpinLockInit(&control->mutex);
}

/* Finds or makes the control block, or raises an error. */
RespControl *
resp_control(void)
{
	RespControl *control = compat_late_memory(CONTROL_NAME, CONTROL_BYTES, init_control);

	if (control->layout != CONTROL_LAYOUT)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the Redis protocol was set up by another version of partmap"),
				errhint("Restart the server."));
	return control;
}

static WorkerSpec
supervisor_spec(bool on_request)
{
	return (WorkerSpec){.type = "partmap resp supervisor",
						.function = "partmap_resp_supervisor_main",
						.argument = BoolGetDatum(on_request),
						.uses_database = true,
						.restart_seconds = RESTART_SECONDS};
}

/* Has the protocol start with the server if a port is set.  For when the library is preloaded. */
void
resp_start_with_server(void)
{
	WorkerSpec spec = supervisor_spec(false);

	if (resp_settings.port != 0 && !IsBinaryUpgrade)
		launch_worker_with_server(&spec);
}

static RespControl *
control_for_superuser(void)
{
	if (!superuser())
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("only a superuser may start or stop the Redis protocol"));
	if (!IsUnderPostmaster)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the Redis protocol cannot run in single-user mode"));
	return resp_control();
}

/* Wakes the supervisor, if there is one, and returns the state as it was a moment ago. */
static RespControl
wake_supervisor(RespControl *control)
{
	RespControl seen;

	SpinLockAcquire(&control->mutex);
	seen = *control;
	SpinLockRelease(&control->mutex);
	if (seen.supervisor != NULL)
		SetLatch(seen.supervisor);
	return seen;
}

static void
wait_a_moment(void)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, POLL_MS,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

/* Launches a supervisor, unless the one in *handle has yet to take its place. */
static void
launch_supervisor(BackgroundWorkerHandle **handle, int *launches)
{
	WorkerSpec spec = supervisor_spec(true);
	pid_t pid;

	if (*handle != NULL)
	{
		if (GetBackgroundWorkerPid(*handle, &pid) != BGWH_STOPPED)
			return;

		/* If it failed, the postmaster would go on restarting it. */
		TerminateBackgroundWorker(*handle);
	}
	if (++*launches > MAX_LAUNCHES)
		ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				errmsg("could not start a background worker for the Redis protocol"),
				errhint("Raise max_worker_processes, or see the server's log."));
	*handle = launch_worker(&spec);
}

/* Starts the protocol if it is not running.  Returns once it listens, or raises the cause. */
Datum
pm_resp_start(PG_FUNCTION_ARGS)
{
	RespControl *control = control_for_superuser();
	BackgroundWorkerHandle *handle = NULL;
	RespControl seen;
	uint64 number;
	int launches = 0;

	SpinLockAcquire(&control->mutex);
	control->stopped = false;
	number = ++control->asked;
	SpinLockRelease(&control->mutex);

	for (seen = wake_supervisor(control); seen.answered < number; seen = wake_supervisor(control))
	{
		if (seen.stopped)
			ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					errmsg("the Redis protocol was stopped while it was starting"));
		if (seen.supervisor == NULL)
			launch_supervisor(&handle, &launches);
		wait_a_moment();
	}
	if (seen.failure.code != 0)
		problem_report(ERROR, &seen.failure);
	if (seen.warning.code != 0)
		problem_report(WARNING, &seen.warning);
	PG_RETURN_VOID();
}

/* Stops the protocol, and returns once its port is closed. */
Datum
pm_resp_stop(PG_FUNCTION_ARGS)
{
	RespControl *control = control_for_superuser();

	SpinLockAcquire(&control->mutex);
	control->stopped = true;
	SpinLockRelease(&control->mutex);

	for (RespControl seen = wake_supervisor(control); seen.stopped && seen.supervisor != NULL;
		 seen = wake_supervisor(control))
		wait_a_moment();
	PG_RETURN_VOID();
}
