/*
 * call.c
 *		Runs one command: its privileges, its map, and the ways in which it can end early.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "resp/commands/call.h"
#include "resp/state/catalog.h"
#include "resp/state/command_lock.h"

/* How long a command waits for its map's memory, saved items or resize before it fails. */
#define MAP_WAIT_MS 10000

/*
 * How long a read waits for a commit that has marked its key.  Most commits take far less, but one
 * that waits for a standby may never end.
 */
#define COMMIT_WAIT_MS 100

/* After such a wait has run out, the client's reads skip it for this long. */
#define NO_COMMIT_WAIT_MS 1000

/* EXEC cannot give way, so after this long it gives up.  Less if the server is shutting down. */
#define EXEC_LIMIT_MS 5000
#define EXEC_SHUTDOWN_LIMIT_MS 100

uint64 turn_work;

/* Ends the call with an error in place of its reply.  Only the first error counts. */
void
call_fail(Call *call, const char *format, ...)
{
	char message[REPLY_MAX_ERROR];
	va_list arguments;

	if (call->over)
		return;
	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);

	buffer_truncate(&call->replies->buffer, call->reply_start);
	reply_error(call->replies, "%s", message);
	call->reply_end = buffer_length(&call->replies->buffer);
	call->over = true;
}

/* Ends the call with Redis's error for a wrong number of arguments. */
void
call_fail_arity(Call *call)
{
	call_fail(call, "ERR wrong number of arguments for '%s' command", call->command->name);
}

/* Ends the call without a reply, to be run again later.  Not within EXEC. */
void
call_wait(Call *call, Wait wait)
{
	Session *session = call->session;

	Assert(call->exec_started_at == 0 && !call->over);
	if (session->waiting_since == 0)
		session->waiting_since = resp_now;
	session->wait = wait;
	session->waited_at = resp_now;
	session->seen_changes = databases_changes;
	call->reply_end = call->reply_start;
	call->over = true;
}

static bool
may_wait(const Call *call, int limit_ms)
{
	int64 since = call->session->waiting_since;

	return call->exec_started_at == 0 && !call->has_changed &&
		   (since == 0 || resp_now - since < limit_ms);
}

/* Ends the call because its map is not ready.  It waits if it can, and otherwise fails. */
void
call_wait_for_map(Call *call)
{
	if (may_wait(call, MAP_WAIT_MS))
		call_wait(call, WAIT_MAP);
	else
		call_fail(call, "TRYAGAIN the map is locked, or is being changed");
}

/* Has the call wait if it can, and its map is being resized.  Returns whether the call is over. */
bool
call_wait_for_room(Call *call)
{
	if (!call->over && call->database->is_resizing && may_wait(call, MAP_WAIT_MS))
		call_wait(call, WAIT_MAP);
	return call->over;
}

/*
 * Has the call wait for a commit, unless it cannot or has waited long enough.  Returns whether the
 * call is over.
 */
bool
call_wait_for_commit(Call *call)
{
	if (resp_now < call->session->no_commit_wait_until)
		return false;
	if (may_wait(call, COMMIT_WAIT_MS))
		call_wait(call, WAIT_COMMIT);
	else if (call->exec_started_at == 0)
		call->session->no_commit_wait_until = resp_now + NO_COMMIT_WAIT_MS;
	return call->over;
}

/*
 * For between the steps of a long command, which keeps its progress in the session.  If it returns
 * true the call is over: until its next turn, or, in an EXEC that is out of time, for good.
 */
bool
call_must_pause(Call *call)
{
	if (turn_work < WORK_PER_TURN)
		return call->over;
	if (call->over)
		return true;
	if (call->exec_started_at == 0)
		call_wait(call, WAIT_TURN);
	else if (resp_clock() - call->exec_started_at >
			 (ProcDiePending ? EXEC_SHUTDOWN_LIMIT_MS : EXEC_LIMIT_MS))
		call_fail(call, "ERR the transaction has run out of time, and this command was not run");
	else
		turn_work = 0;
	return call->over;
}

/* Parses an integer argument.  If it is none, fails the call and returns false. */
bool
call_integer(Call *call, Slice text, int64 *number)
{
	int64_t parsed;

	if (!number_parse(text, &parsed))
	{
		call_fail(call, ERROR_INTEGER);
		return false;
	}
	*number = parsed;
	return true;
}

/* The privileges that the call needs on its map. */
AclMode
call_needs(const Call *call)
{
	const Command *command = call->command;

	return command->needs_with_options != NULL ? command->needs_with_options(call) : command->needs;
}

static void
fail_with_problem(Call *call, const Problem *problem)
{
	bool lacks_memory = ERRCODE_TO_CATEGORY(problem->code) == ERRCODE_INSUFFICIENT_RESOURCES;

	call_fail(call, "%s %s", lacks_memory ? "OOM" : "ERR", problem->message);
}

static pg_noinline void
refuse(Call *call, int database, AclMode needs)
{
	AclMode missing;

	if (catalog_is_unread)
		call_wait_for_map(call);
	else if (database >= database_count)
		call_fail(call, "ERR DB index is out of range");
	else if (databases[database].problem.code != 0)
		fail_with_problem(call, &databases[database].problem);
	if (call->over)
		return;

	missing = needs & ~call->session->role->granted[database];
	call_fail(call,
			  "NOPERM this user has no permissions to run the '%s' command: it needs%s%s%s%s%s on "
			  "the map, and USAGE on its schema",
			  call->command->name, (missing & ACL_SELECT) ? " SELECT" : "",
			  (missing & ACL_INSERT) ? " INSERT" : "", (missing & ACL_UPDATE) ? " UPDATE" : "",
			  (missing & ACL_DELETE) ? " DELETE" : "", (missing & ACL_TRUNCATE) ? " TRUNCATE" : "");
}

/*
 * Returns whether the session's role has these privileges, of which there is at least one.  If not,
 * the call is over.
 */
bool
call_is_allowed(Call *call, int database, AclMode needs)
{
	if (likely((needs & ~call->session->role->granted[database]) == 0 && !catalog_is_unread))
		return true;
	refuse(call, database, needs);
	return false;
}

/*
 * Returns whether the database is ready for the call.  If not, the call is over.  This can run a
 * transaction and so release the command lock: call it before any item is changed.
 */
bool
call_prepare(Call *call, int database, bool stores)
{
	const Problem *problem;
	Readiness readiness;

	if (likely(database_is_ready(&databases[database])))
		return true;
	readiness = database_prepare(&databases[database], stores, &problem);
	if (readiness == DATABASE_BUSY)
		call_wait_for_map(call);
	else if (readiness == DATABASE_FAILED)
		fail_with_problem(call, problem);
	else
		database_spare_items(&databases[database],
							 call->command->keys == KEYS_FIRST && may_wait(call, MAP_WAIT_MS));
	return readiness == DATABASE_READY;
}

static CommandLockMode
lock_mode_for(const Call *call, AclMode needs)
{
	KeyLayout keys = call->command->keys;
	bool several =
		(keys == KEYS_ALL && call->count > 2) || (keys == KEYS_PAIRED && call->count > 3);

	if (needs == ACL_SELECT)
		return several ? LOCK_READ_MANY : LOCK_READ_ONE;
	return several || needs == ACL_TRUNCATE ? LOCK_WRITE_MANY : LOCK_WRITE_ONE;
}

static bool
begin_on_map(Call *call)
{
	int database = call->session->database;
	AclMode needs = call_needs(call);

	call->database = &databases[database];
	if (!call_is_allowed(call, database, needs))
		return false;

	/* EXEC has done the rest, unless a reload has changed where a queued SELECT leads. */
	if (call->exec_started_at != 0)
	{
		if (!(call->session->queue.used >> database & 1))
			call_wait_for_map(call);
		return !call->over;
	}
	if (!call_prepare(call, database, (needs & ACL_INSERT) != 0))
		return false;
	command_lock_acquire(lock_mode_for(call, needs));
	return true;
}

/*
 * Runs a command whose arity is right.  Afterwards the replies hold its reply, or nothing more if
 * the session has to wait.  The command lock may still be held.
 */
void
call_execute(Call *call)
{
	Attachment *attachment = &databases[call->session->database].attachment;
	uint64 hits = attachment->hits;
	uint64 misses = attachment->misses;

	turn_work++;
	if (call->command->needs == 0 || begin_on_map(call))
		call->command->run(call);
	if (unlikely(call->over))
	{
		call->replies->buffer.end = call->replies->buffer.start + call->reply_end;

		/* Only a run that is answered counts.  The counts may have been flushed meanwhile. */
		attachment->hits = Min(attachment->hits, hits);
		attachment->misses = Min(attachment->misses, misses);
	}
	if (unlikely(call->session->traversal.active) && call->session->wait == WAIT_INPUT)
		session_end_traversal(call->session);
}
