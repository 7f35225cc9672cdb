/*
 * keyspace.c
 *		Commands on a whole map.
 *
 * They go in steps and keep their progress in the session, so that other clients have their turns
 * in between.  Keys are listed shard by shard in the order of their hashes, which no insertion,
 * deletion or rebuild of the index disturbs.  If the map gets another segment, they start again.
 */
#include "postgres.h"

#include "ops/clock.h"
#include "ops/ops.h"
#include "resp/commands/families.h"
#include "resp/commands/members.h"
#include "resp/commands/scan.h"
#include "resp/commands/undo.h"
#include "resp/state/command_lock.h"

/* Within a nest a listing cannot give way, and this many keys take some tens of milliseconds. */
#define MAX_KEYS_IN_NEST 100000

/* What a step through a shard costs, beside its keys. */
#define STEP_WORK 16

/* Holds the keys of most steps.  A step that needs more is repeated with more. */
#define FIRST_STEP_BYTES 8192

/*
 * A cursor of SCAN is | segment 8 | shard 12 | position 32 |.  That stays below 2^53, as some
 * clients keep it in a double.  The low bits of the segment's id tell when a cursor is from before
 * a resize.
 */
#define CURSOR_SHARD_SHIFT 32
#define CURSOR_SEGMENT_SHIFT 44
#define CURSOR_SEGMENTS 256

StaticAssertDecl(STORE_MAX_SHARDS == 1 << (CURSOR_SEGMENT_SHIFT - CURSOR_SHARD_SHIFT),
				 "a shard's number fits a cursor");

/* The keys of a step, as far as they fit. */
typedef struct StepKeys
{
	ByteBuffer *buffer;
	Size wanted;
} StepKeys;

static uint64
item_count(Call *call)
{
	uint64 count = 0;

	(void) ITEM_RUN(call, op_count, &count);
	return count;
}

/* Runs under the shard's lock, so it only notes a lack of room. */
static void
collect_key(void *arg, const StoreKey *key)
{
	StepKeys *keys = arg;
	Size at = keys->wanted;

	keys->wanted += sizeof(key->len) + key->len;
	if (keys->wanted <= buffer_room(keys->buffer))
	{
		memcpy(buffer_tail(keys->buffer) + at, &key->len, sizeof(key->len));
		memcpy(buffer_tail(keys->buffer) + at + sizeof(key->len), key->data, key->len);
	}
}

/* Tries to fill the empty buffer of the step, and moves on if it could. */
static void
scan_step(Call *call, Traversal *traversal)
{
	StepKeys keys = {.buffer = &traversal->step};
	uint64 reached = traversal->position;
	OpStatus status;

	call_charge(call, STEP_WORK);
	traversal->step.start = traversal->step.end = 0;
	status = op_scan(&call->database->attachment, traversal->shard, &reached, collect_key, &keys);
	if (status != OP_OK)
		(void) item_recover(call, status);
	else if (keys.wanted <= buffer_room(&traversal->step))
	{
		traversal->step.end = keys.wanted;
		traversal->shard += reached == SCAN_END;
		traversal->position = reached % SCAN_END;
	}
	else if (!buffer_reserve(&traversal->step, Max(2 * keys.wanted, FIRST_STEP_BYTES)))
		call_fail(call, "OOM the keys do not fit in partmap.resp_buffer_memory");
}

/* Takes the next key of the step, and adds it to the result if it matches and is live. */
static void
visit_key(Call *call, Traversal *traversal, const ScanFilter *filter)
{
	Slice stored = buffer_bytes(&traversal->step);
	uint64_t glob_work = 0;
	uint32 len;
	bool matches;
	MapKey key;
	ItemInfo info;

	memcpy(&len, stored.data, sizeof(len));
	stored = (Slice){stored.data + sizeof(len), len};
	matches = glob_matches(filter->pattern, item_key_bytes(stored), &glob_work);
	call_charge(call, 1 + WORK_TO_MATCH(glob_work));

	map_key_init(&key, stored.data, stored.len);
	if (matches && ITEM_RUN(call, op_read, &key, 0, (ValueBuffer){0}, &info) == OP_OK &&
		(filter->type.data == NULL || slice_is(filter->type, members_type(call, &key, &info))) &&
		!call->over)
	{
		reply_bulk(&traversal->keys, item_key_bytes(stored));
		traversal->found++;
	}
	if (traversal->keys.buffer.refused)
		call_fail(call, "OOM the keys do not fit in a reply: use SCAN, with a smaller COUNT");
	if (call->over)
		return;
	buffer_consume(&traversal->step, sizeof(len) + len);
	traversal->visited++;
}

static void
start_listing(Session *session, const Attachment *attachment, uint64 cursor)
{
	Traversal *traversal = &session->traversal;

	session_end_traversal(session);
	traversal->active = true;
	traversal->segment_id = attachment->segment_id;
	if (cursor >> CURSOR_SEGMENT_SHIFT == attachment->segment_id % CURSOR_SEGMENTS)
	{
		traversal->shard = (cursor >> CURSOR_SHARD_SHIFT) % STORE_MAX_SHARDS;
		traversal->position = cursor % SCAN_END;
	}
}

/* Gathers keys in the session, and returns the next cursor, or 0.  It may end the call. */
static uint64
list_keys(Call *call, uint64 cursor, const ScanFilter *filter)
{
	const Attachment *attachment = &call->database->attachment;
	Traversal *traversal = &call->session->traversal;

	if (filter->pattern.len > GLOB_MAX_PATTERN)
		call_fail(call, ERROR_LONG_PATTERN, GLOB_MAX_PATTERN);

	/* This also finds the segment, if the map has only just got one. */
	if (attachment->segment_id == 0)
		(void) item_count(call);
	while (!call_must_pause(call))
	{
		if (!traversal->active || traversal->segment_id != attachment->segment_id)
			start_listing(call->session, attachment, cursor);

		if (buffer_length(&traversal->step) > 0)
			visit_key(call, traversal, filter);
		else if (attachment->segment_id == 0 ||
				 traversal->shard >= attachment->store.geometry.shards)
			break;
		else if (traversal->visited < filter->count)
			scan_step(call, traversal);
		else
			return traversal->segment_id % CURSOR_SEGMENTS << CURSOR_SEGMENT_SHIFT |
				   (uint64) traversal->shard << CURSOR_SHARD_SHIFT | traversal->position;
	}
	return 0;
}

static void
reply_keys(Call *call)
{
	const Traversal *traversal = &call->session->traversal;
	Slice keys = buffer_bytes(&traversal->keys.buffer);

	reply_array(call->replies, (int64) traversal->found);
	buffer_append(&call->replies->buffer, keys.data, keys.len);
}

static void
run_keys(Call *call)
{
	if (call->nest != NULL && item_count(call) > MAX_KEYS_IN_NEST)
		call_fail(call,
				  "ERR KEYS cannot be part of a transaction or a script on a map of over %d items",
				  MAX_KEYS_IN_NEST);
	(void) list_keys(call, 0, &(ScanFilter){.pattern = call->args[1], .count = PG_UINT64_MAX});
	if (!call->over)
		reply_keys(call);
}

static void
run_scan(Call *call)
{
	char digits[NUMBER_MAX_INTEGER];
	ScanFilter filter;
	uint64 cursor;

	if (!scan_parse_cursor(call, call->args[1], &cursor) || !scan_parse_filter(call, 2, &filter))
		return;
	if (call->nest != NULL)
		filter.count = Min(filter.count, MAX_KEYS_IN_NEST);
	cursor = list_keys(call, cursor, &filter);
	if (call->over)
		return;
	reply_array(call->replies, 2);
	reply_bulk(call->replies, (Slice){digits, number_print((int64) cursor, digits)});
	reply_keys(call);
}

/* Returns true once the walk is complete.  Otherwise the call is over. */
static bool
walk_map(Call *call, WalkKind kind)
{
	Attachment *attachment = &call->database->attachment;
	Traversal *traversal = &call->session->traversal;
	OpStatus status;

	if (kind == WALK_CLEAR)
		undo_give_up();
	if (!traversal->active)
		traversal->walk = (Walk){.kind = kind, .now = clock_exact()};
	traversal->active = true;
	do
	{
		uint64 removed = traversal->walk.removed;

		status = op_walk(attachment, &traversal->walk);

		/* Outside a resize a shard is cleared without a look at its items, so all go at once. */
		if (kind != WALK_CLEAR || attachment->successor != NULL)
		{
			call_charge(call, STEP_WORK + traversal->walk.removed - removed);
			if (status == OP_AGAIN && call_must_pause(call))
				break;
		}
	} while (status != OP_OK && item_recover(call, status));
	return !call->over;
}

/* Redis removes expired items in the background, so its count soon leaves them out. */
static void
run_dbsize(Call *call)
{
	if (walk_map(call, WALK_PURGE))
		reply_integer(call->replies, (int64) item_count(call));
}

static bool
parse_flush_mode(Call *call)
{
	if (call->count > 2 ||
		(call->count == 2 && !slice_is(call->args[1], "sync") && !slice_is(call->args[1], "async")))
		call_fail(call, ERROR_SYNTAX);
	return !call->over;
}

static void
run_flushdb(Call *call)
{
	if (parse_flush_mode(call) && walk_map(call, WALK_CLEAR))
		reply_ok(call->replies);
	call_charge(call, WORK_PER_TURN);
}

static bool
is_served(int database)
{
	return databases[database].problem.code == 0;
}

/* Clears nothing unless it may clear all. */
static void
run_flushall(Call *call)
{
	Traversal *traversal = &call->session->traversal;

	(void) parse_flush_mode(call);
	for (int i = 0; i < database_count && !call->over; i++)
	{
		if (is_served(i) && call_is_allowed(call, i, ACL_TRUNCATE))
			(void) call_prepare(call, i, false);
	}
	if (call->over)
		return;

	command_lock_acquire(LOCK_WRITE_MANY);
	for (; traversal->database < database_count; traversal->database++)
	{
		call->database = &databases[traversal->database];
		if (is_served(traversal->database) && !walk_map(call, WALK_CLEAR))
			return;
		traversal->walk = (Walk){.kind = WALK_CLEAR};
	}
	reply_ok(call->replies);
	call_charge(call, WORK_PER_TURN);
}

const Command keyspace_commands[] = {
	{.name = "keys", run_keys, 2, KEYS_NONE, ACL_SELECT},
	{.name = "scan", run_scan, -2, KEYS_NONE, ACL_SELECT},
	{.name = "dbsize", run_dbsize, 1, KEYS_NONE, ACL_SELECT},
	{.name = "flushdb", run_flushdb, -1, KEYS_NONE, ACL_TRUNCATE},
	{.name = "flushall", run_flushall, -1, KEYS_NONE, ACL_TRUNCATE, .flags = COMMAND_NO_QUEUE},
	{0},
};
