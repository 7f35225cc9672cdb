/*
 * members.c
 *		What the commands on hashes, sets, sorted sets and lists share.
 *
 * Members go straight from the store into the reply.  No buffer may grow under a shard's lock, so
 * an action that lacks room for its reply, or for its draft, is dropped and run again with more.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "resp/commands/members.h"
#include "resp/commands/scan.h"

/* Enough for a change of a few members, and for turning a packed collection into a tree. */
#define USUAL_DRAFT_BLOCKS 64
#define DRAFT_GROWTH 4

/* What an action can count on: room for an error. */
#define LEAST_ROOM (REPLY_MAX_ERROR + REPLY_MAX_HEADER)

/* A member costs about as much as a lookup, and takes about this much of a reply. */
#define REPLY_BYTES_PER_WORK 64

/* The work of glob_matches() that one step of a scan may cause, which takes about 0.1 s. */
#define MAX_GLOB_WORK (64 << 20)

/* A visit under way. */
typedef struct Attempt
{
	Call *call;
	const Visit *visit;
	ByteBuffer *output;
	Size start;    /* the output's length before it */
	bool is_final; /* the output cannot grow, so the change stands without its reply */
} Attempt;

static Collection handle;
static void *large_draft;

/* What the reply that last found no room would have taken, going by its beginning. */
static Size expected_bytes;

static void
use_usual_draft(void)
{
	static uint64 usual[DRAFT_BYTES(USUAL_DRAFT_BLOCKS) / sizeof(uint64)];

	if (large_draft != NULL)
		pfree(large_draft);
	large_draft = NULL;
	collection_use_memory(&handle, usual, USUAL_DRAFT_BLOCKS);
}

/* Whether a draft that has been outgrown could hold the largest collection. */
static bool
draft_exceeds_map(const Call *call)
{
	const Attachment *attachment = &call->database->attachment;

	return attachment->segment_id != 0 &&
		   (uint64) handle.draft.capacity * BLOCK_BYTES > attachment->store.max_value;
}

static void
enlarge_draft(Call *call)
{
	uint32 blocks = handle.draft.capacity * DRAFT_GROWTH;

	use_usual_draft();
	large_draft = MemoryContextAllocExtended(TopMemoryContext, DRAFT_BYTES(blocks),
											 MCXT_ALLOC_HUGE | MCXT_ALLOC_NO_OOM);
	if (large_draft != NULL)
		collection_use_memory(&handle, large_draft, blocks);
	else
		call_fail(call, "OOM there is no memory for a change of this size");
}

/* Returns false if the output has all the room that it can get. */
static bool
enlarge_output(const Attempt *attempt)
{
	ByteBuffer *output = attempt->output;
	Size most = buffer_budget.each - Min(attempt->start, buffer_budget.each);

	buffer_truncate(output, attempt->start);
	return buffer_room(output) < most &&
		   buffer_reserve(output, Min(Max(2 * buffer_room(output), expected_bytes), most));
}

static void
run_action(Collection *c, void *arg)
{
	const Attempt *attempt = arg;

	buffer_truncate(attempt->output, attempt->start);
	attempt->visit->action(attempt->call, c, attempt->visit->arg);
	if (attempt->call->over || (attempt->output->refused && !attempt->is_final))
		c->changed = false;
}

/* Runs the operation once.  Without "on_item" it is run as if the key were absent. */
static OpStatus
try_visit(Attempt *attempt, CollectionOp *op, bool on_item)
{
	Call *call = attempt->call;
	ByteBuffer *replies = &call->replies->buffer;
	OpStatus status;

	(void) buffer_reserve(replies, LEAST_ROOM);
	replies->refused = false;
	replies->fixed = attempt->output->fixed = true;
	expected_bytes = 0;
	status = on_item ? op_collection(&call->database->attachment, attempt->visit->key, op)
					 : op_on_no_members(op);
	replies->fixed = attempt->output->fixed = false;
	call_charge(call, 1 + handle.draft.used +
						  (buffer_length(attempt->output) -
						   Min(attempt->start, buffer_length(attempt->output))) /
							  REPLY_BYTES_PER_WORK);
	return status;
}

static void
fail_too_large(Call *call)
{
	if (!call_wait_for_room(call))
		call_fail(call,
				  "ERR the collection would exceed the maximum allowed size (%u bytes in this "
				  "map): give the map a larger size or fewer shards",
				  call->database->attachment.store.max_value);
}

/* Deals with a status other than OP_OK, which may end the call.  False if the key is to be absent.
 */
static pg_noinline bool
recover(Call *call, MapKey *key, OpStatus status)
{
	if (status == OP_MARKED)
	{
		Item item = item_read(call, key, READ_FOR_CLIENT | READ_NO_VALUE);

		return item_is_visible(&item);
	}
	if (status == OP_TOO_LARGE || (status == OP_SHORT && draft_exceeds_map(call)))
		fail_too_large(call);
	else if (status == OP_SHORT)
		enlarge_draft(call);
	else
		(void) item_recover(call, status);
	return true;
}

/* Runs an action on a collection, and stores its change.  Returns false if the call is over. */
bool
members_visit(Call *call, const Visit *visit)
{
	ByteBuffer *output = visit->gathers != NULL ? visit->gathers : &call->replies->buffer;
	Attempt attempt = {call, visit, output, buffer_length(output), false};
	CollectionOp op = {.handle = &handle,
					   .kind = visit->kind,
					   .access = visit->access,
					   .flags = visit->flags,
					   .lifetime = call->database->lifetime,
					   .action = run_action,
					   .arg = &attempt};
	bool on_item = item_key_is_possible(visit->key);

	if (unlikely(handle.draft.capacity == 0))
		use_usual_draft();
	while (!call->over)
	{
		OpStatus status = try_visit(&attempt, &op, on_item);

		if (unlikely(status != OP_OK))
		{
			if (!call->over)
			{
				buffer_truncate(output, attempt.start);
				on_item &= recover(call, visit->key, status);
			}
		}
		else if (unlikely(output->refused && !attempt.is_final && !call->over))
		{
			op.flags &= ~READ_USE;
			if (call_puts_off_copy(call, expected_bytes))
				buffer_truncate(output, attempt.start);
			else
				attempt.is_final = !enlarge_output(&attempt);
		}
		else
		{
			/* A key that is too long is absent, and can be nothing else. */
			if (unlikely(!on_item) && handle.changed && handle.count > 0)
				(void) item_can_store(call, visit->key, slice_of(""));
			call->has_changed |= handle.changed && !call->over;
			break;
		}
	}
	if (unlikely(large_draft != NULL))
		use_usual_draft();
	if (unlikely(visit->gathers != NULL && output->refused))
		call_fail(call, "OOM the members do not fit in partmap.resp_buffer_memory");
	return !call->over;
}

/* Reads the collection of the call's key.  This counts as a hit or a miss. */
void
members_read(Call *call, CollectionKind kind, MembersAction action, void *arg)
{
	(void) members_visit(call, &(Visit){call->key, kind, ACCESS_READ, READ_USE | READ_FOR_CLIENT,
										NULL, action, arg});
}

void
members_change(Call *call, CollectionKind kind, MembersAction action, void *arg)
{
	call_charge(call, call->count / 2);
	(void) members_visit(call, &(Visit){call->key, kind, ACCESS_CHANGE, 0, NULL, action, arg});
}

/* As members_change(), for a command that shows members, which therefore must not be stale. */
void
members_pop(Call *call, CollectionKind kind, MembersAction action, void *arg)
{
	(void) members_visit(
		call, &(Visit){call->key, kind, ACCESS_CHANGE, READ_FOR_CLIENT, NULL, action, arg});
}

static void
note_kind(Collection *c, void *name)
{
	*(const char **) name = c->count > 0 ? collection_kind_name(c->kind) : "none";
}

/* What TYPE says of a key whose item has just been read. */
const char *
members_type(Call *call, MapKey *key, const ItemInfo *info)
{
	const char *name = "none";
	CollectionOp op = {.handle = &handle, .action = note_kind, .arg = &name};
	OpStatus status;

	if (!info->collection)
		return "string";
	do
		status = op_collection(&call->database->attachment, key, &op);
	while (status != OP_OK && status != OP_WRONG_TYPE && item_recover(call, status));
	return status == OP_WRONG_TYPE ? "string" : name;
}

/* Replies with a member's name, or with its value in a hash. */
void
members_reply_span(Call *call, const Collection *c, Span span)
{
	size_t capacity;
	char *to = reply_begin_bulk(call->replies, span.len, &capacity);

	if (unlikely(to == NULL))
	{
		expected_bytes = Max(expected_bytes, (Size) span.len + LEAST_ROOM);
		return;
	}
	if (likely(span.data != NULL))
		memcpy(to, span.data, span.len);
	else
		span_copy(c, span, to);
	reply_finish_bulk(call->replies, span.len);
}

/* Replies with some members, after the header that the caller has written. */
void
members_reply(Call *call, Collection *c, Ranks ranks, int flags)
{
	ByteBuffer *output = &call->replies->buffer;
	Size start = buffer_length(output);
	uint32 done = 0;

	for (; done < ranks.count && !output->refused; done++)
	{
		Entry member =
			collection_at(c, ranks.first + (flags & IN_REVERSE ? ranks.count - 1 - done : done));

		if (flags & IN_PAIRS)
			reply_array(call->replies, 2);
		if (flags & WITH_NAMES)
			members_reply_span(call, c, member.name);
		if ((flags & WITH_VALUES) && c->kind == COLLECTION_ZSET)
			reply_double(call->replies, collection_score(c, &member));
		else if (flags & WITH_VALUES)
			members_reply_span(call, c, member.value);
	}
	if (output->refused && done > 0)
		expected_bytes =
			Max(expected_bytes, ((buffer_length(output) - start) / done + 2) * (Size) ranks.count);
}

/* Adds a string to a buffer, for use once the lock is released.  See members_take(). */
void
members_gather(ByteBuffer *buffer, const Collection *c, Span span)
{
	if (!buffer_reserve(buffer, sizeof(span.len) + span.len))
	{
		expected_bytes = Max(expected_bytes, sizeof(span.len) + span.len);
		return;
	}
	buffer_append(buffer, &span.len, sizeof(span.len));
	span_copy(c, span, buffer_tail(buffer));
	buffer->end += span.len;
}

/* Takes the first string from what members_gather() has written. */
Slice
members_take(Slice *gathered)
{
	uint32 len;

	memcpy(&len, gathered->data, sizeof(len));
	gathered->data += sizeof(len) + len;
	gathered->len -= sizeof(len) + len;
	return (Slice){gathered->data - len, len};
}

/* The members from one index to another, both included.  A negative one counts from the end. */
Ranks
ranks_between(const Collection *c, int64 start, int64 stop)
{
	int64 count = c->count;

	start = start < 0 ? Max(start + count, 0) : start;
	stop = stop < 0 ? stop + count : Min(stop, count - 1);
	return start <= stop ? (Ranks){(uint32) start, (uint32) (stop - start + 1)} : (Ranks){0};
}

/* Parses how many members to pop.  If that is no count, fails the call and returns false. */
bool
call_count(Call *call, Slice text, int64 *count)
{
	int64_t parsed = 0;

	if (!number_parse(text, &parsed) || parsed < 0)
		call_fail(call, "ERR value is out of range, must be positive");
	*count = parsed;
	return !call->over;
}

/* Replies with the number of members. */
void
members_count(Call *call, Collection *c, void *arg)
{
	reply_integer(call->replies, c->count);
}

/* Replies for each argument after the key whether it is a member. */
void
members_have(Call *call, Collection *c, void *arg)
{
	Entry member;

	for (uint32 i = 2; i < call->count; i++)
		reply_integer(call->replies, collection_find(c, span_from(call->args[i]), &member));
}

/* Removes the arguments after the key, and replies how many were members. */
void
members_remove(Call *call, Collection *c, void *arg)
{
	uint32 before = c->count;

	for (uint32 i = 2; i < call->count && c->count > 0; i++)
		(void) collection_remove(c, span_from(call->args[i]));
	reply_integer(call->replies, before - c->count);
}

/* One step of HSCAN, SSCAN or ZSCAN. */
typedef struct Scan
{
	uint64 cursor;
	uint64 next;
	ScanFilter filter;
	ByteBuffer found; /* each name, and unless it is a set's its value */
} Scan;

static void
gather_member(Collection *c, const Entry *member, void *found)
{
	char text[NUMBER_MAX_DOUBLE];

	if (((ByteBuffer *) found)->refused)
		return;
	members_gather(found, c, member->name);
	if (c->kind == COLLECTION_HASH)
		members_gather(found, c, member->value);
	else if (c->kind == COLLECTION_ZSET)
		members_gather(found, c,
					   span_of(text, number_print_double(collection_score(c, member), text)));
}

/* As in Redis, bad options are no error for an absent key. */
static void
gather_step(Call *call, Collection *c, void *arg)
{
	Scan *scan = arg;

	scan->next = 0;
	if (c->count > 0 && scan_parse_filter(call, 3, &scan->filter))
		scan->next =
			collection_scan(c, scan->cursor, scan->filter.count, gather_member, &scan->found);
}

/* A scan of members cannot give way, so a pattern that takes too long ends the call. */
static bool
matches_pattern(Call *call, Slice pattern, Slice name, uint64_t *work)
{
	if (*work <= MAX_GLOB_WORK)
		return glob_matches(pattern, name, work);
	call_fail(call, "ERR the pattern takes too long: use a simpler one, or a smaller COUNT");
	return false;
}

/* Leaves in scan->found what matches, and returns how many members that is. */
static uint64
keep_matches(Call *call, Scan *scan, bool has_values)
{
	Slice unread = buffer_bytes(&scan->found);
	uint64 matches = 0;
	uint64_t work = 0;

	buffer_truncate(&scan->found, 0);
	while (unread.len > 0 && !call->over)
	{
		const char *start = unread.data;
		Slice name = members_take(&unread);

		if (has_values)
			(void) members_take(&unread);
		if (matches_pattern(call, scan->filter.pattern, name, &work))
		{
			memmove(buffer_tail(&scan->found), start, unread.data - start);
			scan->found.end += unread.data - start;
			matches++;
		}
	}
	call_charge(call, WORK_TO_MATCH(work));
	return matches;
}

/* HSCAN, SSCAN and ZSCAN.  Patterns can be slow, so they are matched without the lock. */
void
members_scan(Call *call, CollectionKind kind)
{
	char usual[PACKED_MAX_BYTES];
	char digits[NUMBER_MAX_INTEGER];
	bool has_values = kind != COLLECTION_SET;
	Scan scan = {0};

	buffer_borrow(&scan.found, usual, sizeof(usual));
	if (scan_parse_cursor(call, call->args[2], &scan.cursor) &&
		members_visit(call, &(Visit){call->key, kind, ACCESS_READ, READ_USE | READ_FOR_CLIENT,
									 &scan.found, gather_step, &scan}))
	{
		uint64 matches = keep_matches(call, &scan, has_values);

		reply_array(call->replies, 2);
		reply_bulk(call->replies, (Slice){digits, number_print((int64) scan.next, digits)});
		reply_array(call->replies, (int64) (has_values ? 2 * matches : matches));
		for (Slice unread = buffer_bytes(&scan.found); unread.len > 0;)
			reply_bulk(call->replies, members_take(&unread));
	}
	buffer_free(&scan.found);
}
