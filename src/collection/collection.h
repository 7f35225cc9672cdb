/*
 * collection.h
 *		Hashes, sets, sorted sets and lists.
 *
 * This folder knows nothing of PostgreSQL or of the store.  It allocates nothing, and never writes
 * to a stored value: a change yields new bytes, or a patch, for the caller to store or to drop.
 *
 * Members have ranks, from 0.  Those of a sorted set or a list are their order.  Those of a hash or
 * a set are arbitrary, but while it is packed they are the order of insertion.
 *
 * An Entry points into the collection, and lasts until it is changed.  Names and values that are
 * passed in must lie in one piece, and elsewhere.
 */
#ifndef PARTMAP_COLLECTION_H
#define PARTMAP_COLLECTION_H

#include "collection/draft.h"

/* The memory for a draft of so many blocks, which is a power of two from 8 up. */
#define DRAFT_BYTES(blocks) ((size_t) (blocks) * (BLOCK_BYTES + 3 * sizeof(uint32_t)))

/* Blocks to put into a stored tree, whose length becomes "value_len".  Any beyond it are unused. */
typedef struct Patch
{
	uint64_t value_len;
	uint32_t count;
	const uint32_t *numbers;
	const TreeBlock *blocks;
} Patch;

typedef void (*CollectionAction)(Collection *c, void *arg);
typedef void (*EntryVisitor)(Collection *c, const Entry *member, void *arg);

/* Opening. */
extern void collection_use_memory(Collection *c, void *memory, uint32_t blocks);
extern void collection_open_empty(Collection *c, CollectionKind kind, uint64_t seed);
extern void collection_open_packed(Collection *c, const void *value, uint32_t len, uint64_t seed);
extern void collection_open_tree(Collection *c, BlockReader read_block, const void *arg);
extern void collection_open(Collection *c, const void *value, uint32_t len, uint64_t seed);
extern const char *collection_kind_name(CollectionKind kind);

/* Reading. */
extern bool collection_find(Collection *c, Span name, Entry *member);
extern Entry collection_at(Collection *c, uint32_t rank);
extern double collection_score(const Collection *c, const Entry *member);
extern uint32_t collection_rank(Collection *c, const Entry *member);
extern uint32_t collection_count_below(Collection *c, double score, bool or_equal);
extern uint64_t collection_scan(Collection *c, uint64_t cursor, uint64_t wanted, EntryVisitor visit,
								void *arg);

/* Changing, from within an action. */
extern bool collection_put(Collection *c, Span name, Span value);
extern bool collection_remove(Collection *c, Span name);
extern void collection_insert_at(Collection *c, uint32_t rank, Span name);
extern void collection_remove_at(Collection *c, uint32_t rank, uint32_t count);

/* Making a change, and taking its result. */
extern bool collection_change(Collection *c, CollectionAction action, void *arg);
extern const void *collection_new_value(Collection *c, uint64_t *len);
extern Patch collection_patch(const Collection *c);

/* Whether the result of a change is a patch. */
static inline bool
collection_is_patched(const Collection *c)
{
	return c->stored_blocks > 0 && c->count > 0;
}

static inline bool
collection_is_tree(uint8_t first_byte)
{
	return (first_byte & KIND_IS_TREE) != 0;
}

#endif
