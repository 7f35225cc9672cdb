/*
 * ttl.c
 *		Commands on lifetimes, and Redis's milliseconds in the store's ticks.
 */
#include "postgres.h"

#include "common/int.h"

#include "ops/clock.h"
#include "ops/ops.h"
#include "resp/commands/families.h"
#include "resp/commands/ttl.h"

#define MS_PER_TICK (1000 / TICKS_PER_SECOND)
#define EPOCH_MS (UNIX_TO_POSTGRES_SECS * 1000)

/* The store's clock never shows less than a second after its epoch, as 0 means no deadline. */
#define EARLIEST_MS (EPOCH_MS + 1000)

/* The last moment that an item's header can hold, in the year 2348, as a whole second. */
#define LAST_DEADLINE ((((Ticks) 1 << 40) - 1) / TICKS_PER_SECOND * TICKS_PER_SECOND)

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

	if (at_ms <= Max(now_ms, EARLIEST_MS))
	{
		*expiry = (Expiry){.lifetime = 1, .deadline = 1, .is_past = true};
		return true;
	}

	/* An item lasts through the tick of its deadline, so rounding down does not make it early. */
	expiry->deadline = Min((Ticks) (at_ms - EPOCH_MS) / MS_PER_TICK, LAST_DEADLINE);
	expiry->lifetime = Min(Max(expiry->deadline - now, 1), ticks_from_usecs(MAX_LIFETIME_USECS));
	expiry->is_past = false;
	return true;
}

/* Changes the lifetime of the call's key, and returns whether the conditions held. */
static bool
change_lifetime(Call *call, LifetimeChange change)
{
	bool changed = item_key_is_possible(call->key) &&
				   ITEM_RUN(call, op_change_lifetime, call->key, change) == OP_OK;

	call->has_changed |= changed;
	return changed;
}

/* Gives the call's key this expiry.  False if its item has been written or deleted since. */
bool
ttl_change_unchanged(Call *call, const Item *old, Expiry expiry)
{
	LifetimeChange change = {expiry.lifetime, expiry.deadline, .version = old->info.version};

	/* This is no change, and must not look like one to WATCH. */
	if (expiry.deadline == TICKS_FOREVER && old->info.deadline == TICKS_FOREVER)
		return true;
	return item_won_race(call, change_lifetime(call, change));
}

static bool
parse_conditions(Call *call, int *conditions)
{
	for (uint32 i = 3; i < call->count; i++)
	{
		if (slice_is(call->args[i], "nx"))
			*conditions |= LIFETIME_IF_NONE;
		else if (slice_is(call->args[i], "xx"))
			*conditions |= LIFETIME_IF_SOME;
		else if (slice_is(call->args[i], "gt"))
			*conditions |= LIFETIME_IF_LATER;
		else if (slice_is(call->args[i], "lt"))
			*conditions |= LIFETIME_IF_EARLIER;
		else
			call_fail(call, "ERR Unsupported option %.*s", QUOTED(call->args[i]));
	}
	if ((*conditions & LIFETIME_IF_NONE) && *conditions != LIFETIME_IF_NONE)
		call_fail(call, "ERR NX and XX, GT or LT options at the same time are not compatible");
	if ((*conditions & LIFETIME_IF_LATER) && (*conditions & LIFETIME_IF_EARLIER))
		call_fail(call, "ERR GT and LT options at the same time are not compatible");
	return !call->over;
}

static void
expire_in_form(Call *call, TimeForm form)
{
	int conditions = 0;
	Expiry expiry;
	LifetimeChange change;

	if (!parse_conditions(call, &conditions) ||
		!ttl_parse(call, call->args[2], form, false, &expiry))
		return;
	change = (LifetimeChange){expiry.lifetime, expiry.deadline, .conditions = conditions};
	reply_integer(call->replies, change_lifetime(call, change));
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
	reply_integer(call->replies,
				  change_lifetime(call, (LifetimeChange){.conditions = LIFETIME_IF_SOME}));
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

	/* An item outlasts its deadline by up to a tick. */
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
