/*
 * write.c
 *		Changes to one item.
 *
 * The caller holds the lock of the key's shard exclusively.  A call that does not return STORE_OK
 * leaves every live item as it was.
 */
#include "collection/check.h"
#include "store/collection_item.h"
#include "store/page.h"
#include "store/fast_path.h"
#include "store/fence.h"
#include "store/free_space.h"
#include "store/item.h"
#include "store/layout.h"

static inline void
report_change(const Store *store, const StoreKey *key)
{
	if (UNLIKELY(store->on_change != NULL))
		store->on_change(store->on_change_arg, key, false);
}

/* The recency of a use by the change that is under way.  Each change adds 2 to the sequence. */
static inline Recency
use_at(const Shard *shard, Ticks moment)
{
	return recency_of(moment, shard->sequence / 2);
}

/* Removes a key's item, if any, that is about to be replaced.  That is no removal to report. */
static void
remove_old_item(const Store *store, Shard *shard, const StoreKey *key)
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
 * A key that is new to the shard starts with "uses".  "packed" is as in a SpaceRequest.
 */
static NOINLINE StoreStatus
place_anew(const Store *store, Shard *shard, const StoreKey *key, Ticks now, uint32_t old_ref,
		   Record *record, uint32_t chain_pages, uint32_t uses, bool packed)
{
	SpaceRequest request = {.record_size = record->size,
							.pages = (int32_t) chain_pages,
							.spared = key,
							.packed = packed};
	Placement placement = old_ref != 0 ? PLACE_TO_GROW : PLACE_USUALLY;
	bool frees_all_it_needs = false;
	StoreStatus status;

	if (old_ref == 0)
	{
		request.queue = ghost_take(store, shard, key->hash) ? PAGE_MAIN : PAGE_SMALL;
		status = free_space_make_in_index(store, shard, now, key->hash, packed);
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
		 * With EVICT_ANY, room is sure to be found, so the old item can go first.  Otherwise it
		 * stays until there is room, and the record that it will free is lent from the reserve.
		 * A shorter chain frees all that the new item needs, however low the reserve is.
		 */
		if (store->evict == EVICT_ANY)
			remove_old_item(store, shard, key);
		else if (chain_pages < record_chain_pages(store, &old))
			frees_all_it_needs = true;
		else
			request.pages -= (int32_t) record_chain_pages(store, &old) + 1;
	}

	if (index_table(store, shard, key->hash)->page_count == 0)
		request.pages++;
	status = frees_all_it_needs ? STORE_OK : free_space_make(store, shard, now, request);
	if (status != STORE_OK)
		return status;
	if (old_ref != 0 && store->evict != EVICT_ANY)
		remove_old_item(store, shard, key);
	if (UNLIKELY(shard->watches != 0))
		fence_disturb_watch(store, key);
	item_place(store, shard, record, request.queue, chain_pages, key->hash, uses,
			   packed ? PLACE_PACKED : placement);
	return STORE_OK;
}

/* Writes the key and the value of a record that need not be in one piece. */
static NOINLINE void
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
	return write->condition == WRITE_IF_PRESENT || old->state.version == write->version;
}

/* In a sliding map every item gets its Touch at once, so that a hit never needs room. */
static ALWAYS_INLINE StateWord
new_state(const Store *store, Shard *shard, Ticks now, const StoreWrite *write)
{
	return (StateWord){
		.word = WORD_WITH(StateWord, version, shard->last_version + 1) |
				WORD_WITH(StateWord, collection, write->collection) |
				WORD_WITH(StateWord, touched, store->sliding) |
				WORD_WITH(StateWord, provisional, write->provisional) |
				WORD_WITH(StateWord, updated_high, now / TICKS_PER_SECOND >> UPDATED_LOW_BITS)};
}

static ALWAYS_INLINE TimesWord
new_times(Ticks now, Ticks deadline)
{
	return (TimesWord){.word = WORD_WITH(TimesWord, deadline, deadline) |
							   WORD_WITH(TimesWord, updated_low, now / TICKS_PER_SECOND)};
}

/*
 * Gives a plain record room for a value of this length where it lies, and writes the first word of
 * its header.  Returns false, with nothing changed, if it does not fit.
 */
static ALWAYS_INLINE bool
refit_plain(const Store *store, Shard *shard, const PlainRecord *old, uint32_t key_len,
			uint32_t value_len, Ticks lifetime)
{
	Header *header = shard_offset(shard, old->ref);
	uint32_t bytes = sizeof(Header) + key_len + value_len;
	uint32_t size = record_align(bytes);

	if (size != old->size && !item_resize(store, shard, old->ref, old->size, size))
		return false;
	STORE_ONCE(header->sizes.word, WORD_WITH(SizesWord, units_less_one, size / RECORD_ALIGN - 1) |
									   WORD_WITH(SizesWord, key_len_less_one, key_len - 1) |
									   WORD_WITH(SizesWord, padding, size - bytes) |
									   WORD_WITH(SizesWord, lifetime, lifetime));
	return true;
}

/* Counts a write, and ends it. */
static ALWAYS_INLINE StoreStatus
finish_write(const Store *store, Shard *shard, const StoreKey *key)
{
	shard->last_version++;
	shard->writes++;
	seqlock_write_end(shard);
	report_change(store, key);
	return STORE_OK;
}

/* shard_write() for all that the fast path declines. */
static NOINLINE StoreStatus
find_and_write(const Store *store, const StoreKey *key, Ticks now, const StoreWrite *write)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record old = {0};
	Record record;
	uint32_t chain_pages;
	bool present;
	bool seen;
	bool key_in_place = false;

	if (UNLIKELY(write->value_len > store->max_value))
		return STORE_TOO_LARGE;
	present = item_find_live(store, shard, key, now, &old);
	seen = present && !header_is_hidden(store, &old.header);
	if (!condition_holds(write, seen ? &old.header : NULL))
		return STORE_REFUSED;
	record.header = old.header;
	if (!seen || !write->keep_lifetime)
	{
		record.header.sizes.lifetime = write->lifetime;
		record.header.times.deadline = deadline_of(now, write->lifetime, write->deadline);
	}
	record.header.state = new_state(store, shard, now, write);
	record.header.times = new_times(now, record.header.times.deadline);
	chain_pages = item_plan(store, &record, key->len, write->value_len);

	seqlock_write_begin(shard);
	if (present && item_overwrite(store, shard, &old, &record, chain_pages))
		key_in_place = record.prefix == old.prefix;
	else
	{
		Record placed = record;
		StoreStatus status = place_anew(store, shard, key, now, present ? old.ref : 0, &placed,
										chain_pages, 0, false);

		if (UNLIKELY(status != STORE_OK))
		{
			seqlock_write_end(shard);
			return status;
		}
		record = placed;
	}

	if (UNLIKELY(record.header.state.touched))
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

/*
 * Stores a value under a key, with a new version and a touch count of 0.
 *
 * Gives STORE_REFUSED if the write's condition does not hold, and STORE_TOO_LARGE if the value
 * exceeds max_value.  Except with EVICT_ANY it may also give STORE_FULL or STORE_AGAIN.
 */
StoreStatus
shard_write(const Store *store, const StoreKey *key, Ticks now, const StoreWrite *write)
{
	Shard *shard = shard_to_change(store, key->shard);
	Ticks lifetime = write->lifetime;
	Ticks deadline = deadline_of(now, lifetime, write->deadline);
	Header *header;
	PlainRecord old;

	/* The commonest write leaves a plain record plain, in its place, and its deadline no nearer. */
	if (UNLIKELY(store->sliding || item_needs_chain(store, key->len, write->value_len) ||
				 !fast_find(store, shard, key, true, &old)))
		return find_and_write(store, key, now, write);
	header = shard_offset(shard, old.ref);
	if (UNLIKELY(write->keep_lifetime))
	{
		lifetime = old.lifetime;
		deadline = old.deadline;
	}
	if (UNLIKELY(deadline_passed(old.deadline, now) ||
				 deadline_is_earlier(deadline, old.deadline) || !condition_holds(write, header)))
		return find_and_write(store, key, now, write);

	seqlock_write_begin(shard);
	if ((write->value_len != old.value_len || lifetime != old.lifetime) &&
		!refit_plain(store, shard, &old, key->len, write->value_len, lifetime))
	{
		seqlock_write_end(shard);
		return find_and_write(store, key, now, write);
	}
	STORE_ONCE(header->state.word, new_state(store, shard, now, write).word);
	STORE_ONCE(header->times.word, new_times(now, deadline).word);
	uses_bump(store, shard, old.ref);
	inline_memcpy(old.value, write->value, write->value_len);
	return finish_write(store, shard, key);
}

/*
 * Frees pages for a chained item to grow by, without evicting that item, and updates *record.  With
 * EVICT_ANY its record is taken out meanwhile, as for an overwrite, but keeps the chain.
 */
static StoreStatus
make_room_to_grow(const Store *store, Shard *shard, const StoreKey *key, Ticks now, Record *record,
				  uint32_t pages)
{
	SpaceRequest request = {.pages = (int32_t) pages, .spared = key};
	Record bare = *record;
	StoreStatus status;
	Cursor cursor;

	if (store->evict != EVICT_ANY || shard->free_pages >= RESERVE_PAGES + pages)
	{
		status = free_space_make(store, shard, now, request);
		return index_find(store, shard, key, record) ? status : STORE_ABSENT;
	}

	request.queue = record_queue(store, shard, record);
	request.record_size = record->size;
	bare.chain = 0;
	index_remove(store, shard, key->hash, bare.ref);
	item_free(store, shard, &bare);
	request.pages += index_table(store, shard, key->hash)->page_count == 0;
	status = free_space_make(store, shard, now, request);
	STORE_ASSERT(status == STORE_OK);

	item_place(store, shard, record, request.queue, 0, key->hash, MAX_USES, PLACE_USUALLY);
	cursor_open(store, shard, record, &cursor);
	cursor_write(&cursor, key->data, key->len);
	return status;
}

/* Finds room for a patch and applies it, but for the header.  The caller is in a write. */
static StoreStatus
apply_patch(const Store *store, Shard *shard, const StoreKey *key, Ticks now, Record *record,
			const Patch *patch)
{
	StoreStatus status = STORE_OK;

	if (patch->value_len > store->max_value)
		return STORE_TOO_LARGE;
	if (patch->value_len > record->value_len)
		status = make_room_to_grow(store, shard, key, now, record,
								   (uint32_t) (patch->value_len - record->value_len) >>
									   store->page_shift);
	if (status == STORE_OK)
		collection_item_patch(store, shard, record, patch);
	return status;
}

/*
 * Changes a large collection in place.  The patch was made from the key's item as it is.  The item
 * gets a new version and keeps its lifetime, and the results are those of shard_write().
 */
static StoreStatus
patch_item(const Store *store, const StoreKey *key, Ticks now, const Patch *patch)
{
	Shard *shard = shard_to_change(store, key->shard);
	StoreStatus status;
	Record record;
	Header *header;

	if (!item_find_live(store, shard, key, now, &record))
		return STORE_ABSENT;

	seqlock_write_begin(shard);
	status = apply_patch(store, shard, key, now, &record, patch);
	if (UNLIKELY(status != STORE_OK))
	{
		seqlock_write_end(shard);
		return status;
	}

	header = record_header(shard, &record);
	header->state = new_state(store, shard, now, &(StoreWrite){.collection = true});
	header->state.chained = 1;
	header->state.touched = record.header.state.touched;
	header->times = new_times(now, record.header.times.deadline);
	if (record.header.state.touched)
		*record_touch(shard, &record) = (Touch){.last_use = use_at(shard, now)};
	uses_bump(store, shard, record.ref);
	if (UNLIKELY(store->on_change != NULL && store->on_patch != NULL))
		store->on_patch(store->on_change_arg, key,
						&(AppliedPatch){patch, record.header.state.version, header->state.version});
	return finish_write(store, shard, key);
}

/*
 * Applies another store's patch to the key's copy here, if that is up to date and finds room.  The
 * shard_copy() that must follow then has only the header left to copy.
 */
void
shard_repeat_patch(const Store *store, const StoreKey *key, Ticks now, const AppliedPatch *applied)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record record;

	if (!index_find(store, shard, key, &record) || header_expired(store, &record.header, now) ||
		record.header.state.version != applied->old_version)
		return;
	seqlock_write_begin(shard);
	if (apply_patch(store, shard, key, now, &record, applied->patch) == STORE_OK)
	{
		record_header(shard, &record)->state.version = applied->new_version;
		shard->last_version = GREATER(shard->last_version, applied->new_version);
	}
	seqlock_write_end(shard);
}

/*
 * Stores what collection_change() has made of the key's collection under this hold of the lock, or
 * deletes the item if no member is left.  The results are those of shard_write().
 */
StoreStatus
shard_write_collection(const Store *store, const StoreKey *key, Ticks now, Collection *c,
					   Ticks lifetime, bool keep_lifetime)
{
	StoreWrite write = {.lifetime = lifetime, .keep_lifetime = keep_lifetime, .collection = true};
	uint64_t len;

	if (c->count == 0)
	{
		(void) shard_delete(store, key, now);
		return STORE_OK;
	}
	if (collection_is_patched(c))
	{
		Patch patch = collection_patch(c);

		return patch_item(store, key, now, &patch);
	}
	write.value = collection_new_value(c, &len);
	write.value_len = (uint32_t) LESSER(len, UINT32_MAX);
	return shard_write(store, key, now, &write);
}

/*
 * Makes a key's item here the same as in another store, version and all, as a resize does for the
 * successor.  The caller also holds the source's lock, in any mode.  This counts as neither a write
 * nor a delete.
 *
 * With any result but STORE_OK, the key is left without an item here.  STORE_ABSENT says that the
 * source is NULL or has no live item.  The other results are those of shard_write().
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
	bool has_payload = false;

	seqlock_write_begin(shard);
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
		if (present && item_overwrite(store, shard, &old, &record, chain_pages))
			has_payload = old.header.state.collection && old.prefix == record.prefix &&
						  old.header.state.version == record.header.state.version;
		else
			status = place_anew(store, shard, key, now, present ? old.ref : 0, &record, chain_pages,
								uses_get(source, source_shard, original.ref), true);
	}

	if (status == STORE_OK)
	{
		Cursor from;
		Cursor to;

		if (record.header.state.touched)
			*record_touch(shard, &record) = *record_touch(source_shard, &original);
		cursor_open(source, source_shard, &original, &from);
		cursor_open(store, shard, &record, &to);
		cursor_copy(&to, &from, has_payload ? 0 : record.key_len + record.value_len);
		shard->last_version = GREATER(shard->last_version, (uint64_t) record.header.state.version);
	}
	else
		remove_old_item(store, shard, key);
	seqlock_write_end(shard);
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
 * Gives STORE_REFUSED if the key has a live item, or if no item could have such an "info" and
 * value, which need not be trusted.  Gives STORE_ABSENT, and stores nothing, if the item has
 * expired. The other results are those of shard_write().
 *
 * With spends_reserve, an empty store of the same geometry has room for all that shard_walk() gave.
 * The records come in their old order and are packed, so none ends later in its queue than it did,
 * and the index gives up pages until no table has more than it had.  One exception remains: a
 * sliding store adds a Touch to the items that lacked one.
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
	if (!is_restorable(info) ||
		(info->collection && collection_check(value, info->value_len) != NULL) ||
		item_find_live(store, shard, key, now, &record))
		return STORE_REFUSED;

	record.header =
		(Header){.sizes = {.lifetime = info->lifetime},
				 .state = {.version = info->version,
						   .touched = store->sliding || info->access_count > 0 ||
									  info->accessed_at != info->updated_at,
						   .provisional = info->provisional,
						   .collection = info->collection,
						   .updated_high = info->updated_at >> UPDATED_LOW_BITS},
				 .times = {.deadline = info->deadline, .updated_low = info->updated_at}};
	if (header_expired(store, &record.header, now))
		return STORE_ABSENT;
	chain_pages = item_plan(store, &record, key->len, info->value_len);

	seqlock_write_begin(shard);
	status = place_anew(store, shard, key, now, 0, &record, chain_pages, 0, true);
	if (status == STORE_OK)
	{
		if (record.header.state.touched)
			*record_touch(shard, &record) = (Touch){
				info->access_count, use_at(shard, (Ticks) info->accessed_at * TICKS_PER_SECOND)};
		write_pieces(store, shard, record, key, value);
		shard->last_version = GREATER(shard->last_version, info->version);
	}
	seqlock_write_end(shard);

	if (status == STORE_OK)
		report_change(store, key);
	return status;
}

/* Removes a key's item, or gives STORE_ABSENT.  Either way, it revokes the key's lease. */
StoreStatus
shard_delete(const Store *store, const StoreKey *key, Ticks now)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record record;

	fence_revoke(store, shard, key->hash);
	if (!item_find_live(store, shard, key, now, &record))
		return STORE_ABSENT;
	seqlock_write_begin(shard);
	item_remove(store, shard, &record, key->hash);
	shard->deletes++;
	seqlock_write_end(shard);
	return STORE_OK;
}

/*
 * Removes the key's item if it has expired for all: see expiry_horizon().  STORE_OK if a live one
 * is there, else STORE_ABSENT.
 */
StoreStatus
shard_reap(const Store *store, const StoreKey *key, Ticks now)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record record;

	if (!item_find_live(store, shard, key, expiry_horizon(store, now), &record))
		return STORE_ABSENT;
	return header_expired(store, &record.header, now) ? STORE_ABSENT : STORE_OK;
}

/* Moves an item to a place with room for a Touch. */
static StoreStatus
add_touch(const Store *store, Shard *shard, const StoreKey *key, Ticks now, Record *record)
{
	/* Where room may be lacking, the record that the move will free is lent from the reserve. */
	SpaceRequest request = {.queue = record_queue(store, shard, record),
							.record_size = record->size + sizeof(Touch),
							.pages = store->evict == EVICT_ANY ? 0 : -1,
							.spared = key};
	StoreStatus status;

	/*
	 * Until it has its Touch the item looks idle, and a sliding store might evict it to make room
	 * for itself.  So there it moves into the reserve, and the reserve is refilled afterwards.
	 */
	if (store->sliding && store->evict == EVICT_ANY)
	{
		item_move(store, shard, record, key->hash, request.queue,
				  uses_get(store, shard, record->ref), true);
		record_touch(shard, record)->last_use = use_at(shard, now);
		free_space_make(store, shard, now, (SpaceRequest){0});
		return index_find(store, shard, key, record) ? STORE_OK : STORE_ABSENT;
	}

	status = free_space_make(store, shard, now, request);
	if (!index_find(store, shard, key, record))
		return STORE_ABSENT;
	if (status == STORE_OK)
		item_move(store, shard, record, key->hash, request.queue,
				  uses_get(store, shard, record->ref), true);
	return status;
}

/*
 * Counts an access, and in a sliding store restarts the lifetime.  Gives STORE_ABSENT if there is
 * no live item.  An item's first touch may need room, and so give STORE_FULL or STORE_AGAIN.
 */
StoreStatus
shard_touch(const Store *store, const StoreKey *key, Ticks now)
{
	Shard *shard = shard_to_change(store, key->shard);
	StoreStatus status = STORE_OK;
	Record record;

	if (!item_find_live(store, shard, key, now, &record) || header_is_hidden(store, &record.header))
		return STORE_ABSENT;

	seqlock_write_begin(shard);
	uses_bump(store, shard, record.ref);
	if (!record.header.state.touched)
		status = add_touch(store, shard, key, now, &record);

	/* An item from before the store began to slide must slide even if it cannot be counted. */
	if (status == STORE_FULL && store->sliding)
		status = STORE_OK;

	if (status == STORE_OK && record.header.state.touched)
	{
		record_touch(shard, &record)->access_count++;
		record_touch(shard, &record)->last_use = use_at(shard, now);
	}
	if (status == STORE_OK && store->sliding && !record.header.state.provisional)
	{
		Ticks deadline = deadline_of(now, record.header.sizes.lifetime, 0);

		record_header(shard, &record)->times.deadline = deadline;
		item_note_deadline(store, shard, &record, deadline);
	}
	seqlock_write_end(shard);

	if (status == STORE_OK)
		report_change(store, key);
	return status;
}

/*
 * Gives an item a lifetime and a deadline, as in StoreWrite, and keeps its version.  Gives
 * STORE_ABSENT if there is no live item.
 */
StoreStatus
shard_set_lifetime(const Store *store, const StoreKey *key, Ticks now, Ticks lifetime,
				   Ticks deadline)
{
	Shard *shard = shard_to_change(store, key->shard);
	Record record;

	if (!item_find_live(store, shard, key, now, &record) || header_is_hidden(store, &record.header))
		return STORE_ABSENT;

	if (shard->watches != 0)
		fence_disturb_watch(store, key);
	deadline = deadline_of(now, lifetime, deadline);
	seqlock_write_begin(shard);
	record_header(shard, &record)->sizes.lifetime = lifetime;
	record_header(shard, &record)->times.deadline = deadline;
	item_note_deadline(store, shard, &record, deadline);
	seqlock_write_end(shard);

	report_change(store, key);
	return STORE_OK;
}
