/*
 * keys.c
 *		Commands on several keys, and on a key's presence.
 */
#include "postgres.h"

#include "ops/ops.h"
#include "resp/commands/families.h"
#include "resp/commands/members.h"
#include "resp/commands/undo.h"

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

/* Stores all the pairs, or none if the map is full. */
static void
store_all(Call *call)
{
	bool may_fail = call->database->policy.evict != EVICT_ANY;
	KeyCursor cursor;
	MapKey *key;

	if (may_fail)
		undo_begin_command(call);
	for (item_rewind(&cursor); (key = item_next_key(call, &cursor)) != NULL;)
	{
		StoreWrite write = item_plain_write(call, call->args[cursor.argument + 1]);

		(void) item_write(call, key, &write);

		/* What can be taken back does not keep the call from waiting and starting again. */
		call->has_changed &= !may_fail;
	}
	if (may_fail)
		undo_end_command(call->over);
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

/*
 * Moves an item that has been read from the call's key to the target.  The old key goes first, so
 * the item needs no room twice.  Returns false, with nothing changed, if SQL has come in between.
 */
static bool
move_item(Call *call, const Item *item, MapKey *target, WriteCondition condition)
{
	StoreWrite write = {.value = item->value.data,
						.value_len = (uint32) item->value.len,
						.condition = condition,
						.lifetime = item->info.lifetime,
						.deadline = item->info.deadline,
						.provisional = item->info.provisional,
						.collection = item->info.collection};
	bool moved;

	undo_begin_command(call);
	moved = item_delete_unchanged(call, call->key, item);

	/* That can be taken back, so the call can still wait for its map to grow. */
	call->has_changed = false;
	moved = moved && item_write(call, target, &write);
	undo_end_command(!moved);
	return moved;
}

/* Returns whether the item now has the second key.  It may end the call. */
static bool
rename_key(Call *call, WriteCondition condition)
{
	MapKey target;
	Item item;

	item_key(call->args[2], &target);
	do
	{
		bool is_taken = condition == WRITE_IF_ABSENT && is_present(call, &target);

		item = item_read(call, call->key, READ_FOR_CLIENT | READ_RAW);
		if (!item_is_visible(&item))
			call_fail(call, "ERR no such key");
		if (is_taken || !item_can_store(call, &target, slice_of("")))
			return false;
	} while (!slice_equal(call->args[1], call->args[2]) &&
			 !move_item(call, &item, &target, condition) && !call->over);
	return true;
}

static void
run_rename(Call *call)
{
	(void) rename_key(call, WRITE_ALWAYS);
	reply_ok(call->replies);
}

static void
run_renamenx(Call *call)
{
	reply_integer(call->replies, rename_key(call, WRITE_IF_ABSENT));
}

const Command key_commands[] = {
	{.name = "mget", run_mget, -2, KEYS_ALL, ACL_SELECT},
	{.name = "mset", run_mset, -3, KEYS_PAIRED, ACL_TO_SET, COMMAND_SETS_STRING},
	{.name = "msetnx", run_msetnx, -3, KEYS_PAIRED, ACL_INSERT, COMMAND_SETS_STRING},
	{.name = "del", run_del, -2, KEYS_ALL, ACL_DELETE},
	{.name = "unlink", run_del, -2, KEYS_ALL, ACL_DELETE},
	{.name = "exists", run_exists, -2, KEYS_ALL, ACL_SELECT},
	{.name = "touch", run_touch, -2, KEYS_ALL, ACL_UPDATE},
	{.name = "type", run_type, 2, KEYS_FIRST, ACL_SELECT},
	{.name = "rename", run_rename, 3, KEYS_TWO, ACL_TO_CHANGE | ACL_DELETE},
	{.name = "renamenx", run_renamenx, 3, KEYS_TWO, ACL_SELECT | ACL_INSERT | ACL_DELETE},
	{0},
};
