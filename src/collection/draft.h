/*
 * draft.h
 *		The blocks of a large collection, as the change under way has left them.
 */
#ifndef PARTMAP_COLLECTION_DRAFT_H
#define PARTMAP_COLLECTION_DRAFT_H

#include "collection/format.h"

extern const TreeBlock *block_read(const Collection *c, uint32_t number);
extern TreeBlock *block_edit(Collection *c, uint32_t number);
extern TreeBlock *block_new(Collection *c, uint8_t level, uint32_t owner, uint32_t *number);
extern void block_free(Collection *c, uint32_t number);
extern void block_adopt_children(Collection *c, uint32_t number);
extern void draft_finish(Collection *c);

extern uint32_t spill_write(Collection *c, const Entry *member, uint32_t leaf);
extern void spill_free(Collection *c, uint32_t first);

extern void span_copy(const Collection *c, Span span, void *to);
extern int span_compare(const Collection *c, Span one, Span other);
extern uint64_t span_hash(const Collection *c, Span name);

/* The BlockReader for a value that lies in one piece. */
static inline const void *
block_in_one_piece(const void *value, uint32_t number)
{
	return (const char *) value + (size_t) number * BLOCK_BYTES;
}

/* The branch of an inner node that leads to this child. */
static inline uint32_t
branch_to(const TreeBlock *node, uint32_t child)
{
	uint32_t slot = 0;

	while (slot + 1 < node->count && node->branches[slot].child != child)
		slot++;
	COLLECTION_ASSERT(node->branches[slot].child == child);
	return slot;
}

#endif
