/*
 * collection.h
 *		Operations on one hash, set, sorted set or list.
 */
#ifndef PARTMAP_OPS_COLLECTION_H
#define PARTMAP_OPS_COLLECTION_H

#include "collection/collection.h"
#include "ops/ops.h"

typedef enum CollectionAccess
{
	ACCESS_READ,
	ACCESS_CHANGE,
	ACCESS_REPLACE, /* starts from no members, and replaces whatever the key has */
} CollectionAccess;

typedef struct CollectionOp
{
	Collection *handle;
	CollectionKind kind; /* a read may give 0, for any */
	CollectionAccess access;
	int flags;      /* READ_USE and READ_UNMARKED, as for op_read() */
	Ticks lifetime; /* of a new collection */

	/* Runs under the shard's lock, perhaps several times, so it must not fail or allocate. */
	CollectionAction action;
	void *arg;
} CollectionOp;

extern OpStatus op_collection(Attachment *attachment, MapKey *key, CollectionOp *op);
extern OpStatus op_on_no_members(const CollectionOp *op);

#endif
