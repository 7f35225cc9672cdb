/*
 * keys.c
 *		Commands on several keys, and on a key's presence.
 */
#include "postgres.h"

#include "ops/ops.h"
#include "resp/commands/families.h"
#include "resp/commands/members.h"

/* What a pair of an MSET has replaced.  In the undo log it follows the old value. */
typedef struct Replaced
{
	uint32 argument;
	bool was_present;
	ItemInfo info;
} Replaced;

static ByteBuffer undo_log;

static void
run_mget(Call *call)
{
	KeyCursor cursor;
	MapKey *key;

	reply_array(call->replies, call->count - 1);
	for (item_rewind(&cursor);
		 (key = item_next_key(call, &cursor)) != NULL && !call->replies->buffer.refused;)
		item_reply(call, key);
}

static bool
can_store_all(Call *call)
{
	if (call->count % 2 == 0)
		call_fail_arity(call);
	for (uint32 i = 1; i < call->count && !call->over; i += 2)
	{
		MapKey key;

		item_key(call->args[i], &key);
		(void) item_can_store(call, &key, call->args[i + 1]);
	}
	return !call->over;
}

/* Stores a pair, and logs what it replaces. */
static void
store_with_undo(Call *call, MapKey *key, uint32 argument)
{
	Replaced replaced = {.argument = argument};
	Item old;

	do
	{
		old = item_read(call, key, READ_RAW);
		if (!buffer_reserve(&undo_log, old.value.len + sizeof(replaced)))
			call_fail(call, "OOM the old values do not fit in partmap.resp_buffer_memory");
		if (call->over)
			return;
	} while (!item_replace(call, key, &old, item_plain_write(call, call->args[argument + 1])));

	/* It can be taken back, so the call can still wait and start again. */
	call->has_changed = false;
	replaced.was_present = old.present;
	replaced.info = old.info;
	replaced.info.value_len = (uint32) old.value.len;
	buffer_append(&undo_log, old.value.data, old.value.len);
	buffer_append(&undo_log, &replaced, sizeof(replaced));
}

/* Takes back the last pair in the log, unless SQL has changed or invalidated its key since. */
static void
undo_last(Call *call)
{
	Replaced replaced;
	MapKey key;
	Item now;

	undo_log.end -= sizeof(replaced);
	memcpy(&replaced, buffer_tail(&undo_log), sizeof(replaced));
	undo_log.end -= replaced.info.value_len;

	item_key(call->args[replaced.argument], &key);
	now = item_read(call, &key, READ_RAW);
	if (!now.present || !slice_equal(now.value, call->args[replaced.argument + 1]))
		return;
	if (!replaced.was_present)
		(void) item_delete_unchanged(call, &key, &now);
	else
		(void) item_replace(call, &key, &now,
							(StoreWrite){.value = buffer_tail(&undo_log),
										 .value_len = replaced.info.value_len,
										 .lifetime = replaced.info.lifetime,
										 .deadline = replaced.info.deadline,
										 .provisional = replaced.info.provisional,
										 .collection = replaced.info.collection});
}

/* Only a map that does not evict can be full, so only there a pair may have to be taken back. */
static void
store_all(Call *call)
{
	bool may_fail = call->database->policy.evict != EVICT_ANY;
	KeyCursor cursor;
	MapKey *key;

	for (item_rewind(&cursor); (key = item_next_key(call, &cursor)) != NULL;)
	{
		StoreWrite write = item_plain_write(call, call->args[cursor.argument + 1]);

		if (may_fail)
			store_with_undo(call, key, cursor.argument);
		else
			(void) item_write(call, key, &write);
	}

	/* Each step is a call of its own, whose errors come after the reply and are dropped with it. */
	while (call->over && buffer_length(&undo_log) > 0)
	{
		Call undo = *call;

		undo.over = false;
		undo.has_changed = true;
		undo.reply_start = call->reply_end;
		undo_last(&undo);
	}
	keys_release_memory();
}

/* Frees the undo log of an MSET, at its end or after an error. */
void
keys_release_memory(void)
{
	buffer_free(&undo_log);
}

static void
run_mset(Call *call)
{
	if (can_store_all(call))
		store_all(call);
	reply_ok(call->replies);
}

static int64
count_keys(Call *call, bool (*test)(Call *call, MapKey *key))
{
	int64 count = 0;
	KeyCursor cursor;
	MapKey *key;

	for (item_rewind(&cursor); (key = item_next_key(call, &cursor)) != NULL;)
		count += test(call, key);
	return count;
}

static bool
is_present(Call *call, MapKey *key)
{
	return item_read(call, key, READ_NO_VALUE).present;
}

static void
run_msetnx(Call *call)
{
	bool stored = can_store_all(call);

	/* A command on one key excludes no other, so the write itself must check. */
	if (stored && call->count == 3)
	{
		StoreWrite write = item_plain_write(call, call->args[2]);

		write.condition = WRITE_IF_ABSENT;
		stored = item_write(call, call->key, &write);
	}
	else if (stored && count_keys(call, is_present) == 0)
		store_all(call);
	else
		stored = false;
	reply_integer(call->replies, stored);
}

static void
run_del(Call *call)
{
	reply_integer(call->replies, count_keys(call, item_delete));
}

static bool
exists(Call *call, MapKey *key)
{
	Item item = item_read(call, key, READ_FOR_CLIENT | READ_NO_VALUE);

	return item_is_visible(&item);
}

static void
run_exists(Call *call)
{
	reply_integer(call->replies, count_keys(call, exists));
}

/* In a full map there may be no room to note the access, but the item is there. */
static OpStatus
touch_if_room(Attachment *attachment, MapKey *key)
{
	OpStatus status = op_touch(attachment, key);

	return status == OP_FULL ? OP_OK : status;
}

static bool
touch(Call *call, MapKey *key)
{
	return item_key_is_possible(key) && ITEM_RUN(call, touch_if_room, key) == OP_OK;
}

static void
run_touch(Call *call)
{
	reply_integer(call->replies, count_keys(call, touch));
}

static void
run_type(Call *call)
{
	Item item = item_read(call, call->key, READ_FOR_CLIENT | READ_NO_VALUE);

	reply_status(call->replies,
				 item_is_visible(&item) ? members_type(call, call->key, &item.info) : "none");
}

const Command key_commands[] = {
	{.name = "mget", run_mget, -2, KEYS_ALL, ACL_SELECT},
	{.name = "mset", run_mset, -3, KEYS_PAIRED, ACL_TO_SET},
	{.name = "msetnx", run_msetnx, -3, KEYS_PAIRED, ACL_INSERT},
	{.name = "del", run_del, -2, KEYS_ALL, ACL_DELETE},
	{.name = "unlink", run_del, -2, KEYS_ALL, ACL_DELETE},
	{.name = "exists", run_exists, -2, KEYS_ALL, ACL_SELECT},
	{.name = "touch", run_touch, -2, KEYS_ALL, ACL_UPDATE},
	{.name = "type", run_type, 2, KEYS_FIRST, ACL_SELECT},
	{0},
};
