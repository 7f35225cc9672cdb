/*
 * record.c
 *		Reads and writes payloads that lie in several pieces.
 */
#include "store/record.h"
#include "store/hash.h"

/*
 * Puts a cursor at the start of a record's payload.  Reading through it is safe without the lock.
 */
void
cursor_open(const Store *store, Shard *shard, const Record *record, Cursor *cursor)
{
	uint32_t bytes = record_inline_bytes(record);
	uint32_t run = LESSER(bytes, page_rest(store, record->ref) - record->prefix);

	*cursor = (Cursor){.store = store,
					   .shard = shard,
					   .at = record->ref + record->prefix,
					   .run = run,
					   .page = page_of(store, record->ref),
					   .spill = bytes - run,
					   .chain = record->chain};
	if (UNLIKELY(record->header.state.collection))
		cursor->lead = (bytes - record->key_len - record->value_len) & (store->page_bytes - 1);
}

/* Moves on to the rest of the record, or else into its chain.  False at a link out of bounds. */
static bool
next_page(Cursor *cursor)
{
	const Store *store = cursor->store;
	uint32_t page = cursor->chain;

	if (cursor->spill > 0)
		page = LOAD_ONCE(page_at(store, cursor->shard, cursor->page)->next);
	if (!page_in_bounds(store, page))
		return false;

	cursor->page = page;
	cursor->at = page_start(store, page);
	cursor->run = cursor->spill;
	if (cursor->spill == 0)
	{
		cursor->chain = LOAD_ONCE(page_at(store, cursor->shard, page)->next);
		cursor->at += cursor->lead;
		cursor->run = store->page_bytes - cursor->lead;
		cursor->lead = 0;
	}
	cursor->spill = 0;
	return true;
}

/*
 * Steps over the next piece of at most "wanted" bytes, and returns it with its length in *len.
 * Returns NULL if a link is out of bounds.  The caller must not ask for more than the payload has.
 */
char *
cursor_next_piece(Cursor *cursor, uint32_t wanted, uint32_t *len)
{
	char *piece;

	if (cursor->run == 0 && !next_page(cursor))
		return NULL;
	piece = shard_offset(cursor->shard, cursor->at);
	*len = LESSER(wanted, cursor->run);
	cursor->at += *len;
	cursor->run -= *len;
	return piece;
}

/* Copies the next bytes out, or with no buffer skips them.  False if a link is out of bounds. */
bool
cursor_read(Cursor *cursor, char *buffer, uint32_t len)
{
	for (uint32_t done = 0, step; done < len; done += step)
	{
		const char *piece = cursor_next_piece(cursor, len - done, &step);

		if (piece == NULL)
			return false;
		if (buffer != NULL)
			memcpy(buffer + done, piece, step);
	}
	return true;
}

/* Copies bytes into the payload.  The caller is in a write. */
void
cursor_write(Cursor *cursor, const char *data, uint32_t len)
{
	char *piece;

	for (uint32_t step; len > 0 && (piece = cursor_next_piece(cursor, len, &step)); len -= step)
	{
		memcpy(piece, data, step);
		data += step;
	}
}

/* Copies bytes from one payload to another, which may be in another store. */
void
cursor_copy(Cursor *to, Cursor *from, uint32_t len)
{
	const char *piece;

	for (uint32_t step; len > 0 && (piece = cursor_next_piece(from, len, &step)); len -= step)
		cursor_write(to, piece, step);
}

/* Whether the record's key is "key", which is as long.  Safe without the lock. */
bool
record_pieces_equal(const Store *store, Shard *shard, Record record, const char *key)
{
	Cursor cursor;

	cursor_open(store, shard, &record, &cursor);
	for (uint32_t done = 0, step; done < record.key_len; done += step)
	{
		const char *piece = cursor_next_piece(&cursor, record.key_len - done, &step);

		if (piece == NULL || memcmp(piece, key + done, step) != 0)
			return false;
	}
	return true;
}

/* Copies a part of the payload out.  Safe without the lock: false if a link is out of bounds. */
bool
record_pieces_read(const Store *store, Shard *shard, Record record, uint32_t skip, char *buffer,
				   uint32_t len)
{
	Cursor cursor;

	cursor_open(store, shard, &record, &cursor);
	return cursor_read(&cursor, NULL, skip) && cursor_read(&cursor, buffer, len);
}

/* Only damage can break a chain, and then the key reads as zeros. */
static ALWAYS_INLINE const char *
key_in_one_piece(const Store *store, Shard *shard, const Record *record, char *buffer)
{
	if (LIKELY(record->flat))
		return record_payload(shard, record);
	if (UNLIKELY(!record_pieces_read(store, shard, *record, 0, buffer, record->key_len)))
		memset(buffer, 0, record->key_len);
	return buffer;
}

/*
 * The key of a live record, pointing into it or into a buffer of STORE_MAX_KEY bytes.  The
 * caller holds the lock.
 */
void
record_key(const Store *store, Shard *shard, uint32_t ref, char *buffer, StoreKey *key)
{
	Record record;

	record_get(store, shard, ref, &record);
	key->data = key_in_one_piece(store, shard, &record, buffer);
	key->len = record.key_len;
	key->hint = (SlotHint){0};
	key->hash = hash_key(store->geometry.secret, key->data, key->len);
	key->shard = (uint32_t) ((uint64_t) ((char *) shard - store->memory) / store->stride);
}

/* The hash of a live record's key.  The caller holds the lock. */
uint64_t
record_hash(const Store *store, Shard *shard, uint32_t ref)
{
	char buffer[STORE_MAX_KEY];
	Record record;

	record_get(store, shard, ref, &record);
	return hash_key(store->geometry.secret, key_in_one_piece(store, shard, &record, buffer),
					record.key_len);
}
