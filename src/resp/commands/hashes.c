/*
 * hashes.c
 *		Commands on hashes.
 */
#include "postgres.h"

#include <math.h>

#include "common/int.h"

#include "resp/commands/families.h"
#include "resp/commands/members.h"

/* Sets the fields, and returns how many are new. */
static uint32
put_fields(const Call *call, Collection *hash)
{
	uint32 added = 0;

	for (uint32 i = 2; i < call->count; i += 2)
		added += collection_put(hash, span_from(call->args[i]), span_from(call->args[i + 1]));
	return added;
}

static void
set_and_count(Call *call, Collection *hash, void *arg)
{
	reply_integer(call->replies, put_fields(call, hash));
}

static void
set_and_agree(Call *call, Collection *hash, void *arg)
{
	(void) put_fields(call, hash);
	reply_ok(call->replies);
}

static void
set_if_absent(Call *call, Collection *hash, void *arg)
{
	Entry field;

	reply_integer(call->replies, collection_find(hash, span_from(call->args[2]), &field)
									 ? 0
									 : put_fields(call, hash));
}

static void
set_pairs(Call *call, MembersAction action)
{
	if (call->count % 2 == 0)
		members_change(call, COLLECTION_HASH, action, NULL);
	else
		call_fail_arity(call);
}

static void
run_hset(Call *call)
{
	set_pairs(call, set_and_count);
}

static void
run_hmset(Call *call)
{
	set_pairs(call, set_and_agree);
}

static void
run_hsetnx(Call *call)
{
	set_pairs(call, set_if_absent);
}

static void
get_fields(Call *call, Collection *hash, void *arg)
{
	for (uint32 i = 2; i < call->count && !call->replies->buffer.refused; i++)
	{
		Entry field;

		if (collection_find(hash, span_from(call->args[i]), &field))
			members_reply_span(call, hash, field.value);
		else
			reply_null(call->replies);
	}
}

static void
run_hget(Call *call)
{
	members_read(call, COLLECTION_HASH, get_fields, NULL);
}

static void
get_array(Call *call, Collection *hash, void *arg)
{
	reply_array(call->replies, call->count - 2);
	get_fields(call, hash, arg);
}

static void
run_hmget(Call *call)
{
	call_charge(call, call->count);
	members_read(call, COLLECTION_HASH, get_array, NULL);
}

static void
get_all(Call *call, Collection *hash, void *arg)
{
	int flags = *(int *) arg;

	if (flags == (WITH_NAMES | WITH_VALUES))
		reply_map(call->replies, hash->count);
	else
		reply_array(call->replies, hash->count);
	members_reply(call, hash, (Ranks){0, hash->count}, flags);
}

static void
run_hgetall(Call *call)
{
	members_read(call, COLLECTION_HASH, get_all, &(int){WITH_NAMES | WITH_VALUES});
}

static void
run_hkeys(Call *call)
{
	members_read(call, COLLECTION_HASH, get_all, &(int){WITH_NAMES});
}

static void
run_hvals(Call *call)
{
	members_read(call, COLLECTION_HASH, get_all, &(int){WITH_VALUES});
}

static void
run_hdel(Call *call)
{
	members_change(call, COLLECTION_HASH, members_remove, NULL);
}

static void
run_hexists(Call *call)
{
	members_read(call, COLLECTION_HASH, members_have, NULL);
}

static void
run_hlen(Call *call)
{
	members_read(call, COLLECTION_HASH, members_count, NULL);
}

static void
get_length(Call *call, Collection *hash, void *arg)
{
	Entry field;

	reply_integer(call->replies,
				  collection_find(hash, span_from(call->args[2]), &field) ? field.value.len : 0);
}

static void
run_hstrlen(Call *call)
{
	members_read(call, COLLECTION_HASH, get_length, NULL);
}

/* The value of the call's field, copied to "text".  It is 0 if absent, and empty if too long. */
static Slice
get_number(const Call *call, Collection *hash, char *text, Size capacity)
{
	Entry field;

	if (!collection_find(hash, span_from(call->args[2]), &field))
		return slice_of("0");
	if (field.value.len > capacity)
		return slice_of("");
	span_copy(hash, field.value, text);
	return (Slice){text, field.value.len};
}

static void
add_integer(Call *call, Collection *hash, void *delta)
{
	char text[NUMBER_MAX_INTEGER];
	int64_t number;
	int64 sum;

	if (!number_parse(get_number(call, hash, text, sizeof(text)), &number))
		call_fail(call, "ERR hash value is not an integer");
	else if (pg_add_s64_overflow(number, *(int64 *) delta, &sum))
		call_fail(call, "ERR increment or decrement would overflow");
	else
	{
		(void) collection_put(hash, span_from(call->args[2]),
							  span_of(text, number_print(sum, text)));
		reply_integer(call->replies, sum);
	}
}

static void
run_hincrby(Call *call)
{
	int64 delta;

	if (call_integer(call, call->args[3], &delta))
		members_change(call, COLLECTION_HASH, add_integer, &delta);
}

static void
add_float(Call *call, Collection *hash, void *delta)
{
	char text[NUMBER_MAX_FLOAT];
	long double number;

	if (!number_parse_float(get_number(call, hash, text, sizeof(text)), &number))
		call_fail(call, "ERR hash value is not a float");
	else if (!isfinite(number + *(long double *) delta))
		call_fail(call, "ERR increment would produce NaN or Infinity");
	else
	{
		Slice sum = {text, number_print_float(number + *(long double *) delta, text)};

		call_charge(call, 2 * WORK_TO_FORMAT + sum.len);
		(void) collection_put(hash, span_from(call->args[2]), span_from(sum));
		reply_bulk(call->replies, sum);
	}
}

static void
run_hincrbyfloat(Call *call)
{
	long double delta;

	if (!number_parse_float(call->args[3], &delta))
		call_fail(call, "ERR value is not a valid float");
	else if (!isfinite(delta))
		call_fail(call, "ERR value is NaN or Infinity");
	else
		members_change(call, COLLECTION_HASH, add_float, &delta);
}

static void
run_hscan(Call *call)
{
	members_scan(call, COLLECTION_HASH);
}

const Command hash_commands[] = {
	{.name = "hset", run_hset, -4, KEYS_FIRST, ACL_TO_SET},
	{.name = "hmset", run_hmset, -4, KEYS_FIRST, ACL_TO_SET},
	{.name = "hsetnx", run_hsetnx, 4, KEYS_FIRST, ACL_TO_SET},
	{.name = "hget", run_hget, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "hmget", run_hmget, -3, KEYS_FIRST, ACL_SELECT},
	{.name = "hgetall", run_hgetall, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "hkeys", run_hkeys, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "hvals", run_hvals, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "hdel", run_hdel, -3, KEYS_FIRST, ACL_TO_REMOVE},
	{.name = "hexists", run_hexists, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "hlen", run_hlen, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "hstrlen", run_hstrlen, 3, KEYS_FIRST, ACL_SELECT},
	{.name = "hincrby", run_hincrby, 4, KEYS_FIRST, ACL_TO_CHANGE},
	{.name = "hincrbyfloat", run_hincrbyfloat, 4, KEYS_FIRST, ACL_TO_CHANGE},
	{.name = "hscan", run_hscan, -3, KEYS_FIRST, ACL_SELECT},
	{0},
};
