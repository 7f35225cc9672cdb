/*
 * pipeline.c
 *		Runs the requests in a session's input.
 *
 * A pipeline is parsed a batch at a time, and the items of all the batch's keys are prefetched
 * before the first command runs, so that their cache misses overlap.  A request leaves the input
 * only once it has its reply; those of a batch that is cut short are parsed again.
 */
#include "postgres.h"

#include "resp/commands/error_stats.h"
#include "resp/commands/families.h"
#include "resp/commands/multi.h"
#include "resp/commands/nest.h"
#include "resp/commands/pipeline.h"
#include "resp/state/command_lock.h"

/* Of one request.  A command on several keys cannot give way, and this bounds its time. */
#define MAX_ARGUMENTS (1 << 20)

/* A batch is as many requests as one prefetch takes, with 32 arguments for each on average. */
#define BATCH_REQUESTS READ_GROUP_KEYS
#define BATCH_ARGUMENTS 1024

typedef struct Parsed
{
	const Command *command; /* NULL for an unknown one */
	const Slice *args;
	uint32 count;
	Size size;
} Parsed;

typedef struct Batch
{
	int count;
	Parsed requests[BATCH_REQUESTS];
	MapKey keys[BATCH_REQUESTS];
	Slice arguments[BATCH_ARGUMENTS];
} Batch;

/* For a request with more arguments than a batch holds. */
static ByteBuffer many_arguments;

/* The length of the replies before the command that is running, or -1 between commands. */
static ssize_t answered = -1;

/* Makes the commands known.  Call it once, before the first turn. */
void
pipeline_init(void)
{
	commands_add(connection_commands);
	commands_add(info_commands);
	commands_add(key_commands);
	commands_add(keyspace_commands);
	commands_add(multi_commands);
	commands_add(pubsub_commands);
	commands_add(script_commands);
	commands_add(string_commands);
	commands_add(hash_commands);
	commands_add(set_commands);
	commands_add(sorted_set_commands);
	commands_add(list_commands);
	commands_add(ttl_commands);
}

static RequestLimits
limits_for(const Session *session)
{
	Size bytes = resp_settings_message_limit();

	if (session->role == NULL)
		return (RequestLimits){.bytes = UNAUTHENTICATED_BYTES,
							   .arguments = UNAUTHENTICATED_ARGUMENTS};
	return (RequestLimits){.bytes = bytes,
						   .arguments = (uint32) Min(MAX_ARGUMENTS, bytes / sizeof(Slice)),
						   .logged_in = true};
}

static void
close_for(Session *session, const char *close_reason)
{
	session->close_reason = close_reason;
	session->wait = WAIT_CLOSE;
	buffer_truncate(&session->input, 0);
}

/* Parses the request at the start of the input, or has the session closed. */
static bool
parse_first(Session *session, const RequestLimits *limits, Request *request)
{
	Slice input = buffer_bytes(&session->input);
	RequestStatus status = request_parse(input, limits, &session->progress, request);

	if (unlikely(status == REQUEST_NO_ROOM) &&
		buffer_reserve(&many_arguments, sizeof(Slice) * request->count))
	{
		request->arguments = (Slice *) many_arguments.data;
		request->room = request->count;
		status = request_parse(input, limits, &session->progress, request);
	}
	if (likely(status == REQUEST_COMPLETE || status == REQUEST_INCOMPLETE))
		return status == REQUEST_COMPLETE;

	if (status == REQUEST_INVALID)
		errors_reply(&session->replies, "ERR Protocol error: %s", request->problem);
	close_for(session, status == REQUEST_HTTP      ? "it sent an HTTP request"
					   : status == REQUEST_INVALID ? "its request was malformed or too large"
												   : "partmap.resp_buffer_memory is used up");
	return false;
}

/* Returns whether the batch can take a further request. */
static bool
add_request(Batch *batch, const Request *request)
{
	const Command *command = request->count > 0 ? command_named(request->arguments[0]) : NULL;
	MapKey *key = &batch->keys[batch->count];

	batch->requests[batch->count++] =
		(Parsed){command, request->arguments, request->count, request->size};
	item_first_key(command, request->arguments, request->count, key);

	/*
	 * The words of an inline request are overwritten by the next one's.  An open command may change
	 * the limits.
	 */
	return batch->count < BATCH_REQUESTS && !request->is_inline &&
		   (command == NULL || !(command->flags & COMMAND_OPEN));
}

/* The batch is empty if the input holds no whole request. */
static void
parse_batch(Session *session, Batch *batch)
{
	static char words[REQUEST_MAX_INLINE];
	RequestLimits limits = limits_for(session);
	Slice input = buffer_bytes(&session->input);
	Request request;

	request.arguments = batch->arguments;
	request.room = BATCH_ARGUMENTS;
	request.words = words;
	batch->count = 0;
	if (!parse_first(session, &limits, &request))
		return;

	/* What is wrong with a later request is found again when it is the first. */
	while (add_request(batch, &request) && request.size < input.len && request.count < request.room)
	{
		input = (Slice){input.data + request.size, input.len - request.size};
		request.arguments += request.count;
		request.room -= request.count;
		if (request_parse(input, &limits, &(RequestProgress){0}, &request) != REQUEST_COMPLETE)
			break;
	}
	if (batch->count > 1 && batch->requests[0].command != NULL && !session->queue.open)
		op_prefetch(&databases[session->database].attachment, batch->keys, batch->count,
					batch->requests[0].command->needs != ACL_SELECT);
}

static pg_noinline void
reject_unknown(Call *call)
{
	char quoted[2 * MAX_QUOTED] = "";
	char error[REPLY_MAX_ERROR];
	const char *advice = errors_advice(call->args[0]);

	errors_log_unknown(call->session, call->args, 1);
	for (uint32 i = 1, len = 0; i < call->count && len < MAX_QUOTED; i++)
		len += snprintf(quoted + len, sizeof(quoted) - len, "'%.*s' ",
						(int) Min(call->args[i].len, MAX_QUOTED - len), call->args[i].data);
	snprintf(
		error, sizeof(error), "ERR unknown command '%.*s'%s%s", QUOTED(call->args[0]),
		advice != NULL ? ": " : ", with args beginning with: ", advice != NULL ? advice : quoted);
	multi_reject(call, error);
}

/* Turns to the subcommand, if any, and ends the call unless the client may send it as it is. */
static pg_noinline void
examine(Call *call)
{
	const Command *command = call->command;
	char error[REPLY_MAX_ERROR];

	if (command == NULL)
	{
		reject_unknown(call);
		return;
	}
	if (command->subcommands != NULL && call->count > 1)
		call->command = command_subcommand(command, call->args[1]);

	if (call->command == NULL)
	{
		errors_log_unknown(call->session, call->args, 2);
		snprintf(error, sizeof(error), "ERR unknown subcommand '%.*s' of '%s'",
				 QUOTED(call->args[1]), command->name);
	}
	else if (!command_has_arity(call->command, call->count))
		snprintf(error, sizeof(error), "ERR wrong number of arguments for '%s' command",
				 call->command->name);
	else if (call->session->role == NULL && !(command->flags & COMMAND_OPEN))
		snprintf(error, sizeof(error), "NOAUTH Authentication required.");
	else if (session_only_listens(call->session) && !(command->flags & COMMAND_SUBSCRIBED))
		snprintf(error, sizeof(error),
				 "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / "
				 "RESET are allowed in this context",
				 call->command->name);
	else
		return;
	multi_reject(call, error);
}

/* For a reply that found no room: an error takes its place, or else the client is closed. */
static pg_noinline void
replace_lost_reply(Call *call)
{
	ByteBuffer *output = &call->replies->buffer;

	buffer_truncate(output, call->reply_start);
	errors_reply(call->replies,
				 "OOM the command was run, but its reply exceeds %zu bytes, or the memory that is "
				 "left",
				 resp_settings_message_limit());
	if (output->refused)
	{
		buffer_truncate(output, call->reply_start);
		close_for(call->session, "partmap.resp_buffer_memory is used up");
	}
}

/* Runs, queues or rejects one request. */
static void
dispatch(Session *session, const Parsed *request, MapKey *key)
{
	Call call = {.session = session,
				 .replies = &session->replies,
				 .command = request->command,
				 .args = request->args,
				 .count = request->count,
				 .key = key,
				 .reply_start = buffer_length(&session->replies.buffer)};

	answered = (ssize_t) call.reply_start;
	if (unlikely(call.command == NULL || call.command->subcommands != NULL ||
				 !command_has_arity(call.command, call.count) || session->role == NULL ||
				 session->subscriber.subscriptions > 0))
		examine(&call);

	if (unlikely(call.over))
		call_charge(&call, WORK_TO_FORMAT);
	else if (unlikely(session->queue.open) && !(call.command->flags & COMMAND_IMMEDIATE))
		multi_queue(&call);
	else
		call_execute(&call);

	if (unlikely(session->replies.buffer.refused) &&
		(session->wait == WAIT_INPUT || session->wait == WAIT_CLOSE))
		replace_lost_reply(&call);
	session->replies.buffer.refused = false;
	answered = -1;
}

/* Returns how many commands got their reply. */
static int
run_batch(Session *session, Batch *batch)
{
	for (int i = 0; i < batch->count; i++)
	{
		if (unlikely(session_is_backed_up(session)))
			session->wait = WAIT_OUTPUT;
		else if (unlikely(session->work >= WORK_PER_TURN))
			session->wait = WAIT_TURN;
		else if (likely(batch->requests[i].count > 0))
			dispatch(session, &batch->requests[i], &batch->keys[i]);
		else
			session->work++;

		if (unlikely(session->wait != WAIT_INPUT))
			return i;
		buffer_consume(&session->input, batch->requests[i].size);
		session->waiting_since = 0;
	}
	return batch->count;
}

/*
 * Runs requests for what session->work leaves of a turn, and sets session->wait to why it has
 * stopped.  The caller holds no LWLock, and none is held afterwards.  After an error, call
 * pipeline_recover().
 */
void
pipeline_run(Session *session)
{
	static Batch batch;
	uint64 commands = pg_atomic_read_u64(&resp_slot->commands);

	session->wait = WAIT_INPUT;
	do
	{
		parse_batch(session, &batch);
		commands += run_batch(session, &batch);
	} while (batch.count > 0 && session->wait == WAIT_INPUT && buffer_length(&session->input) > 0);

	command_lock_release();
	pg_atomic_write_u64(&resp_slot->commands, commands);
	item_release_memory();
	if (unlikely(many_arguments.data != NULL || many_arguments.refused))
		buffer_free(&many_arguments);
}

/*
 * Frees what a turn held when an error ended it.  If that came from a command of this session,
 * which may be NULL, it becomes the last of the replies.
 */
void
pipeline_recover(Session *session, const Problem *problem)
{
	if (session != NULL && answered >= 0)
	{
		bool lacks_memory = ERRCODE_TO_CATEGORY(problem->code) == ERRCODE_INSUFFICIENT_RESOURCES;

		session->replies.buffer.fixed = false;
		buffer_truncate(&session->replies.buffer, answered);
		errors_reply(&session->replies, "%s %s; the connection is closed",
					 lacks_memory ? "OOM" : "ERR", problem->message);
	}
	answered = -1;
	item_release_memory();
	multi_release_memory();
	scripts_recover();
	nest_recover();
	buffer_free(&many_arguments);
}
