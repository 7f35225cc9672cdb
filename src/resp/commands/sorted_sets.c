/*
 * sorted_sets.c
 *		Commands on sorted sets.
 */
#include "postgres.h"

#include <math.h>

#include "resp/commands/families.h"
#include "resp/commands/members.h"

/* The options of ZADD. */
#define ADD_NX 0x01
#define ADD_XX 0x02
#define ADD_GT 0x04
#define ADD_LT 0x08
#define ADD_CH 0x10
#define ADD_INCR 0x20

typedef struct Addition
{
	int options;
	uint32 first;       /* the argument that is the first score */
	double first_score; /* which is mostly the only one */
} Addition;

typedef enum Outcome
{
	OUTCOME_DECLINED,
	OUTCOME_UNCHANGED,
	OUTCOME_UPDATED,
	OUTCOME_ADDED,
} Outcome;

typedef struct Bound
{
	double score;
	bool excluded;
} Bound;

/* Which members a command means, and how it shows them. */
typedef struct Range
{
	bool by_score;
	bool reverse;
	bool with_scores;
	int64 start; /* of a range by rank */
	int64 stop;
	Bound min; /* of a range by score */
	Bound max;
	int64 offset;
	int64 limit; /* negative for none */
} Range;

typedef struct Pop
{
	bool highest;
	int64 count; /* or -1, if none is given */
} Pop;

/* Reads the options after the key, and sets addition->first. */
static void
parse_add_options(const Call *call, Addition *addition)
{
	static const char *const names[] = {"nx", "xx", "gt", "lt", "ch", "incr"};

	addition->options = 0;
	for (addition->first = 2; addition->first < call->count; addition->first++)
	{
		Size bit = 0;

		while (bit < lengthof(names) && !slice_is(call->args[addition->first], names[bit]))
			bit++;
		if (bit == lengthof(names))
			break;
		addition->options |= 1 << bit;
	}
}

/* Gives a member a score as the options allow.  With INCR, *score becomes the sum. */
static Outcome
add_member(Call *call, Collection *zset, int options, Span name, double *score)
{
	Entry member;
	bool found = collection_find(zset, name, &member);
	double old = found ? collection_score(zset, &member) : 0;

	if (options & (found ? ADD_NX : ADD_XX))
		return OUTCOME_DECLINED;
	if (found && (options & ADD_INCR))
		*score += old;
	if (isnan(*score))
	{
		call_fail(call, "ERR resulting score is not a number (NaN)");
		return OUTCOME_DECLINED;
	}
	if (found && (((options & ADD_GT) && *score <= old) || ((options & ADD_LT) && *score >= old)))
		return OUTCOME_DECLINED;
	if (found && *score == old)
		return OUTCOME_UNCHANGED;
	(void) collection_put(zset, name, span_of(score, sizeof(*score)));
	return found ? OUTCOME_UPDATED : OUTCOME_ADDED;
}

static void
add_members(Call *call, Collection *zset, void *arg)
{
	const Addition *addition = arg;
	Outcome least = (addition->options & ADD_CH) ? OUTCOME_UPDATED : OUTCOME_ADDED;
	Outcome outcome = OUTCOME_DECLINED;
	double score = addition->first_score;
	uint32 counted = 0;

	for (uint32 i = addition->first; i < call->count; i += 2)
	{
		if (i > addition->first)
			(void) number_parse_double(call->args[i], &score);
		outcome = add_member(call, zset, addition->options, span_from(call->args[i + 1]), &score);
		counted += outcome >= least;
	}
	if (!(addition->options & ADD_INCR))
		reply_integer(call->replies, counted);
	else if (outcome != OUTCOME_DECLINED)
		reply_double(call->replies, score);
	else
		reply_null(call->replies);
}

static void
add(Call *call, int implied_options)
{
	Addition addition;
	int exclusive;
	uint32 rest;

	parse_add_options(call, &addition);
	addition.options |= implied_options;
	exclusive = addition.options & (ADD_NX | ADD_GT | ADD_LT);
	rest = call->count - addition.first;

	if (rest == 0 || rest % 2 != 0)
		call_fail(call, ERROR_SYNTAX);
	else if ((addition.options & ADD_NX) && (addition.options & ADD_XX))
		call_fail(call, "ERR XX and NX options at the same time are not compatible");
	else if ((exclusive & (exclusive - 1)) != 0)
		call_fail(call, "ERR GT, LT, and/or NX options at the same time are not compatible");
	else if ((addition.options & ADD_INCR) && rest > 2)
		call_fail(call, "ERR INCR option supports a single increment-element pair");

	/* From the last score to the first, which is the one that is kept. */
	for (uint32 i = call->count; i > addition.first && !call->over; i -= 2)
	{
		if (!number_parse_double(call->args[i - 2], &addition.first_score))
			call_fail(call, "ERR value is not a valid float");
	}
	members_change(call, COLLECTION_ZSET, add_members, &addition);
}

/* With INCR it shows a score. */
static AclMode
zadd_needs(const Call *call)
{
	Addition addition;

	parse_add_options(call, &addition);
	return (addition.options & ADD_INCR) ? ACL_TO_CHANGE : ACL_TO_SET;
}

static void
run_zadd(Call *call)
{
	add(call, 0);
}

static void
run_zincrby(Call *call)
{
	add(call, ADD_INCR);
}

static void
run_zrem(Call *call)
{
	members_change(call, COLLECTION_ZSET, members_remove, NULL);
}

static void
run_zcard(Call *call)
{
	members_read(call, COLLECTION_ZSET, members_count, NULL);
}

static void
get_scores(Call *call, Collection *zset, void *arg)
{
	for (uint32 i = 2; i < call->count; i++)
	{
		Entry member;

		if (collection_find(zset, span_from(call->args[i]), &member))
			reply_double(call->replies, collection_score(zset, &member));
		else
			reply_null(call->replies);
	}
}

static void
run_zscore(Call *call)
{
	members_read(call, COLLECTION_ZSET, get_scores, NULL);
}

static void
get_score_array(Call *call, Collection *zset, void *arg)
{
	reply_array(call->replies, call->count - 2);
	get_scores(call, zset, arg);
}

static void
run_zmscore(Call *call)
{
	call_charge(call, call->count);
	members_read(call, COLLECTION_ZSET, get_score_array, NULL);
}

static void
get_rank(Call *call, Collection *zset, void *reverse)
{
	Entry member;

	if (!collection_find(zset, span_from(call->args[2]), &member))
		reply_null(call->replies);
	else if (*(bool *) reverse)
		reply_integer(call->replies, zset->count - 1 - collection_rank(zset, &member));
	else
		reply_integer(call->replies, collection_rank(zset, &member));
}

static void
run_zrank(Call *call)
{
	members_read(call, COLLECTION_ZSET, get_rank, &(bool){false});
}

static void
run_zrevrank(Call *call)
{
	members_read(call, COLLECTION_ZSET, get_rank, &(bool){true});
}

static bool
parse_bound(Slice text, Bound *bound)
{
	bound->excluded = text.len > 0 && text.data[0] == '(';
	return number_parse_bound((Slice){text.data + bound->excluded, text.len - bound->excluded},
							  &bound->score);
}

/* Reads the two arguments after the key.  If they are no range, fails the call. */
static bool
parse_ends(Call *call, Range *range)
{
	if (!range->by_score)
		return call_integer(call, call->args[2], &range->start) &&
			   call_integer(call, call->args[3], &range->stop);
	if (!parse_bound(call->args[range->reverse ? 3 : 2], &range->min) ||
		!parse_bound(call->args[range->reverse ? 2 : 3], &range->max))
		call_fail(call, "ERR min or max is not a float");
	return !call->over;
}

/* The ranks of a range's members, from the lowest whichever way the range goes. */
static Ranks
find_range(Collection *zset, const Range *range)
{
	uint32 low;
	uint32 high;
	uint32 count;

	if (!range->by_score)
	{
		Ranks ranks = ranks_between(zset, range->start, range->stop);

		return range->reverse ? (Ranks){zset->count - ranks.first - ranks.count, ranks.count}
							  : ranks;
	}
	low = collection_count_below(zset, range->min.score, range->min.excluded);
	high = collection_count_below(zset, range->max.score, !range->max.excluded);
	if (range->offset < 0 || range->offset >= (int64) high - low)
		return (Ranks){0};
	count = high - low - (uint32) range->offset;
	if (range->limit >= 0)
		count = (uint32) Min(range->limit, count);
	return (Ranks){range->reverse ? high - (uint32) range->offset - count
								  : low + (uint32) range->offset,
				   count};
}

/* Replies with an array of members, each followed by its score or in a pair with it. */
static void
reply_scored(Call *call, Collection *zset, Ranks ranks, bool in_pairs, bool reverse)
{
	reply_array(call->replies, in_pairs ? ranks.count : 2 * (int64) ranks.count);
	members_reply(call, zset, ranks,
				  WITH_NAMES | WITH_VALUES | (in_pairs ? IN_PAIRS : 0) |
					  (reverse ? IN_REVERSE : 0));
}

static void
get_range(Call *call, Collection *zset, void *arg)
{
	const Range *range = arg;
	Ranks ranks = find_range(zset, range);

	if (range->with_scores)
	{
		reply_scored(call, zset, ranks, call->replies->resp3, range->reverse);
		return;
	}
	reply_array(call->replies, ranks.count);
	members_reply(call, zset, ranks, WITH_NAMES | (range->reverse ? IN_REVERSE : 0));
}

/* Only ZRANGE itself "chooses" its order and its kind of range, by options. */
static void
list_range(Call *call, Range range, bool chooses)
{
	range.limit = -1;
	for (uint32 i = 4; i < call->count && !call->over; i++)
	{
		Slice option = call->args[i];

		if (slice_is(option, "withscores"))
			range.with_scores = true;
		else if (slice_is(option, "limit") && i + 2 < call->count)
		{
			if (call_integer(call, call->args[i + 1], &range.offset))
				(void) call_integer(call, call->args[i + 2], &range.limit);
			i += 2;
		}
		else if (chooses && !range.reverse && slice_is(option, "rev"))
			range.reverse = true;
		else if (chooses && !range.by_score && slice_is(option, "byscore"))
			range.by_score = true;
		else if (chooses && !range.by_score && slice_is(option, "bylex"))
			call_fail(call, "ERR syntax error, BYLEX is not supported: use ranks or BYSCORE");
		else
			call_fail(call, ERROR_SYNTAX);
	}
	if (range.limit != -1 && !range.by_score)
		call_fail(call, "ERR syntax error, LIMIT is only supported in combination with either "
						"BYSCORE or BYLEX");
	if (!call->over && parse_ends(call, &range))
		members_read(call, COLLECTION_ZSET, get_range, &range);
}

static void
run_zrange(Call *call)
{
	list_range(call, (Range){0}, true);
}

static void
run_zrevrange(Call *call)
{
	list_range(call, (Range){.reverse = true}, false);
}

static void
run_zrangebyscore(Call *call)
{
	list_range(call, (Range){.by_score = true}, false);
}

static void
run_zrevrangebyscore(Call *call)
{
	list_range(call, (Range){.by_score = true, .reverse = true}, false);
}

static void
count_range(Call *call, Collection *zset, void *range)
{
	reply_integer(call->replies, find_range(zset, range).count);
}

static void
run_zcount(Call *call)
{
	Range range = {.by_score = true, .limit = -1};

	if (parse_ends(call, &range))
		members_read(call, COLLECTION_ZSET, count_range, &range);
}

static void
remove_ranks(Call *call, Collection *zset, void *range)
{
	Ranks ranks = find_range(zset, range);

	collection_remove_at(zset, ranks.first, ranks.count);
	call_charge(call, ranks.count);
	reply_integer(call->replies, ranks.count);
}

static void
remove_range(Call *call, bool by_score)
{
	Range range = {.by_score = by_score, .limit = -1};

	if (parse_ends(call, &range))
		members_change(call, COLLECTION_ZSET, remove_ranks, &range);
}

static void
run_zremrangebyscore(Call *call)
{
	remove_range(call, true);
}

static void
run_zremrangebyrank(Call *call)
{
	remove_range(call, false);
}

static void
pop_members(Call *call, Collection *zset, void *arg)
{
	const Pop *pop = arg;
	uint32 count = (uint32) Min(pop->count < 0 ? 1 : pop->count, zset->count);
	Ranks ranks = {pop->highest ? zset->count - count : 0, count};

	reply_scored(call, zset, ranks, call->replies->resp3 && pop->count >= 0, pop->highest);
	collection_remove_at(zset, ranks.first, ranks.count);
}

static void
pop_end(Call *call, bool highest)
{
	Pop pop = {highest, -1};

	if (call->count > 3)
		call_fail(call, ERROR_SYNTAX);
	else if (call->count == 2 || call_count(call, call->args[2], &pop.count))
		members_pop(call, COLLECTION_ZSET, pop_members, &pop);
}

static void
run_zpopmin(Call *call)
{
	pop_end(call, false);
}

static void
run_zpopmax(Call *call)
{
	pop_end(call, true);
}

static void
run_zscan(Call *call)
{
	members_scan(call, COLLECTION_ZSET);
}

const Command sorted_set_commands[] = {
	{.name = "zadd", run_zadd, -4, KEYS_FIRST, ACL_TO_SET, .needs_with_options = zadd_needs},
	{.name = "zincrby", run_zincrby, 4, KEYS_FIRST, ACL_TO_CHANGE},
	{.name = "zrem", run_zrem, -3, KEYS_FIRST, ACL_TO_REMOVE},
	{.name = "zcard", run_zcard, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "zcount", run_zcount, 4, KEYS_FIRST, ACL_SELECT},
	{.name = "zscore", run_zscore, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "zmscore", run_zmscore, -3, KEYS_FIRST, ACL_SELECT},
	{.name = "zrank", run_zrank, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "zrevrank", run_zrevrank, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "zrange", run_zrange, -4, KEYS_FIRST, ACL_SELECT},
	{.name = "zrevrange", run_zrevrange, -4, KEYS_FIRST, ACL_SELECT},
	{.name = "zrangebyscore", run_zrangebyscore, -4, KEYS_FIRST, ACL_SELECT},
	{.name = "zrevrangebyscore", run_zrevrangebyscore, -4, KEYS_FIRST, ACL_SELECT},
	{.name = "zremrangebyscore", run_zremrangebyscore, 4, KEYS_FIRST, ACL_TO_REMOVE},
	{.name = "zremrangebyrank", run_zremrangebyrank, 4, KEYS_FIRST, ACL_TO_REMOVE},
	{.name = "zpopmin", run_zpopmin, -2, KEYS_FIRST, ACL_TO_POP},
	{.name = "zpopmax", run_zpopmax, -2, KEYS_FIRST, ACL_TO_POP},
	{.name = "zscan", run_zscan, -3, KEYS_FIRST, ACL_SELECT},
	{0},
};
