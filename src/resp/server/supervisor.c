/*
 * supervisor.c
 *		The process that starts the workers, keeps them running, and checks passwords for them.
 *
 * It is connected to no database and reads nothing from a client but passwords, so it outlives a
 * dropped database, a taken port and any change of the settings, and can say what went wrong.
 * The SQL functions that start and stop it are at the end.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/spin.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "compat.h"
#include "resp/script/cache.h"
#include "resp/server/sockets.h"
#include "resp/server/supervisor.h"
#include "resp/state/login.h"
#include "shmem/anchor.h"
#include "shmem/launch.h"

/* After a failure the next try comes this much later, and each further one twice as late. */
#define FIRST_RETRY_MS 250
#define LAST_RETRY_MS 30000

/* Between rounds when nothing sets the latch. */
#define IDLE_MS 1000

/* Between looks at a process that is starting or stopping. */
#define POLL_MS 10

/* Raise the layout with any change to RespControl or RespShared.  The size never changes. */
#define CONTROL_LAYOUT 2
#define CONTROL_NAME "partmap resp"
#define CONTROL_BYTES 1536

/* Until the postmaster replaces a supervisor that has failed. */
#define RESTART_SECONDS 1

/* The slot of a process that has just exited is free a moment later, so try for about a second. */
#define MAX_LAUNCHES 100

/* How SQL functions and the supervisor find each other.  The mutex guards the rest. */
typedef struct RespControl
{
	uint32 layout; /* first, in every layout */
	slock_t mutex;
	Latch *supervisor; /* NULL if none runs */
	bool stopped;      /* by pm_resp_stop(), so a supervisor that starts must leave again */

	/* Each pm_resp_start() takes a number, and waits until that or a later one is answered. */
	uint64 asked;
	uint64 answered;
	Problem failure;
	Problem warning;
} RespControl;

StaticAssertDecl(sizeof(RespControl) <= CONTROL_BYTES, "the control block fits its space");

PG_FUNCTION_INFO_V1(pm_resp_start);
PG_FUNCTION_INFO_V1(pm_resp_stop);

PGDLLEXPORT void partmap_resp_supervisor_main(Datum on_request);

static RespControl *control;

/* The service.  All are NULL while it is down. */
static dsm_segment *segment;
static char *started_with;
static BackgroundWorkerHandle *workers[RESP_MAX_WORKERS];

/* The postmaster sets this, and its children inherit it. */
static bool is_preloaded;

static int64 retry_at;
static int retry_ms = FIRST_RETRY_MS;

static void
init_control(void *memory)
{
	RespControl *fresh = memory;

	memset(fresh, 0, sizeof(*fresh));
	fresh->layout = CONTROL_LAYOUT;
	SpinLockInit(&fresh->mutex);
}

/* Sets "control", and makes the block if there is none, or raises an error. */
static void
find_control(void)
{
	control = compat_late_memory(CONTROL_NAME, CONTROL_BYTES, init_control);
	if (control->layout != CONTROL_LAYOUT)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the Redis protocol was set up by another version of partmap"),
				errhint("Restart the server."));
}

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
	if (is_set)
		return;
	resp_settings_report_invalid(name, ERROR);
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

/* Checks the settings, and makes the shared segment for them; or raises an error. */
static void
plan_service(void)
{
	Size size = offsetof(RespShared, workers) + sizeof(WorkerSlot) * resp_settings.workers;

	require_setting(resp_settings.port != 0, "partmap.resp_port");
	require_setting(resp_settings.database[0] != '\0', "partmap.resp_database");
	require_setting(resp_settings_maps() != NIL, "partmap.resp_maps");
	require_setting(resp_settings_roles() != NIL, "partmap.resp_roles");

	size = MAXALIGN(size + script_cache_size());
	segment = dsm_create(size + RESP_AREA_BYTES, 0);
	resp_shared = memset(dsm_segment_address(segment), 0, size);
	resp_shared->supervisor_latch = MyLatch;
	resp_shared->started_at = resp_clock();
	strlcpy(resp_shared->database, resp_settings.database, sizeof(resp_shared->database));
	resp_shared->port = resp_settings.port;
	resp_shared->worker_count = resp_settings.workers;
	for (int i = 0; i < resp_shared->worker_count; i++)
		init_slot(&resp_shared->workers[i]);
	script_cache_create();
	LWLockInitialize(&resp_shared->roster_lock.lock, anchor_get()->shard_tranche);
	LWLockInitialize(&resp_shared->channel_lock.lock, anchor_get()->shard_tranche);
	resp_shared->hash_seed = pg_prng_uint64(&pg_global_prng_state);
	resp_shared->area_offset = size;
	dsa_detach(dsa_create_in_place((char *) resp_shared + size, RESP_AREA_BYTES,
								   anchor_get()->shard_tranche, segment));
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

/* As start_service(), but gives an error in *failure, and sets the time of the next try. */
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

/* Gives pm_resp_start() the outcome of its request. */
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

	find_control();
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

	is_preloaded = true;
	if (resp_settings.port != 0 && !IsBinaryUpgrade)
		launch_worker_with_server(&spec);
}

static void
find_control_as_superuser(void)
{
	if (!superuser())
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("only a superuser may start or stop the Redis protocol"));
	if (!IsUnderPostmaster)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the Redis protocol cannot run in single-user mode"));
	find_control();
}

/* Wakes the supervisor, if there is one, and returns the state as it was a moment ago. */
static RespControl
wake_supervisor(void)
{
	RespControl seen;

	SpinLockAcquire(&control->mutex);
	seen = *control;
	SpinLockRelease(&control->mutex);
	if (seen.supervisor != NULL)
		SetLatch(seen.supervisor);
	return seen;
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

/* Warns of what lets the protocol start, but will disappoint its clients. */
static void
warn_of_settings(void)
{
	const char *roles = setting_in_files("partmap.resp_roles");
	const char *libraries = setting_in_files("shared_preload_libraries");

	resp_settings_report_invalid(NULL, WARNING);
	resp_settings_warn_of_roles(roles != NULL ? roles : resp_settings.roles);
	if (libraries != NULL ? strstr(libraries, "partmap") == NULL : !is_preloaded)
		ereport(WARNING, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the Redis protocol will not start again after a restart of the server"),
				errhint("Add partmap to shared_preload_libraries, or call pm_resp_start() after "
						"each restart."));
}

/* Starts the protocol if it is not running.  Returns once it listens, or raises the cause. */
Datum
pm_resp_start(PG_FUNCTION_ARGS)
{
	BackgroundWorkerHandle *handle = NULL;
	RespControl seen;
	uint64 number;
	int launches = 0;

	find_control_as_superuser();
	SpinLockAcquire(&control->mutex);
	control->stopped = false;
	number = ++control->asked;
	SpinLockRelease(&control->mutex);

	for (seen = wake_supervisor(); seen.answered < number; seen = wake_supervisor())
	{
		if (seen.stopped)
			ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					errmsg("the Redis protocol was stopped while it was starting"));
		if (seen.supervisor == NULL)
			launch_supervisor(&handle, &launches);
		wait_for_latch(POLL_MS);
	}
	if (seen.failure.code != 0)
		problem_report(ERROR, &seen.failure);
	if (seen.warning.code != 0)
		problem_report(WARNING, &seen.warning);
	warn_of_settings();
	PG_RETURN_VOID();
}

/* Stops the protocol, and returns once its port is closed. */
Datum
pm_resp_stop(PG_FUNCTION_ARGS)
{
	find_control_as_superuser();
	SpinLockAcquire(&control->mutex);
	control->stopped = true;
	SpinLockRelease(&control->mutex);

	for (RespControl seen = wake_supervisor(); seen.stopped && seen.supervisor != NULL;
		 seen = wake_supervisor())
		wait_for_latch(POLL_MS);
	PG_RETURN_VOID();
}
