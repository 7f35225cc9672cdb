/*
 * item_access.c
 *		Operations on the items of a call's map.
 *
 * A command that depends on an item's value reads it, and then writes on the condition that the
 * version is the same, or starts again.  So no parsing or allocating happens under a shard's lock.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"

#include "ops/ops.h"
#include "resp/commands/item_access.h"
#include "resp/commands/undo.h"

/* Holds most values that are read for a command's own use. */
#define USUAL_VALUE_BYTES 8192

/* A resize makes a call stale a few times.  The bound is only so that none can spin for ever. */
#define MAX_REFRESHES 1000

static ByteBuffer value_buffer;

static bool
is_all_zeroes(Slice bytes)
{
	for (Size i = 0; i < bytes.len; i++)
	{
		if (bytes.data[i] != '\0')
			return false;
	}
	return true;
}

/*
 * Makes the key that these bytes are stored under.  The store has no empty key, so one that is
 * nothing but zero bytes, or nothing, gets one more.  No such key is valid text.
 */
void
item_key(Slice bytes, MapKey *key)
{
	static const char zeroes[STORE_MAX_KEY];

	if (unlikely(bytes.len <= STORE_MAX_KEY && is_all_zeroes(bytes)))
		bytes = (Slice){zeroes, bytes.len + 1};
	map_key_init(key, bytes.data, bytes.len <= STORE_MAX_KEY ? bytes.len : 0);
}

/* Makes the first key of a request, or any key if it has none.  The command may be NULL. */
void
item_first_key(const Command *command, const Slice *args, uint32 count, MapKey *key)
{
	KeyRange keys = command != NULL ? command_keys(command, args, count) : (KeyRange){0};

	item_key(keys.first < keys.end ? args[keys.first] : slice_of("-"), key);
}

/* The reverse of item_key(). */
Slice
item_key_bytes(Slice stored)
{
	stored.len -= is_all_zeroes(stored);
	return stored;
}

/* Puts the cursor before the first key. */
void
item_rewind(KeyCursor *cursor)
{
	cursor->argument = 0;
	cursor->at = cursor->filled = 0;
}

/*
 * Returns the call's next key, which lasts until the one after it is asked for.  Returns NULL after
 * the last key, or once the call is over.
 */
MapKey *
item_next_key(Call *call, KeyCursor *cursor)
{
	KeyRange *range = &cursor->range;

	if (cursor->argument == 0)
	{
		*range = command_keys(call->command, call->args, call->count);
		cursor->argument = range->first;
	}
	else
		cursor->argument += range->step;
	if (cursor->argument >= range->end || call->over)
		return NULL;
	if (cursor->at == cursor->filled)
	{
		cursor->at = cursor->filled = 0;
		for (uint32 i = cursor->argument; i < range->end && cursor->filled < READ_GROUP_KEYS;
			 i += range->step)
			item_key(call->args[i], &cursor->keys[cursor->filled++]);
		op_prefetch(&call->database->attachment, cursor->keys, cursor->filled,
					call->command->needs != ACL_SELECT);
	}
	return &cursor->keys[cursor->at++];
}

static void
fail_too_large(Call *call)
{
	if (!call_wait_for_room(call))
		call_fail(call,
				  "ERR string exceeds maximum allowed size (%u bytes in this map): give the map a "
				  "larger size or fewer shards",
				  call->database->attachment.store.max_value);
}

/* Returns whether to try an operation again.  Ends the call if the status is a failure. */
pg_noinline bool
item_recover(Call *call, OpStatus status)
{
	if (status == OP_AGAIN)
		return undo_make_room(call);
	if (status == OP_STALE && ++call->refreshes <= MAX_REFRESHES && database_follow(call->database))
		return true;
	if (status == OP_STALE || status == OP_NO_SEGMENT)
		call_wait_for_map(call);
	else if (status == OP_TOO_LARGE)
		fail_too_large(call);
	else if (status == OP_FULL && !call_wait_for_room(call))
	{
		call->found_no_room = true;
		call_fail(call, "OOM command not allowed " WHEN_FULL);
	}
	else if (status == OP_WRONG_TYPE)
		call_fail(call, ERROR_WRONG_TYPE);
	else if (status == OP_DAMAGED)
		call_fail(call, "ERR the map is damaged: drop it and create it again");
	return false;
}

/*
 * For a key that a committing transaction has marked.  Marks are shared by hash, so it may not be
 * that transaction's key, and a false miss would log a user out.  If there is an item, the call
 * therefore waits a moment for the commit, if it can.  Returns true if there is an item and the
 * call does not wait.
 */
static bool
is_in_doubt(Call *call, MapKey *key)
{
	ItemInfo info;

	return ITEM_RUN(call, op_read, key, 0, (ValueBuffer){0}, &info) == OP_OK &&
		   !call_wait_for_commit(call);
}

/* Among several keys, one with a collection is no error. */
static inline OpStatus
get_string(Attachment *attachment, MapKey *key, const Call *call, ValueBuffer buffer, uint32 *len)
{
	OpStatus status = op_get(attachment, key, READ_UNMARKED, buffer, len);

	return unlikely(status == OP_WRONG_TYPE) && call->command->keys == KEYS_ALL ? OP_ABSENT
																				: status;
}

/* Replies with the key's value, or with a null.  This counts as a hit or a miss. */
void
item_reply(Call *call, MapKey *key)
{
	OpStatus status = item_key_is_possible(key) ? OP_SHORT : OP_REFUSED;
	uint32 len = 0;

	while (status == OP_SHORT)
	{
		ValueBuffer buffer;

		if (unlikely(len > 0) && call_puts_off_copy(call, len))
			return;
		buffer.data = reply_begin_bulk(call->replies, len, &buffer.capacity);
		if (unlikely(buffer.data == NULL))
			return;
		status = ITEM_RUN(call, get_string, key, call, buffer, &len);
	}
	if (likely(status == OP_OK))
	{
		reply_finish_bulk(call->replies, len);
		call_charge(call, WORK_TO_COPY(len));
		return;
	}
	if (status == OP_MARKED)
		(void) is_in_doubt(call, key);
	reply_null(call->replies);
}

static bool
reserve_value(Call *call, Size len)
{
	static char usual[USUAL_VALUE_BYTES];

	buffer_borrow(&value_buffer, usual, sizeof(usual));
	if (buffer_reserve(&value_buffer, len))
		return true;
	call_fail(call, "OOM the value does not fit in partmap.resp_buffer_memory");
	return false;
}

static Item
read_item(Call *call, MapKey *key, int flags, bool *marked)
{
	Item item = {.value = {"", 0}};
	OpStatus status = OP_SHORT;

	buffer_truncate(&value_buffer, 0);
	while (status == OP_SHORT &&
		   (item.info.value_len == 0 || !call_puts_off_copy(call, item.info.value_len)) &&
		   reserve_value(call, item.info.value_len))
		status = ITEM_RUN(call, op_read, key, flags,
						  (ValueBuffer){buffer_tail(&value_buffer), buffer_room(&value_buffer)},
						  &item.info);
	item.present = status == OP_OK;
	*marked = status == OP_MARKED;
	if (item.present && !(flags & READ_NO_VALUE))
	{
		value_buffer.end += item.info.value_len;
		item.value = buffer_bytes(&value_buffer);
		call_charge(call, WORK_TO_COPY(item.value.len));
	}
	return item;
}

/*
 * Reads an item with these READ_ flags.  An absent item has an empty value.  With READ_FOR_CLIENT,
 * a key that a commit has marked makes the call wait, or else gives an item that is "hidden".
 */
Item
item_read(Call *call, MapKey *key, int flags)
{
	Item item = {.value = {"", 0}};
	bool marked;

	if (!item_key_is_possible(key))
		return item;
	item = read_item(call, key, flags, &marked);
	if (marked && is_in_doubt(call, key))
	{
		item = read_item(call, key, READ_NO_VALUE, &marked);
		item.hidden = true;
	}
	return item;
}

/*
 * Returns the value of the item that was last read, with more after it.  It lasts until the next
 * read.  Fails the call if there is no memory for it.
 */
Slice
item_append(Call *call, const Item *old, Slice more)
{
	if (old->value.len == 0 || !reserve_value(call, more.len))
		return more;
	buffer_append(&value_buffer, more.data, more.len);
	return buffer_bytes(&value_buffer);
}

/* Frees the last value that was read.  Call it at the end of a turn. */
void
item_release_memory(void)
{
	if (unlikely(value_buffer.data != NULL))
		buffer_free(&value_buffer);
}

/* Returns whether the map can hold this item, given room.  If not, the call is over. */
bool
item_can_store(Call *call, const MapKey *key, Slice value)
{
	const Attachment *attachment = &call->database->attachment;

	if (unlikely(!item_key_is_possible(key)))
		call_fail(call, "ERR key exceeds maximum allowed size (%d bytes)", STORE_MAX_KEY);
	else if (unlikely(attachment->segment_id != 0 && value.len > attachment->store.max_value))
		fail_too_large(call);
	else if (call->database->holds_text && !pg_verifymbstr(value.data, (int) value.len, true))
		call_fail(call, "ERR the value is not valid %s text: use a map whose values are bytea",
				  GetDatabaseEncodingName());
	return !call->over;
}

/* Writes an item that has passed item_can_store(), and returns whether it was stored. */
bool
item_write(Call *call, MapKey *key, const StoreWrite *write)
{
	bool stored = (likely(call->database->attachment.observer == NULL)
					   ? ITEM_RUN(call, op_write, key, write)
					   : ITEM_RUN(call, op_write_observed, key, *write)) == OP_OK;

	call_charge(call, WORK_TO_COPY(write->value_len));
	call->has_changed |= stored;
	return stored;
}

/*
 * Returns "won", which says whether a conditional change was made.  A call that keeps losing to a
 * busy writer in SQL is ended here, and starts again in its next turn.
 */
bool
item_won_race(Call *call, bool won)
{
	if (!won && !call->has_changed)
		(void) call_must_pause(call);
	return won;
}

/* As item_write(), on the condition that the key is as it was read. */
bool
item_replace(Call *call, MapKey *key, const Item *old, StoreWrite write)
{
	write.condition = old->present ? WRITE_IF_VERSION : WRITE_IF_ABSENT;
	write.version = old->info.version;
	return item_won_race(call, item_write(call, key, &write));
}

/* Deletes the key's item, and returns whether there was one. */
bool
item_delete(Call *call, MapKey *key)
{
	bool deleted = item_key_is_possible(key) && ITEM_RUN(call, op_delete, key) == OP_OK;

	call->has_changed |= deleted;
	return deleted;
}

/* Deletes the item that was read.  False if it has been written or deleted since. */
bool
item_delete_unchanged(Call *call, MapKey *key, const Item *old)
{
	bool deleted = ITEM_RUN(call, op_delete_version, key, old->info.version) == OP_OK;

	call->has_changed |= deleted;
	return item_won_race(call, deleted);
}
