/*
 * item.c
 *		Places, moves and removes whole items, keeping pages, index and expiry tree in step.
 */
#include "store/item.h"
#include "store/page.h"
#include "store/layout.h"

static uint64_t
chain_bytes(const Store *store, const Record *record)
{
	return (uint64_t) record_chain_pages(store, record) << store->page_shift;
}

/*
 * The garbage to leave behind a record, for item_resize() to grow it into.  A quarter of its size
 * spares most items that vary a second move.  A shard that is three quarters full spares nothing.
 */
static uint32_t
room_to_grow(const Store *store, const Shard *shard, const Record *record)
{
	if (record->chain != 0 || shard->free_pages < store->data_pages / 4)
		return 0;
	return LESSER(record_align(record->size / 4), store->page_bytes - record->size);
}

/* Takes space at a queue's tail for a planned record, and writes its header there. */
static void
append_record(const Store *store, Shard *shard, Record *record, PageRole queue, uint32_t uses,
			  Placement placement)
{
	uint32_t spare = placement == PLACE_TO_GROW ? room_to_grow(store, shard, record) : 0;
	uint32_t min_split =
		placement == PLACE_PACKED ? GREATER(record->prefix, MIN_RECORD) : page_min_split(store);
	uint32_t ref = queue_append(store, shard, queue, record->size + spare, min_split);

	if (spare > 0)
		item_resize(store, shard, ref, record->size + spare, record->size);
	item_write_header(store, shard, record, ref);
	shard->queues[queue].bytes += chain_bytes(store, record);
	uses_set(store, shard, record->ref, uses);
	expiry_lower(store, shard, page_of(store, record->ref), record->header.times.deadline);
}

/*
 * Gives a planned record its place, for which there is room, and writes its header.  The caller
 * fills in the rest.
 */
void
item_place(const Store *store, Shard *shard, Record *record, PageRole queue, uint32_t chain_pages,
		   uint64_t hash, uint32_t uses, Placement placement)
{
	if (chain_pages > 0)
		record->chain = chain_take(store, shard, chain_pages);
	if (chain_pages > 0 && record->header.state.collection)
		chain_add_branches(store, shard, record->chain);
	append_record(store, shard, record, queue, uses, placement);
	index_insert(store, shard, hash, record->ref);
}

static inline void
write_dead_record(Shard *shard, uint32_t ref, uint32_t size)
{
	SizesWord *dead = shard_offset(shard, ref);

	dead->word = WORD_WITH(SizesWord, units_less_one, size / RECORD_ALIGN - 1) |
				 WORD_WITH(SizesWord, dead, 1);
}

/* Turns a record, or the tail of one that has shrunk, into garbage. */
static void
bury(const Store *store, Shard *shard, uint32_t ref, uint32_t size)
{
	write_dead_record(shard, ref, size);
	queue_release(store, shard, ref, size);
}

/* Gives up the end of a record that runs into the next page. */
static NOINLINE void
shorten_split_record(const Store *store, Shard *shard, uint32_t ref, uint32_t size,
					 uint32_t new_size)
{
	uint32_t rest = page_rest(store, ref);
	uint32_t kept = GREATER(new_size, rest);

	bury(store, shard, queue_cut_outgoing(store, shard, page_of(store, ref), kept - rest),
		 size - kept);
	if (kept > new_size)
		bury(store, shard, ref + new_size, kept - new_size);
}

/*
 * Changes the size of a record where it lies, or returns false and changes nothing.  The caller
 * rewrites its header.
 *
 * A record that shrinks leaves a dead one behind it, and one that grows takes from the dead ones
 * that follow it.  So an item whose size varies stops moving once it has had its largest value, and
 * its spare bytes are still garbage, for compaction to take if the shard needs them.
 */
bool
item_resize(const Store *store, Shard *shard, uint32_t ref, uint32_t size, uint32_t new_size)
{
	uint32_t number = page_of(store, ref);
	uint32_t limit = page_start(store, number) + page_at(store, shard, number)->used - ref;
	uint32_t space = size;

	if (UNLIKELY(size > limit && new_size < size))
	{
		shorten_split_record(store, shard, ref, size, new_size);
		return true;
	}
	if (UNLIKELY(new_size > limit))
		return false;

	/* This takes one dead record even if it needs none, so that they do not pile up. */
	do
	{
		uint64_t next = space < limit ? record_sizes_at(shard, ref + space).word : 0;

		if (!WORD_FIELD(SizesWord, dead, next))
			break;
		space = LESSER(space + record_size_of((SizesWord){.word = next}), limit);
	} while (UNLIKELY(space < new_size));
	if (UNLIKELY(space < new_size))
		return false;

	if (space > new_size)
		write_dead_record(shard, ref + new_size, space - new_size);
	queue_resize_record(store, shard, number, (int32_t) (new_size - size));
	return true;
}

/* Turns a record into garbage.  Its chain stays, but no longer counts for its queue. */
static void
bury_record(const Store *store, Shard *shard, const Record *record)
{
	shard->queues[record_queue(store, shard, record)].bytes -= chain_bytes(store, record);
	bury(store, shard, record->ref, record->size);
}

/*
 * Moves a record to the tail of a queue, where there is room, and updates *record.  Its chain stays
 * where it is.  With "add_touch", a record that has no Touch gets a zeroed one.
 */
void
item_move(const Store *store, Shard *shard, Record *record, uint64_t hash, PageRole queue,
		  uint32_t uses, bool add_touch)
{
	Record old = *record;

	if (add_touch)
	{
		record->header.state.touched = 1;
		item_plan(store, record, old.key_len, old.value_len);
		record->chain = old.chain;
	}

	/* Where nothing might refill the reserve, a move must not take more space than it frees. */
	append_record(store, shard, record, queue, uses,
				  store->evict == EVICT_ANY ? PLACE_USUALLY : PLACE_PACKED);

	if (add_touch)
		*record_touch(shard, record) = (Touch){0};
	else if (old.header.state.touched)
		*record_touch(shard, record) = *record_touch(shard, &old);

	if (LIKELY(old.flat && record->flat))
		memcpy(record_payload(shard, record), record_payload(shard, &old),
			   record_inline_bytes(&old));
	else
	{
		Cursor from;
		Cursor to;

		cursor_open(store, shard, &old, &from);
		cursor_open(store, shard, record, &to);
		cursor_copy(&to, &from, record_inline_bytes(&old));
	}

	index_repoint(store, shard, hash, old.ref, record->ref);
	bury_record(store, shard, &old);
}

/* Frees the space of an item that the index no longer has. */
void
item_free(const Store *store, Shard *shard, const Record *record)
{
	chain_give(store, shard, record->chain);
	bury_record(store, shard, record);
}

/* Tells on_change, which must be set, that the item at ref is about to go. */
NOINLINE void
item_report_removal(const Store *store, Shard *shard, uint32_t ref)
{
	char buffer[STORE_MAX_KEY];
	StoreKey key;

	record_key(store, shard, ref, buffer, &key);
	store->on_change(store->on_change_arg, &key, true);
}

/* Reports an item's removal, empties its slot and frees its space.  The caller counts it. */
void
item_remove(const Store *store, Shard *shard, const Record *record, uint64_t hash)
{
	if (UNLIKELY(store->on_change != NULL))
		item_report_removal(store, shard, record->ref);
	index_remove(store, shard, hash, record->ref);
	item_free(store, shard, record);
}

/* Removes an item that was found expired.  This is a write of the seqlock by itself. */
NOINLINE void
item_remove_expired(const Store *store, Shard *shard, Record record, uint64_t hash)
{
	seqlock_write_begin(shard);
	item_remove(store, shard, &record, hash);
	shard->expirations++;
	seqlock_write_end(shard);
}

/*
 * Lists the refs of the live records that start in a page: all, or up to the first that has a
 * chain.  "items" has room for MAX_PAGE_ITEMS.  Returns how many.
 */
uint32_t
item_list_page(const Store *store, Shard *shard, uint32_t number, bool all, PageItem *items)
{
	const Page *page = page_at(store, shard, number);
	uint32_t start = page_start(store, number);
	uint32_t count = 0;

	/* Each header leads to the next, so their cache misses would come one after another. */
	for (uint32_t at = 0; at < page->used; at += CACHE_LINE)
		__builtin_prefetch(shard_offset(shard, start + at));

	for (uint32_t at = page->first; at < page->used && count < MAX_PAGE_ITEMS - 1;)
	{
		SizesWord sizes = record_sizes_at(shard, start + at);

		if (!sizes.dead)
		{
			items[count++].ref = start + at;
			if (!all && ((const Header *) shard_offset(shard, start + at))->state.chained)
				break;
		}
		at += record_size_of(sizes);
	}
	return count;
}

/*
 * As item_list_page(), for a caller that will move or remove the items.  It adds the record that
 * runs into the page, fills in the hashes, and starts fetching the buckets.
 */
uint32_t
item_list_page_to_empty(const Store *store, Shard *shard, uint32_t number, bool all,
						PageItem *items)
{
	uint32_t count = 0;

	if (page_at(store, shard, number)->incoming != 0)
		items[count++].ref = page_at(store, shard, number)->incoming;
	count += item_list_page(store, shard, number, all, items + count);

	for (uint32_t i = 0; i < count; i++)
	{
		items[i].hash = record_hash(store, shard, items[i].ref);
		index_prefetch(store, shard, items[i].hash, true);
	}
	return count;
}

/* Frees a closed page by moving its records to the tail of their queue, where there is room. */
void
item_compact_page(const Store *store, Shard *shard, uint32_t number)
{
	PageItem items[MAX_PAGE_ITEMS];
	uint32_t count = item_list_page_to_empty(store, shard, number, true, items);
	PageRole queue = page_at(store, shard, number)->role;

	for (uint32_t i = 0; i < count; i++)
	{
		Record record;

		record_get(store, shard, items[i].ref, &record);
		item_move(store, shard, &record, items[i].hash, queue, uses_get(store, shard, record.ref),
				  false);
	}
}
