/*
 * nest.c
 *		Commands that run others: EXEC, and scripts.
 *
 * The commands of a nest run with no other client's in between, and with the clock standing still.
 * None of them can wait, so the nest does all the waiting before the first one runs: for its maps,
 * and for commits that have marked its keys.  Each command still needs its own privileges.
 *
 * Redis refuses a transaction beforehand if memory is short, and never halfway.  A map cannot tell
 * beforehand, so a nest that fails for lack of room is taken back.
 *
 * A script within EXEC is a nest within a nest, and relies on what the outer one has done.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "resp/commands/error_stats.h"
#include "resp/commands/families.h"
#include "resp/commands/nest.h"
#include "resp/commands/undo.h"
#include "resp/state/catalog.h"
#include "resp/state/command_lock.h"

StaticAssertDecl(RESP_MAX_DATABASES <= 64, "a plan has a bit for each database");

#define ERROR_BARRED "ERR This Redis command is not allowed from script"
#define BARRED_FROM_SCRIPTS                                                                        \
	(COMMAND_IMMEDIATE | COMMAND_NO_QUEUE | COMMAND_NO_SCRIPT | COMMAND_SCRIPT)

/* The privileges that a call may use on a database.  A script may use any that its role has. */
static AclMode
may_use(const Call *call, int database)
{
	int flags = call->command->flags;

	if (!(flags & COMMAND_SCRIPT))
		return call_needs(call);
	if (databases[database].problem.code != 0)
		return 0;
	return call->session->role->granted[database] &
		   ((flags & COMMAND_READ_ONLY) ? ACL_SELECT : ~(AclMode) 0);
}

/* Adds to the plan what a call will need on this database. */
void
nest_plan(NestPlan *plan, const Call *call, int database)
{
	AclMode needs = may_use(call, database);

	if (!(call->command->flags & COMMAND_NO_ITEMS))
	{
		for (uint32 i = 0; (needs & ACL_INSERT) && i < call->count; i++)
			plan->bytes += call->args[i].len + sizeof(Slice);
		plan->used |= (uint64) (needs != 0) << database;
		plan->stored_in |= (uint64) ((needs & ACL_INSERT) != 0) << database;
	}
	plan->writes |= (needs & ~ACL_SELECT) != 0 ||
					(call->command->flags & (COMMAND_SCRIPT | COMMAND_READ_ONLY)) == COMMAND_SCRIPT;
}

/* Whether the plan stores items in a map that can be full. */
static bool
may_lack_room(const NestPlan *plan)
{
	for (int i = 0; i < database_count; i++)
	{
		if ((plan->stored_in >> i & 1) && databases[i].policy.evict != EVICT_ANY)
			return true;
	}
	return false;
}

/*
 * Readies the maps, shuts other clients out and stops the clock, until nest_end().  If it returns
 * false, the call is over, and may be run again later.
 */
bool
nest_begin(Nest *nest, Call *call, const NestPlan *plan)
{
	if (call->nest != NULL)
		*nest = *call->nest;
	else
	{
		if (catalog_is_unread && (plan->used != 0 || plan->writes))
			call_wait_for_map(call);
		for (int i = 0; i < database_count && !call->over; i++)
		{
			if (plan->used >> i & 1)
				(void) call_prepare(call, i, plan->stored_in >> i & 1);
		}
		if (call->over)
			return false;
		command_lock_acquire(plan->writes ? LOCK_WRITE_MANY : LOCK_READ_MANY);
		clock_hold(plan->writes);
		if (may_lack_room(plan))
			undo_begin_nest(plan->bytes);
		*nest = (Nest){.started_at = resp_clock(), .prepared = plan->used};
	}
	nest->call = call;
	nest->database = call->session->database;
	nest->errors = resp_slot->errors.total;
	return true;
}

/* Has a call that has not yet run wait, if a commit has marked a key that it will read. */
void
nest_await_commits(Call *call, int database)
{
	KeyCursor cursor;
	MapKey *key;

	if (database >= database_count || !(may_use(call, database) & ACL_SELECT))
		return;
	call->database = &databases[database];
	for (item_rewind(&cursor); (key = item_next_key(call, &cursor)) != NULL;)
		(void) item_read(call, key, READ_FOR_CLIENT | READ_NO_VALUE);
}

/*
 * Runs one command of the nest.  The caller sets its command, its arguments and its replies, and
 * zeroes the rest.  The arity is right.
 */
void
nest_execute(Nest *nest, Call *inner)
{
	Database *database = &databases[nest->call->session->database];
	MapKey key;

	Assert(clock_held != 0);
	item_first_key(inner->command, inner->args, inner->count, &key);
	inner->session = nest->call->session;
	inner->key = &key;
	inner->nest = nest;
	inner->reply_start = buffer_length(&inner->replies->buffer);
	if (undo_covers_nest() && (call_needs(inner) & ~ACL_SELECT) != 0)
		undo_observe(database);
	if (!call_must_pause(inner))
		call_execute(inner);
	undo_observe(NULL);
	nest->call->found_no_room |= inner->found_no_room;
	inner->key = NULL;

	/* Even a command that changes no item, such as PUBLISH, must not be run twice. */
	nest->call->has_changed = true;
}

/* The call's reply from its message on, if that is an error.  Otherwise nothing. */
static Slice
error_of(const Call *call)
{
	Slice replies = buffer_bytes(&call->replies->buffer);
	Size message = call->reply_start + 1;

	if (replies.len < message || replies.data[call->reply_start] != '-')
		return slice_of("");
	return (Slice){replies.data + message, replies.len - message};
}

/*
 * Ends a nest that has begun, and has its reply.  If that is an error, and a command has found no
 * room, the nest is taken back.  A script's SELECT does not outlast it.
 */
void
nest_end(Nest *nest)
{
	Call *call = nest->call;
	Slice error = error_of(call);
	bool stands;

	/* A script's own error has not been counted, unlike one that it passes on. */
	if (error.len > 0 && resp_slot->errors.total == nest->errors)
		errors_count(error);
	call->found_no_room = call->found_no_room && error.len > 0;
	if ((call->command->flags & COMMAND_SCRIPT) || call->found_no_room)
		call->session->database = nest->database;
	if (call->nest != NULL)
		return;
	stands = !call->found_no_room || !undo_covers_nest();
	undo_end_nest(call->found_no_room);
	clock_release();
	pubsub_end_nest(stands);

	/* It may have used many turns' worth. */
	if (resp_clock() - nest->started_at > 1)
		call_charge(call, WORK_PER_TURN);
}

/* Cleans up after an error, which may have ended a nest. */
void
nest_recover(void)
{
	undo_recover();
	pubsub_end_nest(false);
	clock_release();
}

/*
 * As nest_begin(), for a command with the flag COMMAND_SCRIPT.  It readies the selected map, or
 * with "may_select" all that the role can use.  A command on another map works only if that happens
 * to be ready, and otherwise gets TRYAGAIN.
 */
bool
nest_begin_script(Nest *nest, Call *call, bool may_select)
{
	NestPlan plan = {0};

	Assert(call->command->flags & COMMAND_SCRIPT);
	nest_plan(&plan, call, call->session->database);
	for (int i = 0; may_select && i < database_count; i++)
		nest_plan(&plan, call, i);
	if (!nest_begin(nest, call, &plan))
		return false;
	if (call->nest == NULL)
		nest_await_commits(call, call->session->database);
	if (call->over)
		nest_end(nest);
	return !call->over;
}

/* Finds the command that a script asks for.  Returns NULL, or the error if it may not run it. */
static const char *
examine_for_script(const Nest *nest, Call *inner, bool read_only)
{
	const Command *command = command_named(inner->args[0]);
	int flags = command != NULL ? command->flags : 0;
	bool has_subcommand = command != NULL && command->subcommands != NULL && inner->count > 1;

	if (has_subcommand)
		command = command_subcommand(command, inner->args[1]);
	if (command == NULL)
	{
		errors_log_unknown(nest->call->session, inner->args, 1 + has_subcommand);
		return "ERR Unknown Redis command called from script";
	}
	if (!command_has_arity(command, inner->count))
		return "ERR Wrong number of args calling Redis command from script";
	if ((flags | command->flags) & BARRED_FROM_SCRIPTS)
		return ERROR_BARRED;
	inner->command = command;
	if (read_only && (call_needs(inner) & ~ACL_SELECT) != 0)
		return "ERR Write commands are not allowed from read-only scripts.";
	return NULL;
}

/*
 * Runs a request of a script, which need not be trusted but has at least one argument.  It adds
 * exactly one reply, which may be an error, to "replies", in their version of the protocol.  If
 * that finds no room, their buffer is "refused".  A script may make itself "read_only".
 */
void
nest_run(Nest *nest, const Slice *args, uint32 count, bool read_only, Replies *replies)
{
	Call inner = {.replies = replies, .args = args, .count = count};
	const char *error;
	const char *advice;

	Assert(count > 0);
	read_only |= (nest->call->command->flags & COMMAND_READ_ONLY) != 0;
	error = examine_for_script(nest, &inner, read_only);
	if (error == NULL)
		nest_execute(nest, &inner);
	else if ((advice = errors_advice(args[0])) != NULL)
		errors_reply(replies, ERROR_BARRED ": %s", advice);
	else
		errors_reply(replies, "%s", error);
}
