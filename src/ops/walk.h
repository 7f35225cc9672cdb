/*
 * walk.h
 *		Operations on all the items of a map.
 */
#ifndef PARTMAP_OPS_WALK_H
#define PARTMAP_OPS_WALK_H

#include "ops/status.h"
#include "shmem/attachment.h"

typedef enum WalkKind
{
	WALK_CLEAR,  /* removes all items */
	WALK_PURGE,  /* removes the items that have expired by "now" */
	WALK_VERIFY, /* checks every invariant */
} WalkKind;

/* A walk through all shards.  The caller sets "kind" and "now", and zeroes the rest. */
typedef struct Walk
{
	WalkKind kind;
	Ticks now;

	/* Results. */
	uint64 removed;
	const char *problem; /* with OP_DAMAGED: what is wrong with "shard" */

	/* How far it has come. */
	uint64 segment_id;
	uint32 shard;
	Pace pace;
	union
	{
		uint32 clear;
		VerifyProgress verify;
	} progress;
} Walk;

extern OpStatus op_count(const Attachment *attachment, uint64 *count);
extern OpStatus op_walk(Attachment *attachment, Walk *walk);
extern OpStatus op_scan(Attachment *attachment, uint32 shard, uint64 *position, ScanVisitor visit,
						void *arg);

#endif
