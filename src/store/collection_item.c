/*
 * collection_item.c
 *		Items whose value is a hash, a set, a sorted set or a list.
 *
 * A packed collection is written whole, as any value is.  A large one is a multiple of the page
 * size long, and its payload ends where its chain does.  So no block of it spans two pages, and it
 * grows and shrinks by pages at the end of the chain, with its record as it is.
 */
#include "store/collection_item.h"
#include "collection/check.h"
#include "store/fence.h"
#include "store/hash.h"
#include "store/index.h"
#include "store/page.h"

_Static_assert((1 << MIN_PAGE_SHIFT) % BLOCK_BYTES == 0 && TREE_GRAIN % MAX_PAGE_BYTES == 0,
			   "blocks fit any page, and trees fill any");

/* Cursors of scans show hashes of members, which therefore must tell nothing of those of keys. */
static uint64_t
member_seed(const Store *store)
{
	return XXH3_64bits_withSeed("members", sizeof("members"), store->geometry.secret);
}

void
store_open_empty_collection(const Store *store, Collection *c, CollectionKind kind)
{
	collection_open_empty(c, kind, member_seed(store));
}

static StoredCollection
locate_blocks(const Store *store, Shard *shard, const Record *record)
{
	return (StoredCollection){store, shard, record->chain,
							  record_chain_pages(store, record) -
								  (record->value_len >> store->page_shift)};
}

static inline void *
block_address(const StoredCollection *stored, uint32_t number)
{
	const Store *store = stored->store;
	uint32_t offset = number * BLOCK_BYTES;
	uint32_t page = chain_page(store, stored->shard, stored->chain,
							   stored->key_pages + (offset >> store->page_shift));

	return shard_offset(stored->shard,
						page_start(store, page) + (offset & (store->page_bytes - 1)));
}

static const void *
read_block(const void *stored, uint32_t number)
{
	return block_address(stored, number);
}

/* A packed collection may have a tree's length too, so only then is the first byte looked at. */
static bool
holds_tree(const Record *record, const StoredCollection *stored)
{
	return record->chain != 0 && record->value_len > 0 && record->value_len % TREE_GRAIN == 0 &&
		   collection_is_tree(*(const uint8_t *) read_block(stored, 0));
}

/*
 * Opens a key's collection, for as long as the lock is held and "stored" lasts.  The flags are
 * READ_USE and READ_UNMARKED.  Gives STORE_WRONG_TYPE for a plain item, and otherwise STORE_OK,
 * STORE_ABSENT, STORE_EXPIRED or STORE_MARKED.  STORE_RACED means damage.
 */
StoreStatus
shard_open_collection(const Store *store, const StoreKey *key, Ticks now, int flags, Collection *c,
					  StoredCollection *stored)
{
	Shard *shard = shard_to_inspect(store, key->shard);
	const void *value = c->copy;
	Record record;

	if ((flags & READ_UNMARKED) && fence_is_marked(store, shard, key->hash))
		return STORE_MARKED;
	if (!index_find(store, shard, key, &record))
		return STORE_ABSENT;
	if (header_expired(store, &record.header, now))
		return STORE_EXPIRED;
	if (!record.header.state.collection)
		return STORE_WRONG_TYPE;
	if (flags & READ_USE)
		uses_bump(store, shard, record.ref);

	*stored = locate_blocks(store, shard, &record);
	if (holds_tree(&record, stored))
	{
		collection_open_tree(c, read_block, stored);
		return STORE_OK;
	}
	if (record.flat)
		value = record_payload(shard, &record) + record.key_len;
	else if (record.value_len > sizeof(c->copy) ||
			 !record_read_value(store, shard, &record, (char *) c->copy))
		return STORE_RACED;
	collection_open_packed(c, value, record.value_len, member_seed(store));
	return STORE_OK;
}

/*
 * Gives a large collection its new length, for which there are free pages, and its new blocks.  The
 * caller is in a write.
 */
void
collection_item_patch(const Store *store, Shard *shard, Record *record, const Patch *patch)
{
	StoredCollection stored = locate_blocks(store, shard, record);
	uint32_t old_len = record->value_len;
	uint32_t len = (uint32_t) patch->value_len;

	STORE_ASSERT(record->header.state.collection && holds_tree(record, &stored));
	if (len != old_len)
	{
		chain_resize(store, shard, record->chain, stored.key_pages + (old_len >> store->page_shift),
					 stored.key_pages + (len >> store->page_shift));
		shard->queues[record_queue(store, shard, record)].bytes += (int64_t) len - old_len;
		((Chain *) (record_header(shard, record) + 1))->value_len = record->value_len = len;
	}

	/* What other items have left in the new pages must not reach a saved file. */
	for (uint32_t number = old_len / BLOCK_BYTES; number < len / BLOCK_BYTES; number++)
		memset(block_address(&stored, number), 0, BLOCK_BYTES);
	for (uint32_t i = 0; i < patch->count; i++)
	{
		if (patch->numbers[i] < len / BLOCK_BYTES)
			memcpy(block_address(&stored, patch->numbers[i]), &patch->blocks[i], BLOCK_BYTES);
	}
}

/* What is wrong with a collection whose record and chain are sound, or NULL. */
const char *
collection_item_check(const Store *store, Shard *shard, const Record *record)
{
	StoredCollection stored = locate_blocks(store, shard, record);
	char packed[PACKED_MAX_BYTES];
	uint32_t index = 0;

	/* The way to each page leads through earlier ones, which have been checked. */
	for (uint32_t page = record->chain; page != 0; page = page_at(store, shard, page)->next)
	{
		if (chain_page(store, shard, record->chain, index++) != page)
			return "a collection's pages cannot be found";
	}
	if (holds_tree(record, &stored))
		return collection_check_tree(read_block, &stored, record->value_len);
	if (record->value_len > sizeof(packed) || !record_read_value(store, shard, record, packed))
		return "a collection's length is invalid";
	return collection_check(packed, record->value_len);
}
