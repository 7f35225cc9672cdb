/*
 * ttl.c
 *		Commands on lifetimes, and Redis's milliseconds in the store's ticks.
 */
#include "postgres.h"

#include "common/int.h"

#include "ops/clock.h"
#include "ops/lifetime.h"
#include "resp/commands/families.h"
#include "resp/commands/ttl.h"

#define MS_PER_TICK (1000 / TICKS_PER_SECOND)
#define EPOCH_MS (UNIX_TO_POSTGRES_SECS * 1000)

/* The store's clock never shows less than a second after its epoch, as 0 means no deadline. */
#define EARLIEST_MS (EPOCH_MS + 1000)

/* The last moment that an item's header can hold, in the year 2348, as a whole second. */
#define LAST_DEADLINE ((((Ticks) 1 << 40) - 1) / TICKS_PER_SECOND * TICKS_PER_SECOND)

/* Conditions of EXPIRE. */
#define IF_NONE 1
#define IF_SOME 2
#define IF_LATER 4
#define IF_EARLIER 8

typedef struct Change
{
	Expiry expiry;
	int conditions;
	uint64 version; /* or 0 for any */
} Change;

static int64
unix_ms(void)
{
	return clock_unix_usecs() / 1000;
}

/*
 * Parses a lifetime or a deadline.  One that is too far away becomes LAST_DEADLINE.  If it is
 * invalid, fails the call and returns false.
 */
bool
ttl_parse(Call *call, Slice text, TimeForm form, bool must_be_positive, Expiry *expiry)
{
	int64 now_ms = unix_ms();
	Ticks now = (Ticks) (Max(now_ms, EARLIEST_MS) - EPOCH_MS) / MS_PER_TICK;
	int64 ms;
	int64 at_ms;

	if (!call_integer(call, text, &ms))
		return false;
	if ((must_be_positive && ms <= 0) ||
		((form & TIME_SECONDS) && pg_mul_s64_overflow(ms, 1000, &ms)) ||
		pg_add_s64_overflow(ms, (form & TIME_AT_MS) ? 0 : now_ms, &at_ms))
	{
		call_fail(call, "ERR invalid expire time in '%s' command", call->command->name);
		return false;
	}

	/* Deadlines are rounded down, so that no item outlives the time that was set. */
	if (at_ms < Max(now_ms, EARLIEST_MS) + MS_PER_TICK)
	{
		*expiry = (Expiry){.lifetime = 1, .deadline = 1, .is_past = true};
		return true;
	}

	expiry->deadline = Min((Ticks) (at_ms - EPOCH_MS) / MS_PER_TICK, LAST_DEADLINE);
	expiry->lifetime = Min(expiry->deadline - now, ticks_from_usecs(MAX_LIFETIME_USECS));
	expiry->is_past = false;
	return true;
}

static bool
conditions_hold(const Change *change, const ItemInfo *info)
{
	bool has_one = info->deadline != TICKS_FOREVER;
	Ticks wanted = change->expiry.deadline;

	return (change->version == 0 || change->version == info->version) &&
		   (!(change->conditions & IF_NONE) || !has_one) &&
		   (!(change->conditions & IF_SOME) || has_one) &&
		   (!(change->conditions & IF_LATER) || (has_one && wanted > info->deadline)) &&
		   (!(change->conditions & IF_EARLIER) || !has_one || wanted < info->deadline);
}

static StoreStatus
change_lifetime(const Store *store, const StoreKey *key, void *arg)
{
	const Change *change = arg;
	Ticks now = clock_exact();
	ItemInfo info;

	if (shard_read(store, key, now, READ_NO_VALUE, NULL, 0, &info) == STORE_OK &&
		!conditions_hold(change, &info))
		return STORE_REFUSED;
	if (change->expiry.is_past)
		return shard_delete(store, key, now);
	return shard_set_lifetime(store, key, now, change->expiry.lifetime, change->expiry.deadline);
}

/* Gives the call's key this expiry.  False if its item has been written or deleted since. */
bool
ttl_change_unchanged(Call *call, const Item *old, Expiry expiry)
{
	Change change = {.expiry = expiry, .version = old->info.version};

	return item_won_race(call, item_apply(call, call->key, change_lifetime, &change) == OP_OK);
}

static bool
parse_conditions(Call *call, int *conditions)
{
	for (uint32 i = 3; i < call->count; i++)
	{
		if (slice_is(call->args[i], "nx"))
			*conditions |= IF_NONE;
		else if (slice_is(call->args[i], "xx"))
			*conditions |= IF_SOME;
		else if (slice_is(call->args[i], "gt"))
			*conditions |= IF_LATER;
		else if (slice_is(call->args[i], "lt"))
			*conditions |= IF_EARLIER;
		else
			call_fail(call, "ERR Unsupported option %.*s", QUOTED(call->args[i]));
	}
	if ((*conditions & IF_NONE) && *conditions != IF_NONE)
		call_fail(call, "ERR NX and XX, GT or LT options at the same time are not compatible");
	if ((*conditions & IF_LATER) && (*conditions & IF_EARLIER))
		call_fail(call, "ERR GT and LT options at the same time are not compatible");
	return !call->over;
}

static void
expire_in_form(Call *call, TimeForm form)
{
	Change change = {0};

	if (parse_conditions(call, &change.conditions) &&
		ttl_parse(call, call->args[2], form, false, &change.expiry))
		reply_integer(call->replies,
					  item_apply(call, call->key, change_lifetime, &change) == OP_OK);
}

static void
run_expire(Call *call)
{
	expire_in_form(call, TIME_SECONDS);
}

static void
run_pexpire(Call *call)
{
	expire_in_form(call, TIME_MS);
}

static void
run_expireat(Call *call)
{
	expire_in_form(call, TIME_AT_SECONDS);
}

static void
run_pexpireat(Call *call)
{
	expire_in_form(call, TIME_AT_MS);
}

static void
run_persist(Call *call)
{
	reply_integer(call->replies, item_key_is_possible(call->key) &&
									 ITEM_RUN(call, op_persist, call->key) == OP_OK);
}

static void
reply_expiry(Call *call, TimeForm form)
{
	Item item = item_read(call, call->key, READ_FOR_CLIENT | READ_NO_VALUE);
	int64 ms = EPOCH_MS + (int64) item.info.deadline * MS_PER_TICK;

	if (!item_is_visible(&item) || item.info.deadline == TICKS_FOREVER)
	{
		reply_integer(call->replies, item_is_visible(&item) ? -1 : -2);
		return;
	}

	/* The item was live a moment ago, by a clock that may lag this one. */
	if (!(form & TIME_AT_MS))
	{
		ms -= unix_ms();
		ms = Max(ms, 1);
	}
	reply_integer(call->replies, (form & TIME_SECONDS) ? (ms + 500) / 1000 : ms);
}

static void
run_ttl(Call *call)
{
	reply_expiry(call, TIME_SECONDS);
}

static void
run_pttl(Call *call)
{
	reply_expiry(call, TIME_MS);
}

static void
run_expiretime(Call *call)
{
	reply_expiry(call, TIME_AT_SECONDS);
}

static void
run_pexpiretime(Call *call)
{
	reply_expiry(call, TIME_AT_MS);
}

const Command ttl_commands[] = {
	{.name = "expire", run_expire, -3, KEYS_FIRST, ACL_UPDATE},
	{.name = "pexpire", run_pexpire, -3, KEYS_FIRST, ACL_UPDATE},
	{.name = "expireat", run_expireat, -3, KEYS_FIRST, ACL_UPDATE},
	{.name = "pexpireat", run_pexpireat, -3, KEYS_FIRST, ACL_UPDATE},
	{.name = "persist", run_persist, 2, KEYS_FIRST, ACL_UPDATE},
	{.name = "ttl", run_ttl, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "pttl", run_pttl, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "expiretime", run_expiretime, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "pexpiretime", run_pexpiretime, 2, KEYS_FIRST, ACL_SELECT},
	{0},
};
