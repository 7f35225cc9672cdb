/*
 * scripts.c
 *		EVAL and its relatives, and SCRIPT.
 *
 * An interpreter runs the script in another process, while the worker waits and runs the commands
 * that it asks for.  Nothing that the interpreter sends is trusted.
 */
#include "postgres.h"

#include "resp/commands/families.h"
#include "resp/commands/nest.h"
#include "resp/script/cache.h"
#include "resp/script/channel.h"
#include "resp/script/process.h"

#define ERROR_NO_SCRIPT "NOSCRIPT No matching script. Please use EVAL."

/* The arguments of EVAL before its keys. */
#define FIRST_KEY 3

/* What one run may write to the server's log. */
#define MAX_LOG_LINES 100
#define MAX_LOG_BYTES 1000

/* A pipeline of scripts gives way after half a millisecond. */
#define NS_PER_WORK (500000 / WORK_PER_TURN)

/* To find a script in a full cache. */
#define WORK_TO_FIND_SCRIPT 16

/* The command at hand.  It is static so that scripts_recover() can end it. */
static struct
{
	Dialogue dialogue;
	Replies outgoing; /* the message that is being made */
	int64 started_at; /* as a nest's */
	int64 started_ns;
	int log_lines;
} current;

static bool
is_overdue(void)
{
	return nest_is_overdue(current.started_at);
}

static void
begin_dialogue(const Call *call, const Nest *nest)
{
	static char usual_memory[CHANNEL_PIECE_BYTES];

	current.dialogue = (Dialogue){.role = call->session->role_oid, .is_overdue = is_overdue};
	current.started_at = nest != NULL ? nest->started_at : resp_clock();
	current.started_ns = channel_clock();
	current.log_lines = 0;
	buffer_borrow(&current.outgoing.buffer, usual_memory, sizeof(usual_memory));
}

static void
end_dialogue(Call *call)
{
	if (current.dialogue.error != NULL)
		call_fail(call, "%s", current.dialogue.error);
	call_charge(call, (channel_clock() - current.started_ns) / NS_PER_WORK);
	dialogue_end(&current.dialogue);
	buffer_free(&current.outgoing.buffer);

	/* Any script may have to wait for a processor, so no client should queue behind many. */
	if (call->session->is_hurried)
		call_charge(call, HEAVY_WORK);
	call->session->work = Max(call->session->work, HEAVY_WORK);
}

void
scripts_recover(void)
{
	dialogue_break_off(&current.dialogue);
	dialogue_end(&current.dialogue);
	buffer_free(&current.outgoing.buffer);
}

static bool
exchange(Message *response)
{
	return dialogue_exchange(&current.dialogue, &current.outgoing.buffer, response);
}

/* Makes the interpreter's last message the call's reply. */
static void
reply_with(Call *call, const Message *result)
{
	if (result->header.kind != MESSAGE_RESULT || !message_reply(result->body, call->replies))
		dialogue_break_off(&current.dialogue);
}

/* Has the interpreter compile a script.  If it returns false, the call has its reply or error. */
static bool
compile(Call *call, const Script *script, Slice source)
{
	ByteBuffer *message = &current.outgoing.buffer;
	Message result;

	message_begin(message, MESSAGE_COMPILE, 0, 0);
	message_add_string(message, (Slice){script->name, SCRIPT_NAME_BYTES});
	message_add_string(message, source);
	if (!exchange(&result))
		return false;
	if (result.header.kind == MESSAGE_RESULT && slice_equal(result.body, slice_of("_")))
		return true;
	reply_with(call, &result);
	return false;
}

/* The same for a script that the cache should have. */
static bool
compile_cached(Call *call, Script *script)
{
	Slice source;
	bool compiled;

	if (!script_cache_find(script, &source))
	{
		call_fail(call, ERROR_NO_SCRIPT);
		return false;
	}
	compiled = compile(call, script, source);
	pfree(unconstify(char *, source.data));
	return compiled;
}

static bool
ask_to_run(const Call *call, const Script *script, Message *response)
{
	ByteBuffer *message = &current.outgoing.buffer;
	KeyRange keys = command_keys(call->command, call->args, call->count);

	message_begin(message, MESSAGE_RUN,
				  (call->command->flags & COMMAND_READ_ONLY) ? MESSAGE_READ_ONLY : 0,
				  keys.end - keys.first);
	message_add_string(message, (Slice){script->name, SCRIPT_NAME_BYTES});
	for (uint32 i = FIRST_KEY; i < call->count; i++)
		message_add_string(message, call->args[i]);
	return exchange(response);
}

/* Runs a script's command, and adds its reply to the answer.  False if the request is malformed. */
static bool
run_command(Nest *nest, const Message *request)
{
	static Slice args[SCRIPT_MAX_ARGUMENTS];
	Replies *answer = &current.outgoing;
	uint32 count = message_command(request->body, args);

	if (count == 0)
		return false;
	answer->resp3 = (request->header.flags & MESSAGE_RESP3) != 0;
	nest_run(nest, args, count, (request->header.flags & MESSAGE_READ_ONLY) != 0, answer);
	if (answer->buffer.refused)
	{
		message_begin(&answer->buffer, MESSAGE_ANSWER, 0, 0);
		reply_error(answer,
					"OOM the command was run, but its reply exceeds %zu bytes, or the "
					"memory that is left",
					resp_settings_message_limit());
	}
	return true;
}

/* Logs what a script has given to redis.log(), as one line of ASCII. */
static void
log_for_script(const Call *call, Slice text)
{
	char line[MAX_LOG_BYTES];
	int len = (int) Min(text.len, sizeof(line));

	if (current.log_lines == MAX_LOG_LINES)
		return;
	current.log_lines++;
	for (int i = 0; i < len; i++)
		line[i] = text.data[i] >= ' ' && text.data[i] <= '~' ? text.data[i] : '?';
	ereport(LOG, errmsg("Lua script of the Redis protocol connection from %s: %.*s",
						call->session->login.peer, len, line));
}

/* Makes the answer to what a running script asks.  Returns false if the message asks nothing. */
static bool
answer(Nest *nest, const Message *request)
{
	char digest[SCRIPT_NAME_BYTES];

	message_begin(&current.outgoing.buffer, MESSAGE_ANSWER, 0, 0);
	switch (request->header.kind)
	{
		case MESSAGE_CALL:
			return run_command(nest, request);
		case MESSAGE_DIGEST:
			script_digest(request->body, digest);
			buffer_append(&current.outgoing.buffer, digest, sizeof(digest));
			return true;
		case MESSAGE_LOG:
			log_for_script(nest->call, request->body);
			return true;
		default:
			return false;
	}
}

/* Sees a script through, from its compilation to its reply.  Only EVAL has the source. */
static void
converse(Nest *nest, Script *script, const Slice *source, bool is_cached)
{
	Call *call = nest->call;
	Message message;

	if (!ask_to_run(call, script, &message))
		return;
	if (message.header.kind == MESSAGE_UNKNOWN &&
		!((source != NULL ? compile(call, script, *source) : compile_cached(call, script)) &&
		  ask_to_run(call, script, &message)))
		return;
	if (!is_cached)
		script_cache_add(script, *source, false);

	while (answer(nest, &message))
	{
		if (!exchange(&message))
			return;
	}
	reply_with(call, &message);
}

static void
run_script(Call *call, Script *script, const Slice *source, bool is_cached)
{
	bool may_select = script->may_select;
	Nest nest;

	/* Some scripts take the names of their commands as arguments. */
	for (uint32 i = FIRST_KEY; i < call->count; i++)
		may_select |= slice_is(call->args[i], "select");
	if (!nest_begin_script(&nest, call, may_select))
		return;
	begin_dialogue(call, &nest);
	converse(&nest, script, source, is_cached);
	end_dialogue(call);
	nest_end(&nest);
}

/* Describes the script that has this source.  Returns whether it is in the cache. */
static bool
identify(const Call *call, Slice source, Script *script)
{
	const Size len = strlen("select");

	call_charge(call, WORK_TO_FIND_SCRIPT + source.len / 64);
	script_digest(source, script->name);
	if (script_cache_find(script, NULL))
		return true;
	script->may_select = false;
	for (Size at = 0; at + len <= source.len && !script->may_select; at++)
		script->may_select = slice_is((Slice){source.data + at, len}, "select");
	return false;
}

/* Finds a script in the cache, by a name in any letter case. */
static bool
find_named(const Call *call, Slice name, Script *script)
{
	if (name.len != SCRIPT_NAME_BYTES)
		return false;
	call_charge(call, WORK_TO_FIND_SCRIPT);
	for (int i = 0; i < SCRIPT_NAME_BYTES; i++)
		script->name[i] = slice_lower(name.data[i]);
	return script_cache_find(script, NULL);
}

static void
run_eval(Call *call)
{
	Script script;
	bool is_cached = identify(call, call->args[1], &script);

	run_script(call, &script, &call->args[1], is_cached);
}

static void
run_evalsha(Call *call)
{
	Script script;

	if (find_named(call, call->args[1], &script))
		run_script(call, &script, NULL, true);
	else
		call_fail(call, ERROR_NO_SCRIPT);
}

static void
run_script_load(Call *call)
{
	Slice source = call->args[2];
	Script script;
	bool compiles;

	if (source.len > SCRIPT_MAX_CACHED_BYTES)
	{
		call_fail(call, "ERR a script of over %zu bytes cannot be loaded: send it with EVAL",
				  SCRIPT_MAX_CACHED_BYTES);
		return;
	}
	compiles = identify(call, source, &script);
	if (!compiles)
	{
		begin_dialogue(call, call->nest);
		compiles = compile(call, &script, source);
		end_dialogue(call);
	}
	if (!compiles)
		return;
	script_cache_add(&script, source, true);
	reply_bulk(call->replies, (Slice){script.name, SCRIPT_NAME_BYTES});
}

static void
run_script_exists(Call *call)
{
	Script script;

	reply_array(call->replies, call->count - 2);
	for (uint32 i = 2; i < call->count; i++)
		reply_integer(call->replies, find_named(call, call->args[i], &script));
}

static void
run_script_flush(Call *call)
{
	if (call->count > 3 ||
		(call->count == 3 && !slice_is(call->args[2], "sync") && !slice_is(call->args[2], "async")))
	{
		call_fail(call, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
		return;
	}
	script_cache_flush();
	reply_ok(call->replies);
}

static const Command script_subcommands[] = {
	{.name = "script|load", run_script_load, 3},
	{.name = "script|exists", run_script_exists, -3},
	{.name = "script|flush", run_script_flush, -2},
	{0},
};

#define READ_ONLY_SCRIPT (COMMAND_SCRIPT | COMMAND_READ_ONLY)

const Command script_commands[] = {
	{.name = "eval", run_eval, -3, KEYS_COUNTED, .flags = COMMAND_SCRIPT, .count_at = 2},
	{.name = "evalsha", run_evalsha, -3, KEYS_COUNTED, .flags = COMMAND_SCRIPT, .count_at = 2},
	{.name = "eval_ro", run_eval, -3, KEYS_COUNTED, .flags = READ_ONLY_SCRIPT, .count_at = 2},
	{.name = "evalsha_ro", run_evalsha, -3, KEYS_COUNTED, .flags = READ_ONLY_SCRIPT, .count_at = 2},
	{.name = "script", NULL, -2, .flags = COMMAND_NO_SCRIPT, .subcommands = script_subcommands},
	{0},
};
