/*
 * write.c
 *		Changes to one item.
 *
 * A call that does not return STORE_OK leaves every live item as it was.
 */
#include "store/expiry.h"
#include "store/fence.h"
#include "store/item.h"
#include "store/page.h"
#include "store/room.h"
#include "store/shortcut.h"

static inline void
report_change(const Store *store, const StoreKey *key)
{
	if (UNLIKELY(store->on_change != NULL))
		store->on_change(store->on_change_arg, key, false);
}

static __attribute__((noinline)) void
remove_expired(const Store *store, Shard *shard, Record record, uint64_t hash)
{
	write_begin(shard);
	item_remove(store, shard, &record, hash);
	shard->expirations++;
	write_end(shard);
}

/* An item once seen to be expired is removed, so no step of the clock can bring it back. */
static ALWAYS_INLINE bool
find_live(const Store *store, Shard *shard, const StoreKey *key, Ticks now, Record *record)
{
	if (!index_find(store, shard, key, record))
		return false;
	if (LIKELY(!header_expired(store, &record->header, now)))
		return true;
	remove_expired(store, shard, *record, key->hash);
	return false;
}

/* The recency of a use by the change that is under way.  Each change adds 2 to the sequence. */
static inline Recency
use_at(const Shard *shard, Ticks moment)
{
	return recency_of(moment, shard->sequence / 2);
}

static inline bool
is_earlier(Ticks deadline, Ticks other)
{
	return deadline_passed(deadline, other - 1);
}

/* The old deadline already counts in the page's bound, so only an earlier one matters. */
static inline void
note_deadline(const Store *store, Shard *shard, const Record *old, Ticks deadline)
{
	if (UNLIKELY(is_earlier(deadline, old->header.times.deadline)))
		expiry_lower(store, shard, page_of(store, old->ref), deadline);
}

static ALWAYS_INLINE bool
overwrite_in_place(const Store *store, Shard *shard, const Record *old, Record *record,
				   uint32_t chain_pages)
{
	if (UNLIKELY(chain_pages != record_chain_pages(store, old)))
		return false;
	if (record->size != old->size)
	{
		if (record->size > old->size)
			return false;
		item_shorten(store, shard, old->ref, old->size, record->size);
	}
	record->chain = old->chain;
	item_write_header(store, shard, record, old->ref);
	note_deadline(store, shard, old, record->header.times.deadline);
	uses_bump(store, shard, old->ref);
	return true;
}

/* Removes a key's item, if any, that is about to get a successor. */
static void
retire_predecessor(const Store *store, Shard *shard, const StoreKey *key)
{
	Record old;

	if (index_find(store, shard, key, &old))
	{
		index_remove(store, shard, key->hash, old.ref);
		item_free(store, shard, &old);
	}
}

/*
 * Finds a new place for a planned record, in exchange for the key's old one if "old_ref" is not 0.
 * A key that is new to the shard starts with "uses".
 */
static __attribute__((noinline)) StoreStatus
place_anew(const Store *store, Shard *shard, const StoreKey *key, Ticks now, uint32_t old_ref,
		   Record *record, uint32_t chain_pages, uint32_t uses)
{
	RoomRequest request = {.record_size = record->size, .pages = (int32_t) chain_pages};
	StoreStatus status;

	if (old_ref == 0)
	{
		request.queue = ghost_take(store, shard, key->hash) ? PAGE_MAIN : PAGE_SMALL;
		status = room_make_in_index(store, shard, now, key->hash);
		if (status != STORE_OK)
			return status;
	}
	else
	{
		Record old;

		record_get(store, shard, old_ref, &old);
		request.queue = record_queue(store, shard, &old);
		uses = LESSER(uses_get(store, shard, old_ref) + 1, MAX_USES);

		/*
		 * With eviction on, room is sure to be found, so the old item can go first.  Otherwise it
		 * stays until there is room, and the record that it will free is lent from the reserve.
		 * A shorter chain frees all that the new item needs, however low the reserve is.
		 */
		if (store->evict)
			retire_predecessor(store, shard, key);
		else if (chain_pages < record_chain_pages(store, &old))
			request.pages = -RESERVE_PAGES - 1;
		else
			request.pages -= (int32_t) record_chain_pages(store, &old) + 1;
	}

	request.pages += index_table(store, shard, key->hash)->page_count == 0;
	status = room_make(store, shard, now, request);
	if (status != STORE_OK)
		return status;
	if (old_ref != 0 && !store->evict)
		retire_predecessor(store, shard, key);
	item_place(store, shard, record, request.queue, chain_pages, key->hash, uses);
	return STORE_OK;
}

static __attribute__((noinline)) void
write_pieces(const Store *store, Shard *shard, Record record, const StoreKey *key,
			 const char *value)
{
	Cursor cursor;

	cursor_open(store, shard, &record, &cursor);
	cursor_write(&cursor, key->data, key->len);
	cursor_write(&cursor, value, record.value_len);
}

/* "old" is NULL if the key is absent. */
static ALWAYS_INLINE bool
condition_holds(const StoreWrite *write, const Header *old)
{
	if (LIKELY(write->condition == WRITE_ALWAYS))
		return true;
	if (old == NULL || write->condition == WRITE_IF_ABSENT)
		return old == NULL && write->condition == WRITE_IF_ABSENT;
	return write->condition == WRITE_IF_PRESENT || old->stamp.version == write->version;
}

/* In a sliding map every item gets its Touch at once, so that a hit never needs room. */
static ALWAYS_INLINE Stamp
new_stamp(const Store *store, Shard *shard, Ticks now, const StoreWrite *write)
{
	return (Stamp){.version = shard->last_version + 1,
				   .touched = store->sliding,
				   .provisional = write->provisional,
				   .updated_high = now / TICKS_PER_SECOND >> 24};
}

static ALWAYS_INLINE Times
new_times(Ticks now, Ticks deadline)
{
	return (Times){.deadline = deadline, .updated_low = now / TICKS_PER_SECOND};
}

static ALWAYS_INLINE StoreStatus
finish_write(const Store *store, Shard *shard, const StoreKey *key)
{
	shard->last_version++;
	shard->writes++;
	write_end(shard);
	report_change(store, key);
	return STORE_OK;
}

static __attribute__((noinline)) StoreStatus
find_and_write(const Store *store, const StoreKey *key, Ticks now, const StoreWrite *write)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record old = {0};
	Record record;
	uint32_t chain_pages;
	bool present;
	bool key_in_place = false;

	if (UNLIKELY(write->value_len > store->max_value))
		return STORE_TOO_LARGE;
	present = find_live(store, shard, key, now, &old);
	if (!condition_holds(write, present ? &old.header : NULL))
		return STORE_REFUSED;
	record.header = old.header;
	if (!present || !write->keep_lifetime)
	{
		record.header.shape.lifetime = write->lifetime;
		record.header.times.deadline = deadline_of(now, write->lifetime, write->deadline);
	}
	record.header.stamp = new_stamp(store, shard, now, write);
	record.header.times = new_times(now, record.header.times.deadline);
	chain_pages = item_plan(store, &record, key->len, write->value_len);

	write_begin(shard);
	if (present && overwrite_in_place(store, shard, &old, &record, chain_pages))
		key_in_place = record.prefix == old.prefix;
	else
	{
		Record placed = record;
		StoreStatus status =
			place_anew(store, shard, key, now, present ? old.ref : 0, &placed, chain_pages, 0);

		if (UNLIKELY(status != STORE_OK))
		{
			write_end(shard);
			return status;
		}
		record = placed;
	}

	if (UNLIKELY(record.header.stamp.touched))
		*record_touch(shard, &record) = (Touch){.last_use = use_at(shard, now)};
	if (LIKELY(record.flat))
	{
		if (!key_in_place)
			memcpy(record_payload(shard, &record), key->data, key->len);
		memcpy(record_payload(shard, &record) + key->len, write->value, write->value_len);
	}
	else
		write_pieces(store, shard, record, key, write->value);
	return finish_write(store, shard, key);
}

StoreStatus
shard_write(const Store *store, const StoreKey *key, Ticks now, const StoreWrite *write)
{
	Shard *shard = shard_to_change(store, key->shard);
	Ticks deadline = deadline_of(now, write->lifetime, write->deadline);
	Header *header;
	uint64_t padding;
	Plain old;

	/* The commonest write leaves a plain record its size, and its deadline no nearer. */
	if (UNLIKELY(store->sliding || !shortcut_find(store, shard, key, true, &old)))
		return find_and_write(store, key, now, write);
	header = shard_offset(shard, old.ref);
	padding = (uint64_t) old.value_len + (uint64_t) old.shape.padding - write->value_len;
	if (UNLIKELY(write->keep_lifetime))
		deadline = old.times.deadline;
	else
		old.shape.lifetime = write->lifetime;
	if (UNLIKELY(padding >= RECORD_ALIGN || deadline_passed(old.times.deadline, now) ||
				 is_earlier(deadline, old.times.deadline) || !condition_holds(write, header)))
		return find_and_write(store, key, now, write);
	old.shape.padding = padding;

	/* Word by word, or the compiler would assemble the header in memory and wait to reload it. */
	write_begin(shard);
	STORE_ONCE(header->shape.word, old.shape.word);
	STORE_ONCE(header->stamp.word, new_stamp(store, shard, now, write).word);
	STORE_ONCE(header->times.word, new_times(now, deadline).word);
	uses_bump(store, shard, old.ref);
	bytes_copy(old.value, write->value, write->value_len);
	return finish_write(store, shard, key);
}

/*
 * Makes a key's item here the same as in another store, version and all, or removes it if the
 * source has none that fits.  The caller also holds the source's lock, in any mode.  This counts
 * as neither a write nor a delete.
 */
StoreStatus
shard_copy(const Store *store, const StoreKey *key, Ticks now, const Store *source,
		   const StoreKey *source_key)
{
	Shard *shard = shard_to_change(store, key->shard);
	Shard *source_shard = source != NULL ? shard_to_inspect(source, source_key->shard) : NULL;
	Record original;
	Record old;
	Record record;
	uint32_t chain_pages;
	StoreStatus status = STORE_OK;
	bool present;

	write_begin(shard);
	if (source == NULL || !index_find(source, source_shard, source_key, &original) ||
		header_expired(source, &original.header, now))
		status = STORE_ABSENT;
	else if (original.value_len > store->max_value)
		status = STORE_TOO_LARGE;
	else
	{
		record.header = original.header;
		chain_pages = item_plan(store, &record, original.key_len, original.value_len);
		present = index_find(store, shard, key, &old);
		if (!present || !overwrite_in_place(store, shard, &old, &record, chain_pages))
			status = place_anew(store, shard, key, now, present ? old.ref : 0, &record, chain_pages,
								uses_get(source, source_shard, original.ref));
	}

	if (status == STORE_OK)
	{
		Cursor from;
		Cursor to;

		if (record.header.stamp.touched)
			*record_touch(shard, &record) = *record_touch(source_shard, &original);
		cursor_open(source, source_shard, &original, &from);
		cursor_open(store, shard, &record, &to);
		cursor_copy(&to, &from, record.key_len + record.value_len);
		shard->last_version = GREATER(shard->last_version, (uint64_t) record.header.stamp.version);
	}
	else
		retire_predecessor(store, shard, key);
	write_end(shard);
	return status;
}

/* Whether a header can hold all of this, and shard_verify() would accept it. */
static bool
is_restorable(const ItemInfo *info)
{
	return info->version > 0 && info->version >> VERSION_BITS == 0 &&
		   info->lifetime >> LIFETIME_BITS == 0 && info->deadline >> DEADLINE_BITS == 0 &&
		   (info->lifetime == TICKS_FOREVER) == (info->deadline == TICKS_FOREVER);
}

/*
 * Adds an item with the version, lifetime, deadline, times and touch count that "info" gives, and
 * makes sure that later writes to the shard get higher versions.  It does not count as a write.
 *
 * Gives STORE_REFUSED if the key has a live item, or if no item could have such an "info", which
 * therefore need not be trusted.  Gives STORE_ABSENT, and stores nothing, if the item has expired.
 * The other results are those of shard_write().
 */
StoreStatus
shard_restore(const Store *store, const StoreKey *key, Ticks now, const char *value,
			  const ItemInfo *info)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record record;
	uint32_t chain_pages;
	StoreStatus status;

	if (info->value_len > store->max_value)
		return STORE_TOO_LARGE;
	if (!is_restorable(info) || find_live(store, shard, key, now, &record))
		return STORE_REFUSED;

	record.header =
		(Header){.shape = {.lifetime = info->lifetime},
				 .stamp = {.version = info->version,
						   .touched = store->sliding || info->access_count > 0 ||
									  info->accessed_at != info->updated_at,
						   .provisional = info->provisional,
						   .updated_high = info->updated_at >> 24},
				 .times = {.deadline = info->deadline, .updated_low = info->updated_at}};
	if (header_expired(store, &record.header, now))
		return STORE_ABSENT;
	chain_pages = item_plan(store, &record, key->len, info->value_len);

	write_begin(shard);
	status = place_anew(store, shard, key, now, 0, &record, chain_pages, 0);
	if (status == STORE_OK)
	{
		if (record.header.stamp.touched)
			*record_touch(shard, &record) = (Touch){
				info->access_count, use_at(shard, (Ticks) info->accessed_at * TICKS_PER_SECOND)};
		write_pieces(store, shard, record, key, value);
		shard->last_version = GREATER(shard->last_version, info->version);
	}
	write_end(shard);

	if (status == STORE_OK)
		report_change(store, key);
	return status;
}

/* Revokes the key's lease even if there is no item. */
StoreStatus
shard_delete(const Store *store, const StoreKey *key, Ticks now)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record record;

	fence_revoke(store, shard, key->hash);
	if (!find_live(store, shard, key, now, &record))
		return STORE_ABSENT;
	write_begin(shard);
	item_remove(store, shard, &record, key->hash);
	shard->deletes++;
	write_end(shard);
	return STORE_OK;
}

/* Removes the key's item if it has expired.  STORE_OK if a live one is there. */
StoreStatus
shard_reap(const Store *store, const StoreKey *key, Ticks now)
{
	Record record;

	return find_live(store, shard_to_change(store, key->shard), key, now, &record) ? STORE_OK
																				   : STORE_ABSENT;
}

/* Moves an item to a place with room for a Touch. */
static StoreStatus
add_touch(const Store *store, Shard *shard, const StoreKey *key, Ticks now, Record *record)
{
	RoomRequest request = {.queue = record_queue(store, shard, record),
						   .record_size = record->size + sizeof(Touch),
						   .pages = store->evict ? 0 : -1};
	StoreStatus status;

	/*
	 * Until it has its Touch the item looks idle, and a sliding store might evict it to make room
	 * for itself.  So there it moves into the reserve, and the reserve is refilled afterwards.
	 */
	if (store->sliding && store->evict)
	{
		item_move(store, shard, record, key->hash, request.queue,
				  uses_get(store, shard, record->ref), true);
		record_touch(shard, record)->last_use = use_at(shard, now);
		room_make(store, shard, now, (RoomRequest){0});
		return index_find(store, shard, key, record) ? STORE_OK : STORE_ABSENT;
	}

	status = room_make(store, shard, now, request);
	if (!index_find(store, shard, key, record))
		return STORE_ABSENT;
	if (status == STORE_OK)
		item_move(store, shard, record, key->hash, request.queue,
				  uses_get(store, shard, record->ref), true);
	return status;
}

/* Counts an access, and in a sliding store restarts the lifetime. */
StoreStatus
shard_touch(const Store *store, const StoreKey *key, Ticks now)
{
	Shard *shard = shard_to_change(store, key->shard);
	StoreStatus status = STORE_OK;
	Record record;

	if (!find_live(store, shard, key, now, &record))
		return STORE_ABSENT;

	write_begin(shard);
	uses_bump(store, shard, record.ref);
	if (!record.header.stamp.touched)
		status = add_touch(store, shard, key, now, &record);

	/* An item from before the store began to slide must slide even if it cannot be counted. */
	if (status == STORE_FULL && store->sliding)
		status = STORE_OK;

	if (status == STORE_OK && record.header.stamp.touched)
	{
		record_touch(shard, &record)->access_count++;
		record_touch(shard, &record)->last_use = use_at(shard, now);
	}
	if (status == STORE_OK && store->sliding && !record.header.stamp.provisional)
	{
		Ticks deadline = deadline_of(now, record.header.shape.lifetime, 0);

		record_header(shard, &record)->times.deadline = deadline;
		note_deadline(store, shard, &record, deadline);
	}
	write_end(shard);

	if (status == STORE_OK)
		report_change(store, key);
	return status;
}

/* Takes a lifetime and a deadline as StoreWrite does.  The version stays. */
StoreStatus
shard_set_lifetime(const Store *store, const StoreKey *key, Ticks now, Ticks lifetime,
				   Ticks deadline)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record record;

	if (!find_live(store, shard, key, now, &record))
		return STORE_ABSENT;

	deadline = deadline_of(now, lifetime, deadline);
	write_begin(shard);
	record_header(shard, &record)->shape.lifetime = lifetime;
	record_header(shard, &record)->times.deadline = deadline;
	note_deadline(store, shard, &record, deadline);
	write_end(shard);

	report_change(store, key);
	return STORE_OK;
}
