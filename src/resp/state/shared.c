/*
 * shared.c
 *		Starts the protocol's processes, and connects them with each other and with the database.
 */
#include "postgres.h"

#include <time.h>

#include "access/xact.h"
#include "miscadmin.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "resp/state/shared.h"
#include "shmem/launch.h"

StaticAssertDecl(sizeof(Assignment) <= BGW_EXTRALEN, "an assignment fits a worker's description");

RespShared *resp_shared;
WorkerSlot *resp_slot;
dsa_area *resp_area;
int64 resp_now;

static Assignment own_assignment;
static Problem *fatal_problem;

/*
 * Starts a worker or a preparer.  Returns a handle in TopMemoryContext, or NULL if the server has
 * no free worker slot.
 */
BackgroundWorkerHandle *
resp_launch(const char *type, const char *function, Assignment assignment)
{
	MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);
	BackgroundWorkerHandle *handle = launch_worker(&(WorkerSpec){.type = type,
																 .function = function,
																 .extra = &assignment,
																 .extra_size = sizeof(assignment),
																 .uses_database = true});

	MemoryContextSwitchTo(context);
	return handle;
}

/*
 * Sets up a launched process's signals, resp_shared and resp_slot, and returns its assignment.  It
 * exits if the service has been stopped meanwhile.
 */
Assignment
resp_join(void)
{
	dsm_segment *segment;

	pqsignal(SIGTERM, die);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	BackgroundWorkerUnblockSignals();

	memcpy(&own_assignment, MyBgworkerEntry->bgw_extra, sizeof(own_assignment));
	segment = dsm_attach(own_assignment.shared);
	if (segment == NULL)
		proc_exit(0);
	resp_shared = dsm_segment_address(segment);
	resp_slot = &resp_shared->workers[own_assignment.worker];
	return own_assignment;
}

/* What resp_join() returned. */
const Assignment *
resp_assignment(void)
{
	return &own_assignment;
}

/* Sets resp_area, for the life of the process.  Call it once, after resp_join(). */
void
resp_attach_area(void)
{
	MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);

	resp_area = dsa_attach_in_place((char *) resp_shared + resp_shared->area_offset,
									dsm_find_mapping(own_assignment.shared));
	dsa_pin_mapping(resp_area);
	MemoryContextSwitchTo(context);
}

/* Gives a setting this value for good, if this version of PostgreSQL has the setting. */
static void
override(const char *name, const char *value)
{
	if (GetConfigOption(name, true, false) != NULL)
		SetConfigOption(name, value, PGC_SUSET, PGC_S_OVERRIDE);
}

/* Connects to the served database, whose settings were chosen for other work, or exits. */
void
resp_connect(int lock_timeout_ms)
{
	/* A preparer works for clients that are connected already. */
	BackgroundWorkerInitializeConnection(
		resp_shared->database, NULL,
		OidIsValid(own_assignment.relation) ? BGWORKER_BYPASS_ALLOWCONN : 0);
	override("exit_on_error", "off");
	override("search_path", "");
	override("default_transaction_isolation", "read committed");
	override("transaction_timeout", "0");
	override("lock_timeout", psprintf("%d", lock_timeout_ms));
}

/* The text crosses databases, so only ASCII is sure to be valid where it arrives. */
static void
keep_ascii(char *text)
{
	for (; *text != '\0'; text++)
	{
		if (IS_HIGHBIT_SET(*text))
			*text = '?';
	}
}

/* Copies an error into a Problem, and cuts long texts short.  Cannot fail. */
void
problem_set(Problem *problem, const ErrorData *error)
{
	problem->code = error->sqlerrcode;
	strlcpy(problem->message, error->message != NULL ? error->message : "",
			sizeof(problem->message));
	snprintf(problem->advice, sizeof(problem->advice), "%s%s%s",
			 error->detail != NULL ? error->detail : "",
			 error->detail != NULL && error->hint != NULL ? "  " : "",
			 error->hint != NULL ? error->hint : "");
	keep_ascii(problem->message);
	keep_ascii(problem->advice);
}

/* Raises or logs the problem in this process. */
void
problem_report(int elevel, const Problem *problem)
{
	ereport(elevel, errcode(problem->code), errmsg_internal("%s", problem->message),
			problem->advice[0] != '\0' ? errhint("%s", problem->advice) : 0);
}

/* Call for each message that is logged. */
void
problem_note_error(ErrorData *error)
{
	if (fatal_problem != NULL && error->elevel >= ERROR)
		problem_set(fatal_problem, error);
}

/* The Problem is in shared memory, which is about to be unmapped. */
static void
stop_catching(int code, Datum arg)
{
	fatal_problem = NULL;
}

/*
 * Has the error that ends this process written to shared memory, until called with NULL.  A failed
 * connection is FATAL, so PG_TRY would not see it.
 */
void
problem_catch_fatal(Problem *problem)
{
	static bool hooked;

	if (!hooked)
	{
		before_shmem_exit(stop_catching, 0);
		hooked = true;
	}
	fatal_problem = problem;
}

/* Milliseconds on a clock that is never set, and is the same in every process. */
int64
resp_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (int64) now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/*
 * Runs the work in a transaction of its own.  If that raises an error, returns false with the error
 * in *problem, and logs nothing.  The caller holds no LWLock, nor the command lock.
 */
bool
resp_transaction(void (*work)(void *arg), void *arg, Problem *problem)
{
	MemoryContext context = CurrentMemoryContext;

	Assert(INTERRUPTS_CAN_BE_PROCESSED() && !IsTransactionState());
	problem->code = 0;
	PG_TRY();
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		work(arg);
		CommitTransactionCommand();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		problem_set(problem, CopyErrorData());
		FlushErrorState();
		AbortOutOfAnyTransaction();
	}
	PG_END_TRY();
	MemoryContextSwitchTo(context);
	return problem->code == 0;
}
