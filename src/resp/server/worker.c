/*
 * worker.c
 *		The event loop of a process that serves the Redis protocol.
 *
 * A worker waits for nothing but its sockets and LWLocks, and is in a transaction only for the
 * microseconds in which it reads the catalog.  It does not wait on its latch: a signal ends the
 * poll, and one that comes just before is noticed within HOUSEKEEPING_MS.  That is too late for a
 * message from another worker, whose signal therefore writes to a pipe that is polled.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/xact.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/pmsignal.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "resp/commands/pipeline.h"
#include "resp/server/client.h"
#include "resp/server/sockets.h"
#include "resp/server/tls.h"
#include "resp/state/catalog.h"
#include "resp/state/channels.h"
#include "resp/state/databases.h"
#include "resp/state/command_lock.h"
#include "resp/state/login.h"

/* Between the checks of time limits and roles.  No poll waits for longer. */
#define HOUSEKEEPING_MS 100

/* So that a burst of connections does not hold up the clients that are there. */
#define ACCEPTS_PER_ROUND 64

/* Only a locked system catalog can make the worker wait at all. */
#define LOCK_TIMEOUT_MS 5

PGDLLEXPORT void partmap_resp_worker_main(Datum unused);

/* The poller knows each of these by its address. */
static int listeners[RESP_MAX_ADDRESSES];
static int inbox_pipe[2];

static bool accepting = true;

static void
on_inbox_signal(SIGNAL_ARGS)
{
	int cause = errno;

	/* If the pipe is full, the poll ends anyway. */
	while (write(inbox_pipe[1], "", 1) < 0 && errno == EINTR)
		;
	errno = cause;
}

static void
empty_inbox_pipe(void)
{
	char bytes[64];

	while (read(inbox_pipe[0], bytes, sizeof(bytes)) == sizeof(bytes))
		;
}

static bool
is_listener(const void *owner)
{
	return (uintptr_t) owner - (uintptr_t) listeners < sizeof(listeners);
}

static void
set_accepting(bool wanted)
{
	for (int i = 0; wanted != accepting && i < resp_shared->address_count; i++)
		poller_change(listeners[i], wanted ? POLLER_READ : 0, &listeners[i]);
	accepting = wanted;
}

static void
accept_clients(int listener)
{
	for (int i = 0; i < ACCEPTS_PER_ROUND; i++)
	{
		char peer[ADDRESS_TEXT_BYTES];
		int socket = listener_accept(listener, peer);

		if (socket >= 0)
			client_admit(socket, peer);
		else if (errno == EAGAIN)
			return;
		else if (errno != ECONNABORTED && errno != EINTR)
		{
			/* The connection stays queued, and would be reported again at once. */
			ereport(LOG, errmsg("could not accept a Redis protocol connection: %m"));
			set_accepting(false);
			return;
		}
	}
}

/* An error in the certificate comes last, so that it holds back no other setting. */
static void
reload(void)
{
	ConfigReloadPending = false;
	ProcessConfigFile(PGC_SIGHUP);
	catalog_invalidate();
	clients_configure();
	login_configure();
	if (resp_shared->tls)
		tls_configure();
}

static void
housekeep(void)
{
	if (!PostmasterIsAlive())
		proc_exit(1);
	catalog_follow();
	clients_enforce_limits();
	databases_housekeep();
	login_housekeep();
	set_accepting(true);
}

static void
run_round(void)
{
	static int64 next_housekeeping;
	PollerEvent events[POLLER_BATCH];
	int count;

	pgstat_report_wait_start(PG_WAIT_EXTENSION);
	count = poller_wait(events, clients_timeout(HOUSEKEEPING_MS));
	pgstat_report_wait_end();
	resp_now = resp_clock();

	CHECK_FOR_INTERRUPTS();
	if (unlikely(ConfigReloadPending))
		reload();
	databases_poll();

	for (int i = 0; i < count; i++)
	{
		if (is_listener(events[i].owner))
			accept_clients(*(int *) events[i].owner);
		else if (events[i].owner == inbox_pipe)
			empty_inbox_pipe();
		else
			client_serve(events[i].owner, events[i].events);
	}
	clients_finish_round();

	if (unlikely(resp_now >= next_housekeeping))
	{
		next_housekeeping = resp_now + HOUSEKEEPING_MS;
		housekeep();
	}
}

/* Serves until an error, which costs no more than the connection whose turn it was. */
static void
serve(MemoryContext context)
{
	PG_TRY();
	{
		for (;;)
		{
			MemoryContextSwitchTo(context);
			MemoryContextReset(context);
			run_round();
		}
	}
	PG_CATCH();
	{
		Problem problem;

		HOLD_INTERRUPTS();
		MemoryContextSwitchTo(context);
		LWLockReleaseAll();
		command_lock_forget();
		problem_set(&problem, CopyErrorData());
		EmitErrorReport();
		FlushErrorState();
		AbortOutOfAnyTransaction();
		clients_recover(&problem);
		RESUME_INTERRUPTS();
	}
	PG_END_TRY();
}

/*
 * The locks are in segments that are unmapped before PostgreSQL would release them.  The other
 * workers go on, so this one's clients must leave the roster and the channels.
 */
static void
leave_service(int code, Datum arg)
{
	LWLockReleaseAll();
	command_lock_forget();
	clients_close_all();
}

/* Opens the port, and tells the supervisor so. */
static void
start_listening(void)
{
	poller_open();
	wakeup_pipe_open(inbox_pipe);
	if (!poller_add(inbox_pipe[0], POLLER_READ, inbox_pipe))
		elog(ERROR, "could not watch a pipe: %m");
	pqsignal(INBOX_SIGNAL, on_inbox_signal);
	resp_slot->pid = MyProcPid;

	for (int i = 0; i < resp_shared->address_count; i++)
	{
		listeners[i] = listener_open(&resp_shared->addresses[i], resp_shared->worker_count > 1);
		if (!poller_add(listeners[i], POLLER_READ, &listeners[i]))
			elog(ERROR, "could not watch a listening socket: %m");
	}
	pg_write_barrier();
	pg_atomic_write_u32(&resp_slot->listening, 1);
	SetLatch(resp_shared->supervisor_latch);
}

/* A worker's main function. */
void
partmap_resp_worker_main(Datum unused)
{
	MemoryContext context;

	(void) resp_join();
	problem_catch_fatal(&resp_slot->failure);
	resp_connect(LOCK_TIMEOUT_MS);
	resp_attach_area();
	context = AllocSetContextCreate(TopMemoryContext, "partmap resp round", ALLOCSET_DEFAULT_SIZES);
	MemoryContextSwitchTo(context);
	resp_now = resp_clock();

	if (resp_shared->tls)
		tls_configure();
	pipeline_init();
	clients_configure();
	login_configure();
	catalog_watch();
	catalog_follow();
	resp_slot->maps_served = databases_count_served(&resp_slot->unserved);
	before_shmem_exit(leave_service, 0);
	start_listening();
	problem_catch_fatal(NULL);

	pgstat_report_activity(STATE_IDLE, "serving the Redis protocol");
	for (;;)
		serve(context);
}
