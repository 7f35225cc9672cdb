/*
 * strings.c
 *		Commands on one key's value.
 */
#include "postgres.h"

#include <math.h>

#include "ops/counter.h"
#include "ops/watch.h"
#include "resp/commands/families.h"
#include "resp/commands/ttl.h"

typedef enum LifetimeOption
{
	LIFETIME_DEFAULT,
	LIFETIME_GIVEN,
	LIFETIME_KEEP,
	LIFETIME_PERSIST,
} LifetimeOption;

/* The options of SET and of GETEX. */
typedef struct Options
{
	WriteCondition condition;
	bool get;
	LifetimeOption lifetime;
	TimeForm form;
	Slice time;
} Options;

static bool
parse_time_option(Slice option, TimeForm *form)
{
	static const char *const names[] = {
		[TIME_MS] = "px", [TIME_SECONDS] = "ex", [TIME_AT_MS] = "pxat", [TIME_AT_SECONDS] = "exat"};

	for (*form = TIME_MS; *form <= TIME_AT_SECONDS; (*form)++)
	{
		if (slice_is(option, names[*form]))
			return true;
	}
	return false;
}

/* An option may be repeated, but not contradicted.  False for bad syntax. */
static bool
parse_options(const Call *call, bool of_set, Options *options)
{
	*options = (Options){.condition = WRITE_ALWAYS};
	for (uint32 i = of_set ? 3 : 2; i < call->count; i++)
	{
		Slice option = call->args[i];
		LifetimeOption plain = of_set ? LIFETIME_KEEP : LIFETIME_PERSIST;
		TimeForm form;

		if (parse_time_option(option, &form) && i + 1 < call->count &&
			(options->lifetime == LIFETIME_DEFAULT ||
			 (options->lifetime == LIFETIME_GIVEN && options->form == form)))
		{
			options->lifetime = LIFETIME_GIVEN;
			options->form = form;
			options->time = call->args[++i];
		}
		else if (slice_is(option, of_set ? "keepttl" : "persist") &&
				 options->lifetime != LIFETIME_GIVEN)
			options->lifetime = plain;
		else if (of_set && slice_is(option, "nx") && options->condition != WRITE_IF_PRESENT)
			options->condition = WRITE_IF_ABSENT;
		else if (of_set && slice_is(option, "xx") && options->condition != WRITE_IF_ABSENT)
			options->condition = WRITE_IF_PRESENT;
		else if (of_set && slice_is(option, "get"))
			options->get = true;
		else
			return false;
	}
	return true;
}

static void
reply_item(Call *call, const Item *item)
{
	if (item_is_visible(item))
		reply_bulk(call->replies, item->value);
	else
		reply_null(call->replies);
}

static void
run_get(Call *call)
{
	item_reply(call, call->key);
}

/* For a SET that must see the old item, or whose deadline is past.  Returns whether it applied. */
static bool
exchange(Call *call, const Options *options, StoreWrite write, bool is_past, Item *old)
{
	do
	{
		*old = item_read(call, call->key, options->get ? READ_FOR_CLIENT : READ_NO_VALUE);

		/* A null would tell the client that NX has stored its value, or that XX has not. */
		if (old->hidden && options->condition != WRITE_ALWAYS)
		{
			call_fail(call, "TRYAGAIN a commit that may invalidate this key is under way");
			return false;
		}
		if (options->condition == (old->present ? WRITE_IF_ABSENT : WRITE_IF_PRESENT))
			return false;
		if (is_past && !old->present)
		{
			(void) ITEM_RUN(call, op_disturb_watch, call->key);
			return true;
		}
		if (is_past ? item_delete_unchanged(call, call->key, old)
					: item_replace(call, call->key, old, write))
			return true;
	} while (!call->over);
	return false;
}

static void
set(Call *call, Slice value, const Options *options)
{
	StoreWrite write = item_plain_write(call, value);
	Expiry expiry = {0};
	Item old;
	bool applied;

	if (options->lifetime == LIFETIME_GIVEN)
	{
		if (!ttl_parse(call, options->time, options->form, true, &expiry))
			return;
		write.lifetime = expiry.lifetime;
		write.deadline = expiry.deadline;
	}
	write.keep_lifetime = options->lifetime == LIFETIME_KEEP;
	write.condition = options->condition;
	if (!item_can_store(call, call->key, value))
		return;

	applied = options->get || expiry.is_past ? exchange(call, options, write, expiry.is_past, &old)
											 : item_write(call, call->key, &write);
	if (options->get)
		reply_item(call, &old);
	else if (applied)
		reply_ok(call->replies);
	else
		reply_null(call->replies);
}

/* As pm_set(), pm_add() or pm_replace(). */
static AclMode
set_needs(const Call *call)
{
	Options options;

	if (likely(call->count == 3) || !parse_options(call, true, &options))
		return ACL_TO_SET;
	return (options.condition != WRITE_IF_PRESENT ? ACL_INSERT : 0) |
		   (options.condition != WRITE_IF_ABSENT ? ACL_UPDATE : 0) | (options.get ? ACL_SELECT : 0);
}

static void
run_set(Call *call)
{
	Options options;

	if (parse_options(call, true, &options))
		set(call, call->args[2], &options);
	else
		call_fail(call, ERROR_SYNTAX);
}

static void
run_setnx(Call *call)
{
	StoreWrite write = item_plain_write(call, call->args[2]);

	write.condition = WRITE_IF_ABSENT;
	if (item_can_store(call, call->key, call->args[2]))
		reply_integer(call->replies, item_write(call, call->key, &write));
}

static void
run_setex(Call *call)
{
	set(call, call->args[3],
		&(Options){.lifetime = LIFETIME_GIVEN, .form = TIME_SECONDS, .time = call->args[2]});
}

static void
run_psetex(Call *call)
{
	set(call, call->args[3],
		&(Options){.lifetime = LIFETIME_GIVEN, .form = TIME_MS, .time = call->args[2]});
}

static void
run_getset(Call *call)
{
	set(call, call->args[2], &(Options){.get = true});
}

static AclMode
getex_needs(const Call *call)
{
	return call->count > 2 ? ACL_SELECT | ACL_UPDATE : ACL_SELECT;
}

static void
run_getex(Call *call)
{
	Options options;
	Expiry expiry = {0};
	Item item;

	if (!parse_options(call, false, &options))
		call_fail(call, ERROR_SYNTAX);

	/* As in Redis, a bad time is no error for an absent key. */
	do
		item = item_read(call, call->key, READ_FOR_CLIENT | READ_USE);
	while (item_is_visible(&item) && options.lifetime != LIFETIME_DEFAULT &&
		   (options.lifetime == LIFETIME_PERSIST ||
			ttl_parse(call, options.time, options.form, true, &expiry)) &&
		   !ttl_change_unchanged(call, &item, expiry));
	reply_item(call, &item);
}

static void
run_getdel(Call *call)
{
	Item item;

	do
		item = item_read(call, call->key, READ_FOR_CLIENT);
	while (item_is_visible(&item) && !item_delete_unchanged(call, call->key, &item));
	reply_item(call, &item);
}

static void
run_strlen(Call *call)
{
	Item item = item_read(call, call->key, READ_FOR_CLIENT | READ_NO_VALUE);

	if (item_is_visible(&item) && item.info.collection)
		call_fail(call, ERROR_WRONG_TYPE);
	reply_integer(call->replies, item_is_visible(&item) ? item.info.value_len : 0);
}

/* Stores a value that was made from the old one, which keeps its deadline. */
static bool
update(Call *call, const Item *old, Slice value)
{
	StoreWrite write = item_plain_write(call, value);

	write.keep_lifetime = true;
	return item_can_store(call, call->key, value) && item_replace(call, call->key, old, write);
}

static void
run_append(Call *call)
{
	Item old;
	Slice value;

	do
	{
		old = item_read(call, call->key, 0);
		value = item_append(call, &old, call->args[2]);
	} while (!update(call, &old, value) && !call->over);
	reply_integer(call->replies, (int64) value.len);
}

static void
increment(Call *call, int64 delta)
{
	Increment sum = {.form = COUNTER_DIGITS,
					 .strict = true,
					 .delta = delta,
					 .lifetime = call->database->lifetime};

	if (!item_can_store(call, call->key, slice_of("")))
		return;
	if (ITEM_RUN(call, op_increment, call->key, &sum) == OP_OK)
		reply_integer(call->replies, sum.result);
	else if (sum.problem == COUNTER_OVERFLOW)
		call_fail(call, "ERR increment or decrement would overflow");
	else
		call_fail(call, ERROR_INTEGER);
}

static void
run_incr(Call *call)
{
	increment(call, 1);
}

static void
run_decr(Call *call)
{
	increment(call, -1);
}

static void
run_incrby(Call *call)
{
	int64 delta;

	if (call_integer(call, call->args[2], &delta))
		increment(call, delta);
}

static void
run_decrby(Call *call)
{
	int64 delta;

	if (!call_integer(call, call->args[2], &delta))
		return;
	if (delta == PG_INT64_MIN)
		call_fail(call, "ERR decrement would overflow");
	else
		increment(call, -delta);
}

static void
run_incrbyfloat(Call *call)
{
	char text[NUMBER_MAX_FLOAT];
	Slice sum = {text, 0};
	Item old;

	do
	{
		long double number = 0;
		long double delta;

		old = item_read(call, call->key, 0);
		if ((old.present && !number_parse_float(old.value, &number)) ||
			!number_parse_float(call->args[2], &delta))
			call_fail(call, "ERR value is not a valid float");
		else if (!isfinite(number + delta))
			call_fail(call, "ERR increment would produce NaN or Infinity");
		else
			sum.len = number_print_float(number + delta, text);

		/* Printing a long double is slow, and slower by the digit. */
		call_charge(call, 2 * WORK_TO_FORMAT + sum.len);
	} while (!update(call, &old, sum) && !call->over);
	reply_bulk(call->replies, sum);
}

const Command string_commands[] = {
	{.name = "get", run_get, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "set",
	 run_set,
	 -3,
	 KEYS_FIRST,
	 ACL_TO_SET,
	 COMMAND_SETS_STRING,
	 .needs_with_options = set_needs},
	{.name = "setnx", run_setnx, 3, KEYS_FIRST, ACL_INSERT, COMMAND_SETS_STRING},
	{.name = "setex", run_setex, 4, KEYS_FIRST, ACL_TO_SET, COMMAND_SETS_STRING},
	{.name = "psetex", run_psetex, 4, KEYS_FIRST, ACL_TO_SET, COMMAND_SETS_STRING},
	{.name = "getset", run_getset, 3, KEYS_FIRST, ACL_TO_CHANGE, COMMAND_SETS_STRING},
	{.name = "getex",
	 run_getex,
	 -2,
	 KEYS_FIRST,
	 ACL_SELECT | ACL_UPDATE,
	 .needs_with_options = getex_needs},
	{.name = "getdel", run_getdel, 2, KEYS_FIRST, ACL_SELECT | ACL_DELETE},
	{.name = "strlen", run_strlen, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "append", run_append, 3, KEYS_FIRST, ACL_TO_CHANGE, COMMAND_SETS_STRING},
	{.name = "incr", run_incr, 2, KEYS_FIRST, ACL_TO_CHANGE},
	{.name = "decr", run_decr, 2, KEYS_FIRST, ACL_TO_CHANGE},
	{.name = "incrby", run_incrby, 3, KEYS_FIRST, ACL_TO_CHANGE},
	{.name = "decrby", run_decrby, 3, KEYS_FIRST, ACL_TO_CHANGE},
	{.name = "incrbyfloat", run_incrbyfloat, 3, KEYS_FIRST, ACL_TO_CHANGE},
	{0},
};
