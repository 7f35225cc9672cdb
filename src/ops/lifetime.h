/*
 * lifetime.h
 *		Operations on one item's lifetime.
 */
#ifndef PARTMAP_OPS_LIFETIME_H
#define PARTMAP_OPS_LIFETIME_H

#include "ops/key.h"
#include "ops/status.h"

/* Conditions on the deadline that an item has.  None counts as the latest of all. */
#define LIFETIME_IF_NONE 1
#define LIFETIME_IF_SOME 2
#define LIFETIME_IF_LATER 4 /* the new one is later */
#define LIFETIME_IF_EARLIER 8

typedef struct LifetimeChange
{
	Ticks lifetime; /* these two are both TICKS_FOREVER, or neither is */
	Ticks deadline;
	int conditions;
	uint64 version; /* that the item must have, or 0 for any */
} LifetimeChange;

extern OpStatus op_touch(Attachment *attachment, MapKey *key);
extern OpStatus op_set_lifetime(Attachment *attachment, MapKey *key, Ticks lifetime);
extern OpStatus op_change_lifetime(Attachment *attachment, MapKey *key, LifetimeChange change);
extern OpStatus op_persist(Attachment *attachment, MapKey *key);

#endif
