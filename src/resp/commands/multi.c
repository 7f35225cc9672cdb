/*
 * multi.c
 *		MULTI, EXEC, DISCARD, WATCH and UNWATCH.
 *
 * A queued command is a Queued, the uint32 length of each argument, and then their bytes.  EXEC
 * waits until every map that they use is ready, and then runs them all without giving way.
 */
#include "postgres.h"

#include "resp/commands/families.h"
#include "resp/commands/multi.h"
#include "resp/commands/nest.h"
#include "resp/commands/undo.h"
#include "resp/state/command_lock.h"

typedef struct Queued
{
	const Command *command;
	uint32 count;
	int database;
} Queued;

/* The Slices of the command that EXEC is at. */
static ByteBuffer arguments;

static void run_exec(Call *call);

/*
 * Fails a call that could not even begin.  That aborts an open transaction, and if the call is its
 * EXEC, also ends it.
 */
void
multi_reject(Call *call, const char *error)
{
	if (call->command != NULL && call->command->run == run_exec)
	{
		session_end_queue(call->session);
		call_fail(call, "EXECABORT Transaction discarded because of: %s",
				  error + (strncmp(error, "ERR ", 4) == 0 ? 4 : 0));
		return;
	}
	call->session->queue.aborted = call->session->queue.open;
	call_fail(call, "%s", error);
}

static void
append_command(Call *call, ByteBuffer *commands)
{
	Queued queued = {
		.command = call->command, .count = call->count, .database = call->session->queue.database};
	Size size = sizeof(queued) + sizeof(uint32) * call->count;

	for (uint32 i = 0; i < call->count; i++)
		size += call->args[i].len;
	if (buffer_length(commands) + size > resp_settings_message_limit() ||
		!buffer_reserve(commands, size))
	{
		call_fail(call,
				  "OOM the transaction's commands exceed %zu bytes, or the memory that is left",
				  resp_settings_message_limit());
		return;
	}
	buffer_append(commands, &queued, sizeof(queued));
	for (uint32 i = 0; i < call->count; i++)
		buffer_append(commands, &(uint32){(uint32) call->args[i].len}, sizeof(uint32));
	for (uint32 i = 0; i < call->count; i++)
		buffer_append(commands, call->args[i].data, call->args[i].len);
}

/*
 * Returns whether the map can hold what a command may store, given room.  If not, the call is over.
 * Redis has no such limits, so no client expects them to fail one command of a transaction.
 */
static bool
is_within_limits(Call *call, int database)
{
	KeyRange keys = command_keys(call->command, call->args, call->count);

	if (!call_prepare(call, database, true))
		return false;
	call->database = &databases[database];
	for (uint32 i = 1; i < call->count && !call->over; i++)
	{
		bool is_key = i >= keys.first && i < keys.end && (i - keys.first) % keys.step == 0;
		MapKey key;

		item_key(is_key ? call->args[i] : slice_of("-"), &key);
		(void) item_can_store(
			call, &key,
			!is_key && (call->command->flags & COMMAND_SETS_STRING) ? call->args[i] : slice_of(""));
	}
	return !call->over;
}

/* Queues a command whose arity is right, and replies.  It may also have the session wait. */
void
multi_queue(Call *call)
{
	Queue *queue = &call->session->queue;
	AclMode needs = call_needs(call);
	int64_t selected;

	call_charge(call, call->count);
	if (call->command->flags & COMMAND_NO_QUEUE)
		call_fail(call, "ERR Command not allowed inside a transaction");
	else if ((needs == 0 || call_is_allowed(call, queue->database, needs)) && !queue->aborted &&
			 (!(needs & ACL_INSERT) || call->command->keys == KEYS_NONE ||
			  is_within_limits(call, queue->database)))
		append_command(call, &queue->commands);
	if (call->over)
	{
		queue->aborted |= call->session->wait == WAIT_INPUT;
		if (queue->aborted)
			buffer_free(&queue->commands);
		return;
	}

	queue->count++;
	queue->most_arguments = Max(queue->most_arguments, call->count);
	nest_plan(&queue->plan, call, queue->database);
	if ((call->command->flags & COMMAND_SELECTS) && number_parse(call->args[1], &selected) &&
		database_is_selectable(selected))
		queue->database = (int) selected;
	reply_status(call->replies, "QUEUED");
}

/*
 * Makes the queue's next command the call's, and returns its database.  The arguments point into
 * the queue.
 */
static int
dequeue(ByteBuffer *commands, Call *call)
{
	const char *at = buffer_bytes(commands).data;
	const char *lengths = at + sizeof(Queued);
	Slice *slices = (Slice *) arguments.data;
	const char *bytes;
	Queued queued;

	memcpy(&queued, at, sizeof(queued));
	bytes = lengths + sizeof(uint32) * queued.count;
	for (uint32 i = 0; i < queued.count; i++)
	{
		uint32 len;

		memcpy(&len, lengths + sizeof(len) * i, sizeof(len));
		slices[i] = (Slice){bytes, len};
		bytes += len;
	}
	buffer_consume(commands, bytes - at);
	call->command = queued.command;
	call->args = slices;
	call->count = queued.count;
	return queued.database;
}

/* Its commands cannot wait for a commit that has marked their keys, so EXEC does that for them. */
static void
await_commits(Call *exec, const Queue *queue)
{
	ByteBuffer commands = queue->commands; /* a copy, so that the queue keeps its commands */

	for (uint32 i = 0; i < queue->count && !exec->over; i++)
	{
		Call probe = *exec;
		int database = dequeue(&commands, &probe);

		nest_await_commits(&probe, database);
		exec->over = probe.over;
		exec->reply_end = probe.reply_end;
	}
}

/* The maps of the watched keys must be ready too, though no command may use them. */
static NestPlan
plan_of(const Session *session)
{
	NestPlan plan = session->queue.plan;
	Slice watches = buffer_bytes(&session->watches);
	Watched watched;
	Slice key;

	while (session_next_watch(&watches, &watched, &key))
		plan.used |= (uint64) 1 << watched.database;
	return plan;
}

/* Whether no watched key has changed, or is about to be invalidated.  It may end the call. */
static bool
watches_hold(Call *exec)
{
	Slice watches = buffer_bytes(&exec->session->watches);
	Watched watched;
	Slice bytes;

	while (session_next_watch(&watches, &watched, &bytes))
	{
		MapKey key;

		if (watched.database >= database_count)
			return false;
		exec->database = &databases[watched.database];
		item_key(bytes, &key);
		if (item_read(exec, &key, READ_FOR_CLIENT | READ_NO_VALUE).hidden ||
			ITEM_RUN(exec, op_check_watch, &key, &watched.watch) != OP_OK)
			return false;
	}
	return !exec->session->watch_failed;
}

/* All commands run even if their replies are lost, as the client may count on all or none. */
static void
run_queue(Nest *nest, Queue *queue)
{
	Call *exec = nest->call;
	ByteBuffer *output = &exec->replies->buffer;
	bool replies_lost = false;

	reply_array(exec->replies, queue->count);
	for (uint32 i = 0; i < queue->count; i++)
	{
		Call call = {.replies = exec->replies};

		replies_lost |= output->refused;
		if (replies_lost)
			buffer_truncate(output, exec->reply_start);
		(void) dequeue(&queue->commands, &call);
		nest_execute(nest, &call);
		if (call.found_no_room && undo_covers_nest())
		{
			call_fail(
				exec,
				"EXECABORT Transaction discarded because of: OOM command not allowed " WHEN_FULL);
			return;
		}
	}
	output->refused |= replies_lost;
}

/* Frees what an EXEC has allocated, at its end or after an error. */
void
multi_release_memory(void)
{
	buffer_free(&arguments);
}

static void
run_exec(Call *call)
{
	Queue *queue = &call->session->queue;
	NestPlan plan = plan_of(call->session);
	Nest nest;

	if (!queue->open)
	{
		call_fail(call, "ERR EXEC without MULTI");
		return;
	}
	if (queue->aborted)
		call_fail(call, "EXECABORT Transaction discarded because of previous errors.");
	else if (!buffer_reserve(&arguments, sizeof(Slice) * queue->most_arguments))
		call_fail(call,
				  "EXECABORT Transaction discarded because of: OOM in partmap.resp_buffer_memory");
	else if (nest_begin(&nest, call, &plan))
	{
		await_commits(call, queue);
		if (!watches_hold(call))
			reply_null_array(call->replies);
		else if (!call->over)
			run_queue(&nest, queue);
		nest_end(&nest);
	}
	multi_release_memory();
	if (call->session->wait == WAIT_INPUT)
		session_end_queue(call->session);
}

static void
run_multi(Call *call)
{
	Queue *queue = &call->session->queue;

	if (queue->open)
	{
		call_fail(call, "ERR MULTI calls can not be nested");
		return;
	}
	queue->open = true;
	queue->database = call->session->database;
	reply_ok(call->replies);
}

static void
run_discard(Call *call)
{
	if (!call->session->queue.open)
		call_fail(call, "ERR DISCARD without MULTI");
	else
		session_end_queue(call->session);
	reply_ok(call->replies);
}

/* Adds a key to the session's watches, or ends the call. */
static void
watch_key(Call *call, MapKey *key, Slice bytes)
{
	Session *session = call->session;
	Watched watched = {.database = session->database, .key_len = (uint32) bytes.len};

	if (!buffer_reserve(&session->watches, sizeof(watched) + bytes.len))
		call_fail(call, "OOM the watched keys do not fit in partmap.resp_buffer_memory");
	else if (ITEM_RUN(call, op_watch, key, &watched.watch) == OP_OK)
	{
		buffer_append(&session->watches, &watched, sizeof(watched));
		buffer_append(&session->watches, bytes.data, bytes.len);
	}
}

static void
run_watch(Call *call)
{
	Session *session = call->session;
	bool may_store = (session->role->granted[session->database] & ACL_INSERT) != 0;
	KeyCursor cursor;
	MapKey *key;

	if (session->queue.open)
	{
		call_fail(call, "ERR WATCH inside MULTI is not allowed");
		return;
	}

	/* The map gets its memory now, or its first write to any key would look like a change. */
	if (call_is_allowed(call, session->database, ACL_SELECT))
		(void) call_prepare(call, session->database, may_store);
	call->database = &databases[session->database];
	command_lock_acquire(LOCK_READ_ONE);
	for (item_rewind(&cursor); (key = item_next_key(call, &cursor)) != NULL;)
	{
		if (item_key_is_possible(key))
			watch_key(call, key, call->args[cursor.argument]);
	}
	session->watch_failed |= call->over && session->wait == WAIT_INPUT;
	reply_ok(call->replies);
}

static void
run_unwatch(Call *call)
{
	session_end_watches(call->session);
	reply_ok(call->replies);
}

const Command multi_commands[] = {
	{.name = "multi", run_multi, 1, .flags = COMMAND_IMMEDIATE},
	{.name = "exec", run_exec, 1, .flags = COMMAND_IMMEDIATE},
	{.name = "discard", run_discard, 1, .flags = COMMAND_IMMEDIATE},
	{.name = "watch", run_watch, -2, KEYS_ALL, .flags = COMMAND_IMMEDIATE},
	{.name = "unwatch", run_unwatch, 1, .flags = COMMAND_NO_SCRIPT},
	{0},
};
