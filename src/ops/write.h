/*
 * write.h
 *		Operations that change one item.
 */
#ifndef PARTMAP_OPS_WRITE_H
#define PARTMAP_OPS_WRITE_H

#include "ops/read.h"

/*
 * Runs with the shard's lock held exclusively, so it must not fail, allocate or take long.  If it
 * returns STORE_AGAIN, it is run again from the start under a new hold of the lock.
 */
typedef StoreStatus (*ItemAction)(const Store *store, const StoreKey *key, void *arg);

/* A change to an item that may depend on what the item is like, under one hold of the lock. */
typedef struct ItemChange
{
	/*
	 * If set, the item must be there and pass this test, which must not fail, allocate or take
	 * long.  The value, if "buffer" has any data, and "found" are read first.
	 */
	bool (*test)(const struct ItemChange *change, const StoreKey *key);
	const void *arg;
	ValueBuffer buffer;
	ItemInfo found;

	bool deletes;
	StoreWrite write; /* without a value, it is only for the lifetime */
	ItemInfo *result; /* if set, gets the item as a write has left it */
} ItemChange;

extern OpStatus op_apply(Attachment *attachment, MapKey *key, bool may_store, ItemAction action,
						 void *arg);
extern OpStatus op_write(Attachment *attachment, MapKey *key, const StoreWrite *write);
extern OpStatus op_change(Attachment *attachment, MapKey *key, ItemChange *change);
extern OpStatus op_next_version(Attachment *attachment, MapKey *key, uint64 *version);
extern OpStatus op_delete(Attachment *attachment, MapKey *key);
extern OpStatus op_delete_version(Attachment *attachment, MapKey *key, uint64 version);

#endif
