/*
 * command.c
 *		Finds a command and runs it: its keys, its privileges, its map, and how it can end early.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "resp/commands/command.h"
#include "resp/commands/error_stats.h"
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

/* A nest cannot give way, so after this long it gives up.  Less if the server is shutting down. */
#define NEST_LIMIT_MS 5000
#define NEST_SHUTDOWN_LIMIT_MS 100

/* Commands are found by open addressing, in a table that stays at most a quarter full. */
#define MAX_COMMANDS 256
#define TABLE_SIZE (4 * MAX_COMMANDS)

static const Command *table[TABLE_SIZE];
static const Command *commands[MAX_COMMANDS];
static int command_count;

/*
 * Hashes a name, which is not empty, by its length and three of its letters.  Five bits of a letter
 * are the same in either case, and the factors are arbitrary primes.
 */
static uint32
home_of(Slice name)
{
	return (uint32) (name.len * 211 + (name.data[0] & 31) * 97 +
					 (name.data[name.len / 2] & 31) * 29 + (name.data[name.len - 1] & 31)) %
		   TABLE_SIZE;
}

/* Makes a family's commands known. */
void
commands_add(const Command *family)
{
	for (const Command *command = family; command->name != NULL; command++)
	{
		uint32 at = home_of(slice_of(command->name));

		if (command_count == MAX_COMMANDS || command_named(slice_of(command->name)) != NULL)
			elog(FATAL, "could not add the command \"%s\"", command->name);
		while (table[at] != NULL)
			at = (at + 1) % TABLE_SIZE;
		table[at] = commands[command_count++] = command;
	}
}

/* All commands, without their subcommands. */
const Command *const *
commands_list(int *count)
{
	*count = command_count;
	return commands;
}

/* Finds a command by its name, in any letter case.  Returns NULL if there is none. */
const Command *
command_named(Slice name)
{
	if (name.len == 0)
		return NULL;
	for (uint32 at = home_of(name); table[at] != NULL; at = (at + 1) % TABLE_SIZE)
	{
		if (slice_is(name, table[at]->name))
			return table[at];
	}
	return NULL;
}

/* Does the same among the subcommands of a command that has some. */
const Command *
command_subcommand(const Command *command, Slice name)
{
	for (const Command *each = command->subcommands; each->name != NULL; each++)
	{
		if (slice_is(name, strchr(each->name, '|') + 1))
			return each;
	}
	return NULL;
}

/* What is wrong with the number of keys that a request gives, or NULL if it is now in *keys. */
static const char *
parse_key_count(const Command *command, const Slice *args, uint32 count, int64_t *keys)
{
	if (count <= command->count_at || !number_parse(args[command->count_at], keys))
		return ERROR_INTEGER;
	if (*keys >= count - command->count_at)
		return "ERR Number of keys can't be greater than number of args";
	return *keys < 0 ? "ERR Number of keys can't be negative" : NULL;
}

/* Where a request's keys are.  Its arguments may be wrong in any way, and then there may be none.
 */
KeyRange
command_keys(const Command *command, const Slice *args, uint32 count)
{
	int64_t keys;

	switch (command->keys)
	{
		case KEYS_NONE:
			break;
		case KEYS_FIRST:
			return (KeyRange){1, Min(count, 2), 1};
		case KEYS_TWO:
			return (KeyRange){1, Min(count, 3), 1};
		case KEYS_ALL:
			return (KeyRange){1, count, 1};
		case KEYS_PAIRED:
			return (KeyRange){1, count, 2};
		case KEYS_COUNTED:
			if (parse_key_count(command, args, count, &keys) == NULL)
				return (KeyRange){command->count_at + 1, command->count_at + 1 + (uint32) keys, 1};
			break;
	}
	return (KeyRange){1, 1, 1};
}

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
	errors_reply(call->replies, "%s", message);
	call->reply_end = buffer_length(&call->replies->buffer);
	call->over = true;
}

/* Ends the call with Redis's error for a wrong number of arguments. */
void
call_fail_arity(Call *call)
{
	call_fail(call, "ERR wrong number of arguments for '%s' command", call->command->name);
}

/* Ends the call because no map has this number. */
void
call_fail_unserved(Call *call, int database)
{
	call_fail(call, "ERR DB index is out of range: partmap.resp_maps lists no map for database %d",
			  database);
}

/* Ends the call without a reply, to be run again later.  Not within a nest. */
void
call_wait(Call *call, Wait wait)
{
	Session *session = call->session;

	Assert(call->nest == NULL && !call->over);
	if (session->waiting_since == 0)
		session->waiting_since = resp_now;
	session->wait = wait;
	session->waited_at = resp_now;
	session->seen_changes = databases_changes;
	call->reply_end = call->reply_start;
	call->over = true;
}

/* Whether the call can be run again, and has not yet waited for so long. */
static bool
may_wait(const Call *call, int limit_ms)
{
	int64 since = call->session->waiting_since;

	return call->nest == NULL && !call->has_changed && (since == 0 || resp_now - since < limit_ms);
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
	else if (call->nest == NULL)
		call->session->no_commit_wait_until = resp_now + NO_COMMIT_WAIT_MS;
	return call->over;
}

/* Whether a nest that began then has used up its time. */
bool
nest_is_overdue(int64 started_at)
{
	return resp_clock() - started_at > (ProcDiePending ? NEST_SHUTDOWN_LIMIT_MS : NEST_LIMIT_MS);
}

/*
 * For between the steps of a long command, which keeps its progress in the session.  If it returns
 * true the call is over: until its next turn, or, in a nest that is out of time, for good.
 */
bool
call_must_pause(Call *call)
{
	if (call->session->work < WORK_PER_TURN)
		return call->over;
	if (call->over)
		return true;
	if (call->nest == NULL)
		call_wait(call, WAIT_TURN);
	else if (nest_is_overdue(call->nest->started_at))
		call_fail(call, "ERR the transaction has run out of time, and this command was not run");
	else
		call->session->work = 0;
	return call->over;
}

/*
 * For before a large copy.  In a hurried turn that has no work left for it, the call waits for the
 * next if it can.  Returns whether the call is over.
 */
bool
call_puts_off_copy(Call *call, Size bytes)
{
	Session *session = call->session;

	if (session->is_hurried && session->work + WORK_TO_COPY(bytes) > WORK_PER_TURN && !call->over &&
		call->nest == NULL && !call->has_changed)
	{
		int64 since = session->waiting_since;

		/* The time in the queue is not taken from what it may wait for a commit. */
		call_wait(call, WAIT_TURN);
		session->waiting_since = since;
	}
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

/* Ends a call that call_is_allowed() does not let through, with the cause. */
static pg_noinline void
refuse(Call *call, int database, AclMode needs)
{
	AclMode missing;

	if (catalog_is_unread)
		call_wait_for_map(call);
	else if (database >= database_count)
		call_fail_unserved(call, database);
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
	KeyRange keys = command_keys(call->command, call->args, call->count);
	bool several = keys.first + keys.step < keys.end;

	if (needs == ACL_SELECT)
		return several ? LOCK_READ_MANY : LOCK_READ_ONE;
	return several || needs == ACL_TRUNCATE ? LOCK_WRITE_MANY : LOCK_WRITE_ONE;
}

/* Checks the privileges, readies the map and takes the command lock.  Otherwise ends the call. */
static bool
begin_on_map(Call *call)
{
	int database = call->session->database;
	AclMode needs = call_needs(call);

	call->database = &databases[database];
	if (!call_is_allowed(call, database, needs))
		return false;
	if (unlikely(call->command->flags & COMMAND_NO_ITEMS))
	{
		if (call->nest == NULL)
			command_lock_acquire(LOCK_WRITE_ONE);
		return true;
	}

	/* The nest has done the rest, unless a SELECT has led where it did not foresee. */
	if (call->nest != NULL)
	{
		if (!(call->nest->prepared >> database & 1) && !database_is_ready(call->database))
			call_wait_for_map(call);
		return !call->over;
	}
	if (!call_prepare(call, database, (needs & ACL_INSERT) != 0))
		return false;
	command_lock_acquire(lock_mode_for(call, needs));
	return true;
}

static pg_noinline bool
check_key_count(Call *call)
{
	int64_t keys;
	const char *error = parse_key_count(call->command, call->args, call->count, &keys);

	if (error != NULL)
		call_fail(call, "%s", error);
	return error == NULL;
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

	call_charge(call, 1);
	if ((likely(call->command->keys != KEYS_COUNTED) || check_key_count(call)) &&
		(call->command->needs == 0 || begin_on_map(call)))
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
