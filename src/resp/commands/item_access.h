/*
 * item_access.h
 *		Operations on the items of a call's map.
 *
 * One that cannot be done ends the call, and from then on all act as if the key were absent.  So a
 * command needs to look at call->over only where it loops.
 */
#ifndef PARTMAP_RESP_COMMANDS_ITEM_ACCESS_H
#define PARTMAP_RESP_COMMANDS_ITEM_ACCESS_H

#include "ops/ops.h"
#include "resp/commands/command.h"

#define WHEN_FULL "when the map is full and nothing may be evicted"
#define ERROR_WRONG_TYPE "WRONGTYPE Operation against a key holding the wrong kind of value"

/* Flags of item_read(), beside the store's READ_USE, READ_NO_VALUE and READ_RAW. */
#define READ_FOR_CLIENT READ_UNMARKED /* the client will learn of it, so it must not be stale */

typedef struct Item
{
	bool present;
	bool hidden; /* it is present, but may be invalidated already: say that it is absent */
	ItemInfo info;
	Slice value; /* lasts until the next read */
} Item;

/* Goes through the keys of a call, and has their items prefetched.  See item_rewind(). */
typedef struct KeyCursor
{
	uint32 argument; /* where the key that was last given is */
	KeyRange range;
	int at;
	int filled;
	MapKey keys[READ_GROUP_KEYS];
} KeyCursor;

extern void item_key(Slice bytes, MapKey *key);
extern void item_first_key(const Command *command, const Slice *args, uint32 count, MapKey *key);
extern Slice item_key_bytes(Slice stored);
extern MapKey *item_next_key(Call *call, KeyCursor *cursor);
extern void item_rewind(KeyCursor *cursor);

extern bool item_recover(Call *call, OpStatus status);
extern void item_reply(Call *call, MapKey *key);
extern Item item_read(Call *call, MapKey *key, int flags);
extern bool item_can_store(Call *call, const MapKey *key, Slice value);
extern bool item_write(Call *call, MapKey *key, const StoreWrite *write);
extern bool item_won_race(Call *call, bool won);
extern bool item_replace(Call *call, MapKey *key, const Item *old, StoreWrite write);
extern bool item_delete(Call *call, MapKey *key);
extern bool item_delete_unchanged(Call *call, MapKey *key, const Item *old);
extern Slice item_append(Call *call, const Item *old, Slice more);
extern void item_release_memory(void);

/* False for a key that is too long, and so is absent. */
static inline bool
item_key_is_possible(const MapKey *key)
{
	return key->located.len != 0;
}

/* Whether the client may be told of the item. */
static inline bool
item_is_visible(const Item *item)
{
	return item->present && !item->hidden;
}

/* A write of this value with the map's own lifetime. */
static inline StoreWrite
item_plain_write(const Call *call, Slice value)
{
	return (StoreWrite){
		.value = value.data, .value_len = (uint32) value.len, .lifetime = call->database->lifetime};
}

/*
 * Calls operation(&attachment, ...) until it is over, and yields its status; or OP_ABSENT if the
 * call is over.  The arguments are evaluated at each try.
 */
#define ITEM_RUN(call, operation, ...)                                                             \
	__extension__({                                                                                \
		OpStatus status_ = OP_ABSENT;                                                              \
                                                                                                   \
		call_charge(call, 1);                                                                      \
		while (!(call)->over &&                                                                    \
			   unlikely((status_ = operation(&(call)->database->attachment, __VA_ARGS__)) !=       \
						OP_OK) &&                                                                  \
			   item_recover(call, status_))                                                        \
			;                                                                                      \
		(call)->over ? OP_ABSENT : status_;                                                        \
	})

#endif
