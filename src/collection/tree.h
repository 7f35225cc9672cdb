/*
 * tree.h
 *		The B+trees of a large collection, and searches in any run of entries.
 */
#ifndef PARTMAP_COLLECTION_TREE_H
#define PARTMAP_COLLECTION_TREE_H

#include "collection/format.h"

/* Where an entry is, or would be.  It lasts until its tree changes. */
typedef struct Place
{
	uint32_t leaf; /* 0 in a packed collection */
	uint32_t index;
	uint32_t offset;
} Place;

/* Entries that follow each other: those of a leaf, or all that are packed. */
typedef struct Run
{
	const uint8_t *entries;
	uint32_t len;
	uint32_t count;
} Run;

extern uint64_t entry_key(const Collection *c, Tree tree, const uint8_t *at);
extern bool run_find(const Collection *c, Run run, uint64_t hash, Span name, Place *place,
					 Entry *member);
extern void run_search(const Collection *c, Tree tree, Run run, uint64_t key, Span name,
					   Place *place);

extern uint32_t tree_leaf_for(const Collection *c, Tree tree, uint64_t key, Span name, Run *run);
extern uint32_t tree_leaf_at(const Collection *c, Tree tree, uint32_t *rank, Run *run);
extern uint32_t tree_rank(const Collection *c, Place place);

extern void tree_create(Collection *c, Tree tree);
extern void tree_insert(Collection *c, Tree tree, Place place, uint64_t key, const Entry *member);
extern bool tree_overwrite(Collection *c, Place place, const Entry *member);
extern void tree_remove(Collection *c, Tree tree, Place place, uint32_t count);

#endif
