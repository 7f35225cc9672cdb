/*
 * item.c
 *		Places, moves and removes whole items, keeping pages, index and expiry tree in step.
 */
#include "store/item.h"
#include "store/expiry.h"
#include "store/index.h"
#include "store/page.h"

static uint64_t
chain_bytes(const Store *store, const Record *record)
{
	return (uint64_t) record_chain_pages(store, record) << store->page_shift;
}

static void
append_record(const Store *store, Shard *shard, Record *record, PageRole queue, uint32_t uses)
{
	item_write_header(store, shard, record, queue_append(store, shard, queue, record->size));
	shard->queues[queue].bytes += chain_bytes(store, record);
	uses_set(store, shard, record->ref, uses);
	expiry_lower(store, shard, page_of(store, record->ref), record->header.times.deadline);
}

/* Gives a planned record its place, for which there is room.  The caller fills in the rest. */
void
item_place(const Store *store, Shard *shard, Record *record, PageRole queue, uint32_t chain_pages,
		   uint64_t hash, uint32_t uses)
{
	if (chain_pages > 0)
		record->chain = chain_take(store, shard, chain_pages);
	append_record(store, shard, record, queue, uses);
	index_insert(store, shard, hash, record->ref);
}

/* Turns a record, or the tail of one that has shrunk, into garbage. */
static void
bury(const Store *store, Shard *shard, uint32_t ref, uint32_t size)
{
	Shape *filler = shard_offset(shard, ref);

	*filler = (Shape){.units_less_one = size / RECORD_ALIGN - 1, .dead = 1};
	queue_release(store, shard, ref, size);
}

/* Gives up the end of a record.  The caller rewrites its header. */
void
item_shorten(const Store *store, Shard *shard, uint32_t ref, uint32_t size, uint32_t new_size)
{
	uint32_t rest = page_rest(store, ref);

	if (size > rest)
	{
		uint32_t kept = GREATER(new_size, rest);

		bury(store, shard, queue_cut_outgoing(store, shard, page_of(store, ref), kept - rest),
			 size - kept);
		size = kept;
	}
	if (size > new_size)
		bury(store, shard, ref + new_size, size - new_size);
}

static void
bury_record(const Store *store, Shard *shard, const Record *record)
{
	shard->queues[record_queue(store, shard, record)].bytes -= chain_bytes(store, record);
	bury(store, shard, record->ref, record->size);
}

/* Moves a record to the tail of a queue, where there is room.  Its chain stays where it is. */
void
item_move(const Store *store, Shard *shard, Record *record, uint64_t hash, PageRole queue,
		  uint32_t uses, bool add_touch)
{
	Record old = *record;

	if (add_touch)
	{
		record->header.stamp.touched = 1;
		item_plan(store, record, old.key_len, old.value_len);
		record->chain = old.chain;
	}
	append_record(store, shard, record, queue, uses);

	if (add_touch)
		*record_touch(shard, record) = (Touch){0};
	else if (old.header.stamp.touched)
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

__attribute__((noinline)) void
item_report_removal(const Store *store, Shard *shard, uint32_t ref)
{
	char buffer[STORE_MAX_KEY];
	StoreKey key;

	record_key(store, shard, ref, buffer, &key);
	store->on_change(store->on_change_arg, &key, true);
}

void
item_remove(const Store *store, Shard *shard, const Record *record, uint64_t hash)
{
	if (UNLIKELY(store->on_change != NULL))
		item_report_removal(store, shard, record->ref);
	index_remove(store, shard, hash, record->ref);
	item_free(store, shard, record);
}
