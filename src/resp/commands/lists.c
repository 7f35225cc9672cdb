/*
 * lists.c
 *		Commands on lists.
 */
#include "postgres.h"

#include "resp/commands/families.h"
#include "resp/commands/members.h"

/* How many members LREM compares in the time of a lookup. */
#define COMPARISONS_PER_WORK 8

typedef struct Pop
{
	bool from_right;
	int64 count; /* or -1, for one member that is not in an array */
} Pop;

static void
push(Call *call, Collection *list, void *on_right)
{
	for (uint32 i = 2; i < call->count; i++)
		collection_insert_at(list, *(bool *) on_right ? list->count : 0, span_from(call->args[i]));
	reply_integer(call->replies, list->count);
}

static void
run_lpush(Call *call)
{
	members_change(call, COLLECTION_LIST, push, &(bool){false});
}

static void
run_rpush(Call *call)
{
	members_change(call, COLLECTION_LIST, push, &(bool){true});
}

static void
pop_members(Call *call, Collection *list, void *arg)
{
	const Pop *pop = arg;
	uint32 count = (uint32) Min(pop->count < 0 ? 1 : pop->count, list->count);
	Ranks ranks = {pop->from_right ? list->count - count : 0, count};

	if (list->count == 0 && pop->count < 0)
		reply_null(call->replies);
	else if (list->count == 0)
		reply_null_array(call->replies);
	else if (pop->count >= 0)
		reply_array(call->replies, count);
	members_reply(call, list, ranks, WITH_NAMES | (pop->from_right ? IN_REVERSE : 0));
	collection_remove_at(list, ranks.first, ranks.count);
}

static void
pop_from(Call *call, bool right)
{
	Pop pop = {right, -1};

	if (call->count > 3)
		call_fail_arity(call);
	else if (call->count == 2 || call_count(call, call->args[2], &pop.count))
		members_pop(call, COLLECTION_LIST, pop_members, &pop);
}

static void
run_lpop(Call *call)
{
	pop_from(call, false);
}

static void
run_rpop(Call *call)
{
	pop_from(call, true);
}

static void
run_llen(Call *call)
{
	members_read(call, COLLECTION_LIST, members_count, NULL);
}

/* The rank that the argument after the key stands for, or -1.  Fails the call if it is no number.
 */
static int64
parse_index(Call *call, const Collection *list)
{
	int64 index;

	if (!call_integer(call, call->args[2], &index))
		return -1;
	index += index < 0 ? list->count : 0;
	return index >= 0 && index < list->count ? index : -1;
}

static void
get_member(Call *call, Collection *list, void *arg)
{
	int64 rank = list->count > 0 ? parse_index(call, list) : -1;

	if (rank >= 0)
		members_reply(call, list, (Ranks){(uint32) rank, 1}, WITH_NAMES);
	else
		reply_null(call->replies);
}

static void
run_lindex(Call *call)
{
	members_read(call, COLLECTION_LIST, get_member, NULL);
}

static void
set_member(Call *call, Collection *list, void *arg)
{
	int64 rank = list->count > 0 ? parse_index(call, list) : -1;

	if (rank < 0)
	{
		call_fail(call, list->count > 0 ? "ERR index out of range" : "ERR no such key");
		return;
	}
	collection_remove_at(list, (uint32) rank, 1);
	collection_insert_at(list, (uint32) rank, span_from(call->args[3]));
	reply_ok(call->replies);
}

static void
run_lset(Call *call)
{
	members_change(call, COLLECTION_LIST, set_member, NULL);
}

static bool
parse_ends(Call *call, int64 *ends)
{
	return call_integer(call, call->args[2], &ends[0]) &&
		   call_integer(call, call->args[3], &ends[1]);
}

static void
get_range(Call *call, Collection *list, void *arg)
{
	const int64 *ends = arg;
	Ranks ranks = ranks_between(list, ends[0], ends[1]);

	reply_array(call->replies, ranks.count);
	members_reply(call, list, ranks, WITH_NAMES);
}

static void
run_lrange(Call *call)
{
	int64 ends[2];

	if (parse_ends(call, ends))
		members_read(call, COLLECTION_LIST, get_range, ends);
}

static void
trim(Call *call, Collection *list, void *arg)
{
	const int64 *ends = arg;
	Ranks kept = ranks_between(list, ends[0], ends[1]);

	collection_remove_at(list, kept.first + kept.count, list->count - kept.first - kept.count);
	collection_remove_at(list, 0, kept.first);
	reply_ok(call->replies);
}

static void
run_ltrim(Call *call)
{
	int64 ends[2];

	if (parse_ends(call, ends))
		members_change(call, COLLECTION_LIST, trim, ends);
}

/* Removes so many members that equal the last argument: from the right if negative, all if 0. */
static void
remove_equal(Call *call, Collection *list, void *arg)
{
	int64 wanted = *(int64 *) arg;
	uint64 most = wanted > 0 ? (uint64) wanted : wanted < 0 ? -(uint64) wanted : PG_UINT64_MAX;
	Span name = span_from(call->args[3]);
	uint32 removed = 0;
	uint32 kept = 0;

	while (kept < list->count && removed < most)
	{
		uint32 rank = wanted < 0 ? list->count - 1 - kept : kept;
		Span own = collection_at(list, rank).name;

		if (own.len != name.len || span_compare(list, own, name) != 0)
			kept++;
		else
		{
			collection_remove_at(list, rank, 1);
			removed++;
		}
	}
	call_charge(call, removed + kept / COMPARISONS_PER_WORK);
	reply_integer(call->replies, removed);
}

static void
run_lrem(Call *call)
{
	int64 wanted;

	if (call_integer(call, call->args[2], &wanted))
		members_change(call, COLLECTION_LIST, remove_equal, &wanted);
}

const Command list_commands[] = {
	{.name = "lpush", run_lpush, -3, KEYS_FIRST, ACL_TO_SET},
	{.name = "rpush", run_rpush, -3, KEYS_FIRST, ACL_TO_SET},
	{.name = "lpop", run_lpop, -2, KEYS_FIRST, ACL_TO_POP},
	{.name = "rpop", run_rpop, -2, KEYS_FIRST, ACL_TO_POP},
	{.name = "llen", run_llen, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "lindex", run_lindex, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "lset", run_lset, 4, KEYS_FIRST, ACL_UPDATE},
	{.name = "lrange", run_lrange, 4, KEYS_FIRST, ACL_SELECT},
	{.name = "ltrim", run_ltrim, 4, KEYS_FIRST, ACL_TO_REMOVE},
	{.name = "lrem", run_lrem, 4, KEYS_FIRST, ACL_TO_REMOVE},
	{0},
};
