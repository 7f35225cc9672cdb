/*
 * stamps.h
 *		The server's record of which transaction last changed what.
 *
 * A tag, which is a hash of some rows' table, columns and values, leads to a slot in a shared
 * array.  Writers stamp slots with their transaction ID.  docs/internals-memoize.md has the rules.
 */
#ifndef PARTMAP_MEMO_STAMPS_H
#define PARTMAP_MEMO_STAMPS_H

#include "utils/snapshot.h"

/* A snapshot, for judging 64-bit transaction IDs. */
typedef struct StampView
{
	Snapshot snapshot;
	uint64 xmin;
} StampView;

extern uint32 stamps_table_slot(uint64 tag);
extern uint32 stamps_row_slot(uint64 tag);
extern uint64 stamps_widen(TransactionId xid, uint64 near);

/* For writers. */
extern bool stamps_begin_writing(void);
extern void stamps_write(uint32 slot);

/* For readers. */
extern bool stamps_attached(void);
extern void stamps_attach(void);
extern uint64 stamps_floor(void);
extern StampView stamps_view_of(Snapshot snapshot);
extern bool stamps_is_finished(const StampView *view, uint64 xid);
extern void stamps_prefetch(uint32 slot);
extern bool stamps_read(const StampView *view, uint32 slot, uint64 *last);

#endif
