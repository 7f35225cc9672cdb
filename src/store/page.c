/*
 * page.c
 *		A shard's pages: the space for records in them, and their deadlines.
 *
 * A queue is a list of pages, and records are appended to its last one.  A record that does not
 * fit runs on into the next page, so no size of item wastes more than another.  Released space
 * is garbage until its whole page is free; free_space.c brings that about.
 */
#include <string.h>

#include "store/page.h"

/* Takes a free page, of which the caller has made sure, and returns its number. */
uint32_t
page_take(const Store *store, Shard *shard, PageRole role)
{
	uint32_t page = shard->free_list;

	STORE_ASSERT(seqlock_is_writing(shard));
	STORE_ASSERT(shard->free_pages > 0);
	if (page != 0)
		shard->free_list = page_at(store, shard, page)->next;
	else
		page = shard->fresh_page++;
	shard->free_pages--;
	*page_at(store, shard, page) = (Page){.role = role, .bin = NO_BIN};
	return page;
}

/* Frees a page that is in no queue and no bin. */
void
page_give(const Store *store, Shard *shard, uint32_t page)
{
	STORE_ASSERT(seqlock_is_writing(shard));
	*page_at(store, shard, page) =
		(Page){.role = PAGE_FREE, .bin = NO_BIN, .next = shard->free_list};
	shard->free_list = page;
	shard->free_pages++;
}

/* Takes a list of free pages, one or more, for a large value.  Returns the first. */
uint32_t
chain_take(const Store *store, Shard *shard, uint32_t pages)
{
	uint32_t first = page_take(store, shard, PAGE_CHAIN);

	for (uint32_t last = first; --pages > 0; last = page_at(store, shard, last)->next)
		page_at(store, shard, last)->next = page_take(store, shard, PAGE_CHAIN);
	return first;
}

/* Frees the list of pages that starts at "first", which may be 0. */
void
chain_give(const Store *store, Shard *shard, uint32_t first)
{
	for (uint32_t page = first, next; page != 0; page = next)
	{
		next = page_at(store, shard, page)->next;
		page_give(store, shard, page);
	}
}

/* Makes chain_page() find a page, and those after it, at this index and on. */
static void
add_branches_from(const Store *store, Shard *shard, uint32_t first, uint32_t index, uint32_t page)
{
	for (; page != 0; page = page_at(store, shard, page)->next, index++)
	{
		uint32_t *branch = &first;

		for (uint32_t rest = index; rest > 0; rest = (rest - 1) / CHAIN_BRANCHES)
			branch = &page_at(store, shard, *branch)->branches[(rest - 1) % CHAIN_BRANCHES];
		*branch = page;
	}
}

/* Readies a chain for chain_page(). */
void
chain_add_branches(const Store *store, Shard *shard, uint32_t first)
{
	add_branches_from(store, shard, first, 0, first);
}

/* Adds free pages, of which the caller has made sure, to a chain with branches, or frees some. */
void
chain_resize(const Store *store, Shard *shard, uint32_t first, uint32_t pages, uint32_t new_pages)
{
	Page *last =
		page_at(store, shard, chain_page(store, shard, first, LESSER(pages, new_pages) - 1));

	chain_give(store, shard, last->next);
	last->next = new_pages > pages ? chain_take(store, shard, new_pages - pages) : 0;
	add_branches_from(store, shard, first, pages, last->next);
}

/* Takes a page out of its bin, if any, and puts it first in another, unless that is NO_BIN. */
static void
move_to_bin(const Store *store, Shard *shard, uint32_t number, uint8_t bin)
{
	Page *page = page_at(store, shard, number);

	if (page->bin == bin)
		return;
	if (page->bin != NO_BIN)
	{
		if (page->bin_prev != 0)
			page_at(store, shard, page->bin_prev)->bin_next = page->bin_next;
		else
			shard->bins[page->bin] = page->bin_next;
		if (page->bin_next != 0)
			page_at(store, shard, page->bin_next)->bin_prev = page->bin_prev;
		if (shard->bins[page->bin] == 0)
			shard->bin_mask &= ~(1U << page->bin);
	}
	page->bin = bin;
	if (bin != NO_BIN)
	{
		page->bin_prev = 0;
		page->bin_next = shard->bins[bin];
		if (page->bin_next != 0)
			page_at(store, shard, page->bin_next)->bin_prev = number;
		shard->bins[bin] = number;
		shard->bin_mask |= 1U << bin;
	}
}

/* A closed page with about the most garbage of those in lower bins than the given one, or 0. */
uint32_t
page_most_garbage(const Shard *shard, uint32_t below_bin)
{
	uint32_t mask = shard->bin_mask & ((1U << below_bin) - 1);

	return mask == 0 ? 0 : shard->bins[31 - __builtin_clz(mask)];
}

/* Ends appending to the queue's last page, whose garbage can then be compacted. */
void
queue_close(const Store *store, Shard *shard, PageRole queue)
{
	uint32_t number = shard->queues[queue].open;
	const Page *page = page_at(store, shard, number);

	if (number == 0)
		return;
	shard->queues[queue].open = 0;
	shard->garbage_bytes += page->used - page->live;
	move_to_bin(store, shard, number, page_bin(store, page->used - page->live));
}

/* Closes the queue's last page, and adds a free one to append to. */
static Page *
open_page(const Store *store, Shard *shard, PageRole role)
{
	Queue *queue = &shard->queues[role];
	uint32_t number = page_take(store, shard, role);
	Page *page = page_at(store, shard, number);

	queue_close(store, shard, role);
	page->prev = queue->tail;
	if (queue->tail != 0)
		page_at(store, shard, queue->tail)->next = number;
	else
		queue->head = number;
	queue->tail = queue->open = number;
	return page;
}

/* Appends live bytes to a page, and returns their offset in it. */
static uint32_t
extend(Page *page, uint32_t bytes)
{
	page->used += bytes;
	page->live += bytes;
	return page->used - bytes;
}

/*
 * Returns the ref of space for a record of at most a page.  Takes a free page, of which the caller
 * has made sure, unless queue_has_room().  It is split only if "min_split" bytes of it stay.
 */
uint32_t
queue_append(const Store *store, Shard *shard, PageRole queue, uint32_t size, uint32_t min_split)
{
	uint32_t open = shard->queues[queue].open;
	Page *page = page_at(store, shard, open);
	uint32_t room = open != 0 ? store->page_bytes - page->used : 0;
	uint32_t ref;

	STORE_ASSERT(seqlock_is_writing(shard));
	shard->queues[queue].bytes += size;
	if (LIKELY(size <= room))
		return page_start(store, open) + extend(page, size);

	if (room < min_split)
	{
		extend(open_page(store, shard, queue), size);
		return page_start(store, shard->queues[queue].open);
	}

	ref = page_start(store, open) + extend(page, room);
	page->outgoing = size - room;
	page = open_page(store, shard, queue);
	page->incoming = ref;
	page->first = size - room;
	extend(page, size - room);
	return ref;
}

/* Takes a page with nothing live out of its queue, and frees it. */
static void
unlink_page(const Store *store, Shard *shard, uint32_t number)
{
	const Page *page = page_at(store, shard, number);
	Queue *queue = &shard->queues[page->role];

	if (queue->open == number)
		queue->open = 0;
	else
		shard->garbage_bytes -= page->used;
	move_to_bin(store, shard, number, NO_BIN);

	if (page->prev != 0)
		page_at(store, shard, page->prev)->next = page->next;
	else
		queue->head = page->next;
	if (page->next != 0)
		page_at(store, shard, page->next)->prev = page->prev;
	else
		queue->tail = page->prev;

	expiry_set(store, shard, number, EXPIRY_NEVER);
	page_give(store, shard, number);
}

/* Turns live bytes of one page into garbage, and frees the page if they were its last. */
static void
release_in_page(const Store *store, Shard *shard, uint32_t number, uint32_t bytes)
{
	Page *page = page_at(store, shard, number);
	bool closed = shard->queues[page->role].open != number;

	page->live -= bytes;
	if (closed)
		shard->garbage_bytes += bytes;
	if (page->live == 0)
		unlink_page(store, shard, number);
	else if (closed)
		move_to_bin(store, shard, number, page_bin(store, page->used - page->live));
}

/* Gives up a record's space, and frees each page that is left with nothing live. */
void
queue_release(const Store *store, Shard *shard, uint32_t ref, uint32_t size)
{
	uint32_t number = page_of(store, ref);
	Page *page = page_at(store, shard, number);
	uint32_t here = LESSER(size, page_rest(store, ref));

	STORE_ASSERT(seqlock_is_writing(shard));
	shard->queues[page->role].bytes -= size;
	if (here < size)
	{
		page->outgoing = 0;
		page_at(store, shard, page->next)->incoming = 0;
		release_in_page(store, shard, page->next, size - here);
	}
	release_in_page(store, shard, number, here);
}

/* Notes that a record within one page has grown into garbage, or shrunk if "change" is negative. */
void
queue_resize_record(const Store *store, Shard *shard, uint32_t number, int32_t change)
{
	Page *page = page_at(store, shard, number);
	Queue *queue = &shard->queues[page->role];

	STORE_ASSERT(seqlock_is_writing(shard));
	page->live += change;
	queue->bytes += change;
	if (LIKELY(queue->open != number))
	{
		uint8_t bin = page_bin(store, page->used - page->live);

		shard->garbage_bytes -= change;
		if (UNLIKELY(!bins_are_near(bin, page->bin)))
			move_to_bin(store, shard, number, bin);
	}
}

/*
 * Shortens the part that a page's last record has in the next page to "keep" bytes.  Returns where
 * the rest lies, which the caller releases as a record of its own.
 */
uint32_t
queue_cut_outgoing(const Store *store, Shard *shard, uint32_t number, uint32_t keep)
{
	Page *page = page_at(store, shard, number);
	Page *next = page_at(store, shard, page->next);

	page->outgoing = next->first = keep;
	if (keep == 0)
		next->incoming = 0;
	return page_start(store, page->next) + keep;
}

/* The size of the live records that lie in a page, even partly. */
uint32_t
page_bytes_to_move(const Store *store, const Page *page)
{
	return page->live + page->outgoing +
		   (page->incoming != 0 ? page_rest(store, page->incoming) : 0);
}

/* How many bytes of records a queue is sure to take, if it may use every free page. */
uint64_t
queue_bytes_that_fit(const Store *store, Shard *shard, PageRole queue)
{
	uint32_t open = shard->queues[queue].open;
	uint32_t in_open = open != 0 ? store->page_bytes - page_at(store, shard, open)->used : 0;
	uint32_t waste = page_min_split(store); /* at most, in each page but the last */

	if (shard->free_pages == 0)
		return in_open;
	return (uint64_t) shard->free_pages * (store->page_bytes - waste) + GREATER(in_open, waste);
}

/*
 * ---- The expiry tree, which finds pages that may hold an expired item ----
 *
 * Each page has a bound that is no later than the deadline of any record starting in it, and a
 * tournament tree over the bounds leads to a due page in a few cache lines.  A bound is not
 * raised when an item goes or its deadline moves on; the next purge of the page does that.
 * Callers hold the lock, and exclusively to change a bound.
 */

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

/* The earliest bound among a node and the others that share its parent. */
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
