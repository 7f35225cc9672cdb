/*
 * watch.h
 *		Finds out whether a key has changed since some moment.
 */
#ifndef PARTMAP_OPS_WATCH_H
#define PARTMAP_OPS_WATCH_H

#include "ops/ops.h"

/* How a key stood when its watch began. */
typedef struct KeyWatch
{
	uint64 segment_id; /* 0 if the map had none */
	uint32 shard;
	uint32 serial;
	uint64 last_version; /* of the shard */
	uint64 version;      /* of the item, or 0 if there was none */
	Ticks lifetime;
	Ticks deadline; /* 0 in a sliding map, where a read moves it */
} KeyWatch;

extern OpStatus op_watch(Attachment *attachment, MapKey *key, KeyWatch *watch);
extern OpStatus op_check_watch(Attachment *attachment, MapKey *key, const KeyWatch *watch);
extern OpStatus op_disturb_watch(Attachment *attachment, MapKey *key);
extern void op_unwatch(Attachment *attachment, const KeyWatch *watch);

#endif
