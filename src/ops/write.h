/*
 * write.h
 *		Operations that change one item.
 */
#ifndef PARTMAP_OPS_WRITE_H
#define PARTMAP_OPS_WRITE_H

#include "ops/key.h"
#include "ops/status.h"

/*
 * Runs with the shard's lock held exclusively, so it must not fail, allocate or take long.  If it
 * returns STORE_AGAIN, it is run again from the start under a new hold of the lock.
 */
typedef StoreStatus (*ItemAction)(const Store *store, const StoreKey *key, void *arg);

extern OpStatus op_apply(Attachment *attachment, MapKey *key, bool may_store, ItemAction action,
						 void *arg);
extern OpStatus op_write(Attachment *attachment, MapKey *key, const StoreWrite *write);
extern OpStatus op_delete(Attachment *attachment, MapKey *key);
extern OpStatus op_delete_version(Attachment *attachment, MapKey *key, uint64 version);

#endif
