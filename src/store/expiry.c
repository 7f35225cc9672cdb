/*
 * expiry.c
 *		Finds pages that may hold an expired item.
 *
 * Each page has a bound that is no later than the deadline of any record starting in it, and a
 * tournament tree over the bounds leads to a due page in a few cache lines.  A bound is not
 * raised when an item goes or its deadline moves on; the next purge of the page does that.
 * Callers hold the lock, and exclusively to change a bound.
 */
#include <string.h>

#include "store/expiry.h"

/* No clock is held for so long, unless its process has died. */
#define LONGEST_HOLD ((Ticks) 10 * TICKS_PER_SECOND)

/*
 * The time by which to remove expired items in passing.  A process whose clock stands still may
 * count on an item that it has seen, so that stays, though to all others it is absent.
 */
Ticks
expiry_horizon(const Store *store, Ticks now)
{
	Ticks held_at = store->clock_held_at != NULL ? LOAD_ONCE(*store->clock_held_at) : 0;

	return held_at != 0 && now - held_at < LONGEST_HOLD ? held_at : now;
}

/* Sets every bound to EXPIRY_NEVER. */
void
expiry_reset(const Store *store, Shard *shard)
{
	memset(expiry_level(store, shard, 0), 0xff,
		   store->expiry_at[store->expiry_levels] - store->expiry_at[0]);
}

/* Notes the deadline, if any, of a record in the page. */
void
expiry_lower(const Store *store, Shard *shard, uint32_t page, Ticks deadline)
{
	if (deadline == TICKS_FOREVER)
		return;
	for (uint32_t level = 0, node = page; level < store->expiry_levels; level++)
	{
		Ticks *bound = &expiry_level(store, shard, level)[node];

		if (*bound <= deadline)
			break;
		*bound = deadline;
		node /= EXPIRY_FANOUT;
	}
}

static Ticks
least_sibling(const Ticks *nodes, uint32_t node)
{
	const Ticks *siblings = nodes + (node - node % EXPIRY_FANOUT);
	Ticks least = siblings[0];

	for (int i = 1; i < EXPIRY_FANOUT; i++)
		least = LESSER(least, siblings[i]);
	return least;
}

/* Sets a page's bound, to an earlier or a later one. */
void
expiry_set(const Store *store, Shard *shard, uint32_t page, Ticks bound)
{
	for (uint32_t level = 0, node = page; level < store->expiry_levels; level++)
	{
		Ticks *nodes = expiry_level(store, shard, level);

		if (nodes[node] == bound)
			break;
		nodes[node] = bound;
		bound = least_sibling(nodes, node);
		node /= EXPIRY_FANOUT;
	}
}

/* The page with the earliest bound, if that has passed; else 0. */
uint32_t
expiry_due_page(const Store *store, Shard *shard, Ticks now)
{
	uint32_t node = 0;

	for (uint32_t level = store->expiry_levels; level-- > 0;)
	{
		const Ticks *nodes = expiry_level(store, shard, level);
		Ticks least;

		node *= EXPIRY_FANOUT;
		least = least_sibling(nodes, node);
		if (least >= now)
			return 0;
		while (nodes[node] != least)
			node++;
	}
	return node;
}

/* The first page from "from" on that has a bound, or 0. */
static uint32_t
first_bounded_page(const Store *store, Shard *shard, uint32_t from)
{
	uint32_t level = 0;
	uint32_t node = from;

	for (;;)
	{
		const Ticks *nodes = expiry_level(store, shard, level);

		if (nodes + node >= expiry_level(store, shard, level + 1))
			return 0;
		if (nodes[node] != EXPIRY_NEVER)
		{
			if (level-- == 0)
				return node;
			node *= EXPIRY_FANOUT;
		}
		else if (++node % EXPIRY_FANOUT == 0 && level + 1 < store->expiry_levels)
		{
			level++;
			node /= EXPIRY_FANOUT;
		}
	}
}

/* The next page that may hold an item with a lifetime, going round from "from".  0 if none does. */
uint32_t
expiry_next_page(const Store *store, Shard *shard, uint32_t from)
{
	uint32_t page = first_bounded_page(store, shard, from);

	return page != 0 ? page : first_bounded_page(store, shard, 0);
}

/* Whether each node above the page is the minimum of its children. */
bool
expiry_path_holds(const Store *store, Shard *shard, uint32_t page)
{
	for (uint32_t level = 1, node = page; level < store->expiry_levels; level++)
	{
		Ticks least = least_sibling(expiry_level(store, shard, level - 1), node);

		node /= EXPIRY_FANOUT;
		if (expiry_level(store, shard, level)[node] != least)
			return false;
	}
	return true;
}
