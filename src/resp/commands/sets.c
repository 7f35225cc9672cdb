/*
 * sets.c
 *		Commands on sets.
 *
 * No process holds the locks of two shards.  So a command on several sets visits them in turn, and
 * carries members from one to the next in a buffer.  The command lock keeps other clients out.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "port/pg_bitutils.h"

#include "resp/commands/families.h"
#include "resp/commands/members.h"

#define SHUFFLE_ROUNDS 4

#define ACL_TO_MOVE (ACL_TO_CHANGE | ACL_DELETE)

typedef enum Operator
{
	SET_UNION,
	SET_INTERSECTION,
	SET_DIFFERENCE,
} Operator;

/* The result of an operator so far. */
typedef struct Combination
{
	Operator op;
	ByteBuffer gathered; /* by members_gather() */
	ByteBuffer list;     /* a Slice into that for each member of the result */
	Slice *members;
	Size count;
	Size kept; /* of those, by the last filter() */
} Combination;

/* A random order of the numbers below "count", which takes no memory. */
typedef struct Shuffle
{
	uint32 count;
	uint32 start;
	int bits;
	uint64 keys[SHUFFLE_ROUNDS];
} Shuffle;

static void
add_members(Call *call, Collection *set, void *arg)
{
	uint32 before = set->count;

	for (uint32 i = 2; i < call->count; i++)
		(void) collection_put(set, span_from(call->args[i]), span_of("", 0));
	reply_integer(call->replies, set->count - before);
}

static void
run_sadd(Call *call)
{
	members_change(call, COLLECTION_SET, add_members, NULL);
}

static void
run_srem(Call *call)
{
	members_change(call, COLLECTION_SET, members_remove, NULL);
}

static void
get_all(Call *call, Collection *set, void *arg)
{
	reply_set(call->replies, set->count);
	members_reply(call, set, (Ranks){0, set->count}, WITH_NAMES);
}

static void
run_smembers(Call *call)
{
	members_read(call, COLLECTION_SET, get_all, NULL);
}

static void
run_sismember(Call *call)
{
	members_read(call, COLLECTION_SET, members_have, NULL);
}

static void
have_each(Call *call, Collection *set, void *arg)
{
	reply_array(call->replies, call->count - 2);
	members_have(call, set, arg);
}

static void
run_smismember(Call *call)
{
	call_charge(call, call->count);
	members_read(call, COLLECTION_SET, have_each, NULL);
}

static void
run_scard(Call *call)
{
	members_read(call, COLLECTION_SET, members_count, NULL);
}

static void
run_sscan(Call *call)
{
	members_scan(call, COLLECTION_SET);
}

static uint32
random_rank(const Collection *set)
{
	return (uint32) pg_prng_uint64_range(&pg_global_prng_state, 0, set->count - 1);
}

static void
reply_rank(Call *call, Collection *set, uint32 rank)
{
	members_reply_span(call, set, collection_at(set, rank).name);
}

/* Pops so many members, or with -1 one that is not in a set. */
static void
pop_members(Call *call, Collection *set, void *arg)
{
	int64 count = *(int64 *) arg;

	if (count >= set->count)
	{
		get_all(call, set, NULL);
		collection_remove_at(set, 0, set->count);
		return;
	}
	if (count >= 0)
		reply_set(call->replies, count);
	else if (set->count == 0)
		reply_null(call->replies);
	for (int64 left = count < 0 ? Min(set->count, 1) : count; left > 0; left--)
	{
		uint32 rank = random_rank(set);

		reply_rank(call, set, rank);
		collection_remove_at(set, rank, 1);
	}
}

static void
run_spop(Call *call)
{
	int64 count = -1;

	if (call->count > 3)
		call_fail(call, ERROR_SYNTAX);
	else if (call->count == 2 || call_count(call, call->args[2], &count))
		members_pop(call, COLLECTION_SET, pop_members, &count);
}

static Shuffle
shuffle_ranks(const Collection *set)
{
	Shuffle shuffle = {set->count, random_rank(set), pg_leftmost_one_pos32(set->count) + 1, {0}};

	for (int round = 0; round < SHUFFLE_ROUNDS; round++)
		shuffle.keys[round] = pg_prng_uint64(&pg_global_prng_state);
	return shuffle;
}

/*
 * Each round maps the numbers of so many bits one to one.  A result that is too high is mapped on
 * until it is not, which is one to one too.  The random start makes every rank as likely.
 */
static uint32
shuffled(const Shuffle *shuffle, uint64 number)
{
	uint64 mask = (UINT64CONST(1) << shuffle->bits) - 1;

	do
	{
		for (int round = 0; round < SHUFFLE_ROUNDS; round++)
		{
			number = (number * (shuffle->keys[round] | 1) + (shuffle->keys[round] >> 32)) & mask;
			number ^= number >> (shuffle->bits + 1) / 2;
		}
	} while (number >= shuffle->count);
	return (uint32) ((number + shuffle->start) % shuffle->count);
}

static void
pick_one(Call *call, Collection *set, void *arg)
{
	if (set->count > 0)
		reply_rank(call, set, random_rank(set));
	else
		reply_null(call->replies);
}

/* Picks up to so many different members, or if that is negative exactly so many, with repeats. */
static void
pick_several(Call *call, Collection *set, void *arg)
{
	int64 wanted = *(int64 *) arg;
	int64 count = set->count == 0 ? 0 : wanted < 0 ? -wanted : Min(wanted, set->count);
	Shuffle shuffle = count > 0 ? shuffle_ranks(set) : (Shuffle){0};

	reply_array(call->replies, count);
	for (int64 i = 0; i < count && !call->replies->buffer.refused; i++)
		reply_rank(call, set, wanted < 0 ? random_rank(set) : shuffled(&shuffle, i));
}

static void
run_srandmember(Call *call)
{
	const int64 most_repeats = (int64) (buffer_budget.each / strlen("$0\r\n\r\n"));
	int64 count;

	if (call->count == 2)
		members_read(call, COLLECTION_SET, pick_one, NULL);
	else if (call->count > 3)
		call_fail(call, ERROR_SYNTAX);
	else if (!call_integer(call, call->args[2], &count))
		return;
	else if (count == PG_INT64_MIN)
		call_fail(call, "ERR value is out of range, value must between %lld and %lld",
				  (long long) -PG_INT64_MAX, (long long) PG_INT64_MAX);
	else if (count < -most_repeats)
		call_fail(call, "ERR value is out of range: no reply can hold so many members");
	else
		members_read(call, COLLECTION_SET, pick_several, &count);
}

/* Runs an action on the set that an argument names.  Returns false if the call is over. */
static bool
visit_set(Call *call, uint32 argument, Visit visit)
{
	MapKey key;

	item_key(call->args[argument], &key);
	visit.key = &key;
	visit.kind = COLLECTION_SET;
	visit.flags |= visit.access == ACCESS_READ ? READ_FOR_CLIENT : 0;
	return members_visit(call, &visit);
}

static void
note_count(Call *call, Collection *set, void *count)
{
	*(uint32 *) count = set->count;
}

/* What SMOVE finds in its source. */
typedef struct Source
{
	bool exists;
	bool has_member;
} Source;

static void
note_member(Call *call, Collection *set, void *arg)
{
	Entry member;

	*(Source *) arg =
		(Source){set->count > 0, collection_find(set, span_from(call->args[3]), &member)};
}

static void
receive_member(Call *call, Collection *set, void *source)
{
	if (((Source *) source)->has_member)
		(void) collection_put(set, span_from(call->args[3]), span_of("", 0));
}

static void
give_up_member(Call *call, Collection *set, void *arg)
{
	(void) collection_remove(set, span_from(call->args[3]));
}

/* Only the adding can lack room, so it comes first. */
static void
run_smove(Call *call)
{
	Source source = {0};

	if (visit_set(call, 1, (Visit){.action = note_member, .arg = &source}) && source.exists &&
		!slice_equal(call->args[1], call->args[2]) &&
		visit_set(call, 2,
				  (Visit){.access = ACCESS_CHANGE, .action = receive_member, .arg = &source}) &&
		source.has_member)
		(void) visit_set(call, 1, (Visit){.access = ACCESS_CHANGE, .action = give_up_member});
	reply_integer(call->replies, source.has_member);
}

static void
gather_all(Call *call, Collection *set, void *arg)
{
	ByteBuffer *gathered = &((Combination *) arg)->gathered;

	for (uint32 rank = 0; rank < set->count && !gathered->refused; rank++)
		members_gather(gathered, set, collection_at(set, rank).name);
}

static void
gather_set(Call *call, uint32 argument, Combination *result)
{
	(void) visit_set(
		call, argument,
		(Visit){
			.flags = READ_USE, .gathers = &result->gathered, .action = gather_all, .arg = result});
}

/* Makes all that has been gathered the result. */
static void
list_gathered(Call *call, Combination *result)
{
	for (Slice unread = buffer_bytes(&result->gathered); unread.len > 0 && !call->over;)
	{
		Slice member = members_take(&unread);

		buffer_append(&result->list, &member, sizeof(member));
		if (result->list.refused)
			call_fail(call, "OOM the members do not fit in partmap.resp_buffer_memory");
	}
	result->members = (Slice *) result->list.data;
	result->count = buffer_length(&result->list) / sizeof(Slice);
	call_charge(call, result->count);
}

static int
compare_members(const void *left, const void *right)
{
	const Slice *one = left;
	const Slice *other = right;

	if (one->len != other->len)
		return one->len < other->len ? -1 : 1;
	return memcmp(one->data, other->data, one->len);
}

static void
drop_repeats(Combination *result)
{
	Size kept = 0;

	if (result->count > 1)
		qsort(result->members, result->count, sizeof(Slice), compare_members);
	for (Size i = 0; i < result->count; i++)
	{
		if (kept == 0 || !slice_equal(result->members[kept - 1], result->members[i]))
			result->members[kept++] = result->members[i];
	}
	result->count = kept;
}

/* Brings those members to the front that the set has, or for a difference lacks. */
static void
filter(Call *call, Collection *set, void *arg)
{
	Combination *result = arg;

	result->kept = 0;
	for (Size i = 0; i < result->count; i++)
	{
		Slice name = result->members[i];
		Entry member;

		if (collection_find(set, span_from(name), &member) == (result->op == SET_INTERSECTION))
		{
			result->members[i] = result->members[result->kept];
			result->members[result->kept++] = name;
		}
	}
	call_charge(call, result->count);
}

/* The argument, from this one on, that names the set with the fewest members. */
static uint32
find_smallest(Call *call, uint32 first)
{
	uint32 smallest = first;
	uint32 fewest = PG_UINT32_MAX;

	for (uint32 i = first, count = 0; i < call->count; i++)
	{
		if (visit_set(call, i, (Visit){.action = note_count, .arg = &count}) && count < fewest)
		{
			smallest = i;
			fewest = count;
		}
	}
	return smallest;
}

/* Applies the operator to the sets from this argument on.  It may end the call. */
static void
combine(Call *call, uint32 first, Combination *result)
{
	uint32 base = result->op == SET_INTERSECTION ? find_smallest(call, first) : first;

	for (uint32 i = base; i < (result->op == SET_UNION ? call->count : base + 1); i++)
		gather_set(call, i, result);
	list_gathered(call, result);
	if (result->op == SET_UNION)
	{
		drop_repeats(result);
		return;
	}
	for (uint32 i = first; i < call->count; i++)
	{
		if (i != base &&
			visit_set(call, i, (Visit){.flags = READ_USE, .action = filter, .arg = result}))
			result->count = result->kept;
	}
}

static void
store_members(Call *call, Collection *set, void *arg)
{
	const Combination *result = arg;

	for (Size i = 0; i < result->count; i++)
		(void) collection_put(set, span_from(result->members[i]), span_of("", 0));
	reply_integer(call->replies, set->count);
}

static void
run_operator(Call *call, Operator op, bool stores)
{
	Combination result = {.op = op};

	combine(call, stores ? 2 : 1, &result);
	if (stores)
		(void) visit_set(
			call, 1, (Visit){.access = ACCESS_REPLACE, .action = store_members, .arg = &result});
	else if (!call->over)
	{
		reply_set(call->replies, (int64) result.count);
		for (Size i = 0; i < result.count; i++)
			reply_bulk(call->replies, result.members[i]);
	}
	buffer_free(&result.gathered);
	buffer_free(&result.list);
}

static void
run_sunion(Call *call)
{
	run_operator(call, SET_UNION, false);
}

static void
run_sinter(Call *call)
{
	run_operator(call, SET_INTERSECTION, false);
}

static void
run_sdiff(Call *call)
{
	run_operator(call, SET_DIFFERENCE, false);
}

static void
run_sunionstore(Call *call)
{
	run_operator(call, SET_UNION, true);
}

static void
run_sinterstore(Call *call)
{
	run_operator(call, SET_INTERSECTION, true);
}

static void
run_sdiffstore(Call *call)
{
	run_operator(call, SET_DIFFERENCE, true);
}

const Command set_commands[] = {
	{.name = "sadd", run_sadd, -3, KEYS_FIRST, ACL_TO_SET},
	{.name = "srem", run_srem, -3, KEYS_FIRST, ACL_TO_REMOVE},
	{.name = "smembers", run_smembers, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "sismember", run_sismember, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "smismember", run_smismember, -3, KEYS_FIRST, ACL_SELECT},
	{.name = "scard", run_scard, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "sscan", run_sscan, -3, KEYS_FIRST, ACL_SELECT},
	{.name = "spop", run_spop, -2, KEYS_FIRST, ACL_TO_POP},
	{.name = "srandmember", run_srandmember, -2, KEYS_FIRST, ACL_SELECT},
	{.name = "smove", run_smove, 4, KEYS_TWO, ACL_TO_MOVE},
	{.name = "sunion", run_sunion, -2, KEYS_ALL, ACL_SELECT},
	{.name = "sinter", run_sinter, -2, KEYS_ALL, ACL_SELECT},
	{.name = "sdiff", run_sdiff, -2, KEYS_ALL, ACL_SELECT},
	{.name = "sunionstore", run_sunionstore, -3, KEYS_ALL, ACL_TO_MOVE},
	{.name = "sinterstore", run_sinterstore, -3, KEYS_ALL, ACL_TO_MOVE},
	{.name = "sdiffstore", run_sdiffstore, -3, KEYS_ALL, ACL_TO_MOVE},
	{0},
};
