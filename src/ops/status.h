/*
 * status.h
 *		How an operation on a map's items has ended.
 *
 * Operations raise no error, allocate nothing, and need neither the catalog nor a transaction. What
 * they cannot do by themselves they report, and the caller recovers and calls again.
 */
#ifndef PARTMAP_OPS_STATUS_H
#define PARTMAP_OPS_STATUS_H

#include "store/store.h"

/* Has the store's fast paths compiled into the function, where link-time optimisation allows. */
#define HOT_PATH __attribute__((flatten))

/* Those that the store also has keep its numbers, so a cast converts them. */
typedef enum OpStatus
{
	/* The operation is over. */
	OP_OK = STORE_OK,
	OP_ABSENT = STORE_ABSENT,         /* no live item has the key */
	OP_MARKED = STORE_MARKED,         /* a commit may be about to delete the key's item, if any */
	OP_REFUSED = STORE_REFUSED,       /* its condition does not hold */
	OP_TOO_LARGE = STORE_TOO_LARGE,   /* the value exceeds the store's max_value */
	OP_FULL = STORE_FULL,             /* there is no room, and no item that may be evicted */
	OP_DAMAGED = STORE_RACED,         /* the shard makes no sense, even under its lock */
	OP_WRONG_TYPE = STORE_WRONG_TYPE, /* the key has another kind of item */

	/* It is not over.  Call it again with the same arguments, after doing what is said here. */
	OP_AGAIN = STORE_AGAIN, /* nothing: a bounded step is done, and interrupts can be checked */
	OP_SHORT = STORE_SHORT, /* enlarge the buffer to the length that was reported */
	OP_STALE = 64,          /* refresh the attachment: the map may have another segment */
	OP_NO_SEGMENT,          /* give the map its first segment */
} OpStatus;

#endif
