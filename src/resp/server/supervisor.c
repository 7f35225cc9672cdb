/*
 * supervisor.c
 *		The process that starts the workers, keeps them running, and checks passwords for them.
 *
 * It is connected to no database and reads nothing from a client but passwords, so it outlives a
 * dropped database, a taken port and any change of the settings, and can say what went wrong.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "resp/server/control.h"
#include "resp/server/listener.h"
#include "resp/state/password.h"
#include "shmem/anchor.h"

/* After a failure the next try comes this much later, and each further one twice as late. */
#define FIRST_RETRY_MS 250
#define LAST_RETRY_MS 30000

/* Between rounds when nothing sets the latch. */
#define IDLE_MS 1000

/* Between looks at a worker that is starting or stopping. */
#define POLL_MS 10

PGDLLEXPORT void partmap_resp_supervisor_main(Datum on_request);

static RespControl *control;

/* The service.  All are NULL while it is down. */
static dsm_segment *segment;
static char *started_with;
static BackgroundWorkerHandle *workers[RESP_MAX_WORKERS];

static int64 retry_at;
static int retry_ms = FIRST_RETRY_MS;

static void
wait_for_latch(int timeout_ms)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, timeout_ms,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

static bool
is_running(int number)
{
	pid_t pid;

	return workers[number] != NULL && GetBackgroundWorkerPid(workers[number], &pid) != BGWH_STOPPED;
}

static void
terminate_workers(void)
{
	for (int i = 0; i < RESP_MAX_WORKERS; i++)
	{
		if (workers[i] != NULL)
			TerminateBackgroundWorker(workers[i]);
	}
}

static void
forget_worker(int number)
{
	if (workers[number] != NULL)
		pfree(workers[number]);
	workers[number] = NULL;
}

/* Returns once the port is closed. */
static void
stop_service(void)
{
	terminate_workers();
	for (int i = 0; i < RESP_MAX_WORKERS; i++)
	{
		while (is_running(i))
			wait_for_latch(POLL_MS);
		forget_worker(i);
	}
	if (segment != NULL)
		dsm_detach(segment);
	if (started_with != NULL)
		pfree(started_with);
	segment = NULL;
	resp_shared = NULL;
	started_with = NULL;
}

/* Returns the number of the last pm_resp_start(), or exits after pm_resp_stop(). */
static uint64
read_requests(void)
{
	uint64 asked;
	bool stopped;

	SpinLockAcquire(&control->mutex);
	asked = control->asked;
	stopped = control->stopped;
	SpinLockRelease(&control->mutex);
	if (stopped)
	{
		stop_service();
		proc_exit(0);
	}
	return asked;
}

/* The settings that the workers cannot follow without a restart. */
static char *
fixed_settings(void)
{
	return psprintf("%d\n%d\n%d\n%s\n%s", resp_settings.port, resp_settings.workers,
					resp_settings.tls, resp_settings.database, resp_settings.listen_addresses);
}

static void
require_setting(bool is_set, const char *name)
{
	if (!is_set)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the Redis protocol cannot start, as %s is not set", name),
				errhint("Set it in postgresql.conf or with ALTER SYSTEM, and call "
						"pg_reload_conf()."));
}

static void
init_slot(WorkerSlot *slot)
{
	LWLockInitialize(&slot->command_lock.lock, anchor_get()->shard_tranche);
	pg_atomic_init_u32(&slot->listening, 0);
	pg_atomic_init_u32(&slot->clients, 0);
	pg_atomic_init_u64(&slot->connections, 0);
	pg_atomic_init_u64(&slot->rejected, 0);
	pg_atomic_init_u64(&slot->commands, 0);
	pg_atomic_init_u32(&slot->check.state, CHECK_IDLE);
}

static void
plan_service(void)
{
	Size size = offsetof(RespShared, workers) + sizeof(WorkerSlot) * resp_settings.workers;

	require_setting(resp_settings.port != 0, "partmap.resp_port");
	require_setting(resp_settings.database[0] != '\0', "partmap.resp_database");
	require_setting(resp_settings_maps() != NIL, "partmap.resp_maps");
	require_setting(resp_settings_roles() != NIL, "partmap.resp_roles");

	segment = dsm_create(size, 0);
	resp_shared = memset(dsm_segment_address(segment), 0, size);
	resp_shared->supervisor_latch = MyLatch;
	resp_shared->started_at = resp_clock();
	strlcpy(resp_shared->database, resp_settings.database, sizeof(resp_shared->database));
	resp_shared->port = resp_settings.port;
	resp_shared->worker_count = resp_settings.workers;
	for (int i = 0; i < resp_shared->worker_count; i++)
		init_slot(&resp_shared->workers[i]);
	listener_plan(resp_shared);
}

/* Returns once the worker listens, or raises the error that ended it. */
static void
start_worker(int number)
{
	WorkerSlot *slot = &resp_shared->workers[number];

	forget_worker(number);
	pg_atomic_write_u32(&slot->listening, 0);
	pg_atomic_write_u32(&slot->clients, 0);
	slot->failure.code = 0;
	workers[number] =
		resp_launch("partmap resp worker", "partmap_resp_worker_main",
					(Assignment){.shared = dsm_segment_handle(segment), .worker = number});
	if (workers[number] == NULL)
		ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
				errmsg("no background worker slot is free for the Redis protocol"),
				errhint("It needs one more than partmap.resp_workers.  Raise "
						"max_worker_processes."));

	while (is_running(number) && !pg_atomic_read_u32(&slot->listening))
	{
		wait_for_latch(POLL_MS);
		(void) read_requests();
	}
	pg_read_barrier();
	if (pg_atomic_read_u32(&slot->listening))
		return;
	if (slot->failure.code != 0)
		problem_report(ERROR, &slot->failure);
	ereport(ERROR, errcode(ERRCODE_SYSTEM_ERROR),
			errmsg("a worker of the Redis protocol ended while it was starting"),
			errhint("See the server's log."));
}

/*
 * Starts whatever is not running.  With the server, the maps may not have been created yet; but
 * somebody who asks for a service without a single map would rather have the error.
 */
static void
start_service(bool was_asked, Problem *warning)
{
	bool is_new = started_with == NULL;

	if (is_new)
		plan_service();
	for (int i = 0; i < resp_shared->worker_count; i++)
	{
		if (!is_running(i))
			start_worker(i);
	}
	if (!is_new)
		return;

	*warning = resp_shared->workers[0].unserved;
	if (was_asked && warning->code != 0 && resp_shared->workers[0].maps_served == 0)
		problem_report(ERROR, warning);
	started_with = MemoryContextStrdup(TopMemoryContext, fixed_settings());
	ereport(LOG, errmsg("the Redis protocol is listening on port %d of \"%s\", %s TLS",
						resp_shared->port, resp_settings.listen_addresses,
						resp_shared->tls ? "with" : "without"));
}

/* For PG_CATCH: logs the error, and gets ready to go on. */
static void
absorb_error(MemoryContext context, Problem *problem)
{
	MemoryContextSwitchTo(context);
	LWLockReleaseAll();
	problem_set(problem, CopyErrorData());
	EmitErrorReport();
	FlushErrorState();
}

static void
try_start(bool was_asked, Problem *failure, Problem *warning)
{
	MemoryContext context = CurrentMemoryContext;

	PG_TRY();
	{
		start_service(was_asked, warning);
		retry_ms = FIRST_RETRY_MS;
	}
	PG_CATCH();
	{
		absorb_error(context, failure);
		retry_at = resp_clock() + retry_ms;
		retry_ms = Min(retry_ms * 2, LAST_RETRY_MS);
	}
	PG_END_TRY();

	/* Workers that have been serving go on, even if one of them cannot be replaced. */
	if (started_with == NULL)
		stop_service();
}

static void
answer(uint64 asked, const Problem *failure, const Problem *warning)
{
	SpinLockAcquire(&control->mutex);
	control->answered = asked;
	control->failure = *failure;
	control->warning = *warning;
	SpinLockRelease(&control->mutex);
}

/* Brings the service in line with the requests and the settings. */
static void
supervise(bool launched_on_request)
{
	static bool is_first_round = true;
	uint64 asked = read_requests();
	bool was_asked = asked != control->answered;
	bool gives_up = is_first_round && was_asked && launched_on_request;
	Problem failure = {0};
	Problem warning = {0};

	/* The caller may have had the settings reloaded, and the signal still be on its way. */
	if (ConfigReloadPending || (was_asked && !is_first_round))
	{
		ConfigReloadPending = false;
		ProcessConfigFile(PGC_SIGHUP);
		retry_at = 0;
	}
	is_first_round = false;

	if (started_with != NULL && strcmp(started_with, fixed_settings()) != 0)
		stop_service();
	if (was_asked || (resp_settings.port != 0 && resp_clock() >= retry_at))
		try_start(was_asked, &failure, &warning);
	if (was_asked)
		answer(asked, &failure, &warning);
	if (gives_up && failure.code != 0)
		proc_exit(0);
}

static void
run_round(bool launched_on_request)
{
	bool checked = false;

	AcceptInvalidationMessages();
	supervise(launched_on_request);
	for (int i = 0; resp_shared != NULL && i < resp_shared->worker_count; i++)
		checked |= password_answer(&resp_shared->workers[i].check);
	wait_for_latch(checked ? 0 : retry_at > resp_clock() ? FIRST_RETRY_MS : IDLE_MS);
}

static void
release_control(int code, Datum arg)
{
	terminate_workers();
	SpinLockAcquire(&control->mutex);
	control->supervisor = NULL;
	SpinLockRelease(&control->mutex);
}

/* Enters this process in the control block, or exits if there is a supervisor already. */
static void
claim_control(void)
{
	bool vacant;

	control = resp_control();
	SpinLockAcquire(&control->mutex);
	vacant = control->supervisor == NULL;
	if (vacant)
		control->supervisor = MyLatch;
	SpinLockRelease(&control->mutex);
	if (!vacant)
		proc_exit(0);
	before_shmem_exit(release_control, 0);
}

/* The supervisor's main function. */
void
partmap_resp_supervisor_main(Datum on_request)
{
	MemoryContext context;

	pqsignal(SIGTERM, die);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnection(NULL, NULL, 0);
	SetConfigOption("exit_on_error", "off", PGC_SUSET, PGC_S_OVERRIDE);
	claim_control();

	context = AllocSetContextCreate(TopMemoryContext, "partmap resp round", ALLOCSET_DEFAULT_SIZES);
	for (;;)
	{
		MemoryContextSwitchTo(context);
		MemoryContextReset(context);
		PG_TRY();
		{
			run_round(DatumGetBool(on_request));
		}
		PG_CATCH();
		{
			absorb_error(context, &(Problem){0});
		}
		PG_END_TRY();
	}
}
