/*
 * stamps.h
 *		The server's record of which transaction last changed what.
 *
 * A tag, which is a hash of some rows' table, columns and values, leads to a stamp in a shared
 * array.  Writers set stamps to their transaction ID.  docs/internals-results.md has the rules.
 */
#ifndef PARTMAP_RESULTS_STAMPS_H
#define PARTMAP_RESULTS_STAMPS_H

#include "access/attnum.h"
#include "port/atomics.h"
#include "utils/snapshot.h"

/* A snapshot, for judging 64-bit transaction IDs. */
typedef struct StampView
{
	Snapshot snapshot;
	uint64 xmin;
} StampView;

/* Columns by their numbers.  Those of a very wide table share bits. */
#define COLUMN_MASK_WORDS 2

typedef struct ColumnMask
{
	uint64 words[COLUMN_MASK_WORDS];
} ColumnMask;

/* Small tables that share the segment.  Their users explain them. */
#define DELIVERED_XIDS 4096
#define FLIGHTS 1024
#define SEEN_STATEMENTS 65536

typedef struct ResultBoards
{
	pg_atomic_uint64 delivered[DELIVERED_XIDS];
	pg_atomic_uint64 flights[FLIGHTS];
	pg_atomic_uint32 seen[SEEN_STATEMENTS];
} ResultBoards;

static inline int
column_mask_bit(AttrNumber column)
{
	return (column - 1) % (64 * COLUMN_MASK_WORDS);
}

/* Column 0 is the whole row. */
static inline void
column_mask_add(ColumnMask *mask, AttrNumber column)
{
	if (column == 0)
		memset(mask, 0xFF, sizeof(ColumnMask));
	else if (column > 0)
		mask->words[column_mask_bit(column) / 64] |= UINT64CONST(1) << column_mask_bit(column) % 64;
}

static inline bool
column_mask_has(const ColumnMask *mask, AttrNumber column)
{
	return (mask->words[column_mask_bit(column) / 64] >> column_mask_bit(column) % 64 & 1) != 0;
}

static inline void
column_mask_merge(ColumnMask *mask, const ColumnMask *other)
{
	for (int i = 0; i < COLUMN_MASK_WORDS; i++)
		mask->words[i] |= other->words[i];
}

extern uint32 stamp_of_table(Oid table);
extern uint32 stamp_of_all_rows(Oid table);
extern uint32 stamp_of_rows(uint64 tag);
extern uint64 stamps_widen(TransactionId xid, uint64 near);

/* For writers. */
extern bool stamps_begin_writing(void);
extern bool stamps_write(uint32 stamp);
extern ColumnMask stamps_read_columns(Oid table);
extern bool stamps_pass_over(Oid table, const ColumnMask *judged_by);

/* For readers. */
extern bool stamps_attached(void);
extern void stamps_attach(void);
extern ResultBoards *stamps_boards(void);
extern uint64 stamps_floor(void);
extern uint64 stamps_want_columns(Oid table, const ColumnMask *mask);
extern StampView stamps_view_of(Snapshot snapshot);
extern bool stamps_is_finished(const StampView *view, uint64 xid);
extern void stamps_prefetch(uint32 stamp);
extern bool stamps_read(const StampView *view, uint32 stamp, uint64 *last);
extern bool stamps_wait_for_oldest(const StampView *view, uint32 stamp);

#endif
