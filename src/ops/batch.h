/*
 * batch.h
 *		Operations on a group of keys at once.
 */
#ifndef PARTMAP_OPS_BATCH_H
#define PARTMAP_OPS_BATCH_H

#include "ops/key.h"
#include "ops/status.h"

/* The most keys in a group.  Writes gain from meeting a shard more than once. */
#define READ_GROUP_KEYS STORE_PREFETCH_GROUP
#define WRITE_GROUP_KEYS 128

/* The caller sets the first four fields, and keeps the arrays until the group is written. */
typedef struct WriteGroup
{
	MapKey *keys;
	const Bytes *values;
	int count;
	Ticks lifetime;

	uint64 located_in; /* the segment that the order was made for, or 0 */
	Ticks now;
	int done; /* how much of the order is written */
	uint8 order[WRITE_GROUP_KEYS];
} WriteGroup;

extern void op_prefetch(Attachment *attachment, MapKey *keys, int count, bool for_write);
extern void op_begin_group(Attachment *attachment, WriteGroup *group);
extern OpStatus op_write_group(Attachment *attachment, WriteGroup *group);

#endif
