/*
 * check.c
 *		Checks the bytes of a collection, trusting none of them.
 *
 * A block is only entered from the owner that it names, and no owner names a block twice.  So none
 * is met twice, and if as many are met as there are, none is lost.
 */
#include <math.h>

#include "collection/check.h"
#include "collection/collection.h"
#include "collection/tree.h"

#define BAD_HEADER "a collection's header is invalid"
#define BAD_ENTRY "a collection's member is invalid"
#define BAD_LINK "a collection's blocks are linked wrongly"
#define BAD_ORDER "a collection's members are out of order"
#define BAD_COUNT "a collection's count of members is wrong"

/* A walk through one tree, from left to right. */
typedef struct Walk
{
	Collection *c;
	Tree tree;
	const char *problem;
	uint32_t blocks; /* met so far, in all trees */

	bool has_last;
	uint64_t last_key;
	Span last_name;
	uint64_t floor; /* the highest key of a branch so far */
} Walk;

static bool
require(Walk *walk, bool condition, const char *problem)
{
	if (!condition && walk->problem == NULL)
		walk->problem = problem;
	return walk->problem == NULL;
}

static bool
is_kind(uint32_t kind)
{
	return kind >= COLLECTION_HASH && kind <= COLLECTION_LIST;
}

/* Reads an entry that must lie within "left" bytes, and returns its size, or 0. */
static uint32_t
read_entry(CollectionKind kind, const uint8_t *at, uint32_t left, Entry *member)
{
	uint32_t header = 0;
	uint32_t size;

	if (left > 0 && *at == STUB_MARK)
		return left >= sizeof(Stub) ? entry_read(kind, at, member) : 0;

	size = kind == COLLECTION_ZSET ? sizeof(double) : 0;
	for (int lengths = kind == COLLECTION_HASH ? 2 : 1; lengths > 0; lengths--)
	{
		const uint8_t *length = at + header;

		if (header == left || (header += 1 + (*length >= 0x80)) > left)
			return 0;
		size += length_read(&length);
	}
	if (header + size > left)
		return 0;
	size = entry_read(kind, at, member);
	return size == entry_size_for(kind, member) ? size : 0;
}

/* Checks that an entry with a sound name and value comes after the last, and makes it the last. */
static bool
check_order(Walk *walk, const uint8_t *at, const Entry *member)
{
	Collection *c = walk->c;
	double score = c->kind == COLLECTION_ZSET ? collection_score(c, member) : 0;
	uint64_t key = entry_key(c, walk->tree, at);
	bool by_score = c->kind == COLLECTION_ZSET && walk->tree == TREE_MAIN;

	if (c->kind == COLLECTION_LIST)
		return require(walk, walk->floor == 0, BAD_ORDER);
	require(walk, !isnan(score), BAD_ENTRY);
	if (*at == STUB_MARK)
		require(walk, key == (by_score ? score_key(score) : span_hash(c, member->name)), BAD_ENTRY);
	require(walk,
			key >= walk->floor &&
				(!walk->has_last || key > walk->last_key ||
				 (key == walk->last_key && span_compare(c, walk->last_name, member->name) < 0)),
			BAD_ORDER);
	walk->has_last = true;
	walk->last_key = key;
	walk->last_name = member->name;
	return walk->problem == NULL;
}

/* Returns a block that has this owner, or NULL. */
static const TreeBlock *
enter(Walk *walk, uint32_t number, uint32_t owner)
{
	if (!require(walk, number > 0 && number < walk->c->stored_blocks, BAD_LINK) ||
		!require(walk, block_read(walk->c, number)->owner == owner, BAD_LINK) ||
		!require(walk, ++walk->blocks < walk->c->stored_blocks, BAD_LINK))
		return NULL;
	return block_read(walk->c, number);
}

/* Adds a block to those that one owner names, and checks that it is not among them yet. */
static bool
name_once(Walk *walk, uint32_t *named, uint32_t *count, uint32_t number)
{
	for (uint32_t i = 0; i < *count; i++)
		require(walk, named[i] != number, BAD_LINK);
	named[(*count)++] = number;
	return walk->problem == NULL;
}

static bool
check_spills(Walk *walk, const Entry *member, uint32_t owner)
{
	CollectionKind kind = walk->c->kind;
	uint32_t value_len = kind == COLLECTION_ZSET ? sizeof(double) : 0;
	uint32_t number = member->name.spill;

	if (!require(walk,
				 entry_size_for(kind, member) > MAX_INLINE_ENTRY &&
					 (kind == COLLECTION_HASH || member->value.len == value_len),
				 BAD_ENTRY))
		return false;
	for (int64_t left = (int64_t) member->name.len + member->value.len; left > 0;
		 left -= SPILL_BYTES)
	{
		const TreeBlock *spill = enter(walk, number, owner);

		if (spill == NULL || !require(walk, spill->level == LEVEL_SPILL, BAD_LINK))
			return false;
		owner = number;
		number = spill->next;
	}
	return require(walk, number == 0, BAD_LINK);
}

static void
check_leaf(Walk *walk, uint32_t number, const TreeBlock *leaf)
{
	uint32_t spills[LEAF_BYTES / sizeof(Stub)];
	uint32_t spill_count = 0;
	uint32_t count = 0;

	if (!require(walk, leaf->used <= LEAF_BYTES, BAD_ENTRY))
		return;
	for (uint32_t at = 0, size; at < leaf->used; at += size, count++)
	{
		Entry member = {0};

		size = read_entry(walk->c->kind, leaf->entries + at, leaf->used - at, &member);
		if (!require(walk, size > 0 && size <= MAX_INLINE_ENTRY, BAD_ENTRY) ||
			(member.name.data == NULL &&
			 (!name_once(walk, spills, &spill_count, member.name.spill) ||
			  !check_spills(walk, &member, number))) ||
			!check_order(walk, leaf->entries + at, &member))
			return;
	}
	require(walk, count == leaf->count, BAD_COUNT);
}

/* Checks a node that should have this level and so many members below it. */
static void
check_node(Walk *walk, uint32_t number, uint32_t owner, uint32_t level, uint32_t members)
{
	const TreeBlock *node = enter(walk, number, owner);
	uint32_t children[MAX_BRANCHES];
	uint32_t child_count = 0;
	uint64_t sum = 0;

	if (node == NULL || !require(walk, node->level == level && node->count > 0, BAD_LINK))
		return;
	if (level == LEVEL_LEAF)
	{
		check_leaf(walk, number, node);
		require(walk, node->count == members, BAD_COUNT);
		return;
	}

	require(walk, node->count <= MAX_BRANCHES && (owner != 0 || node->count > 1), BAD_LINK);
	for (uint32_t slot = 0; slot < node->count && walk->problem == NULL; slot++)
	{
		Branch branch = node->branches[slot];

		if (slot > 0 && require(walk, branch.key >= walk->last_key, BAD_ORDER))
			walk->floor = branch.key;
		if (name_once(walk, children, &child_count, branch.child))
			check_node(walk, branch.child, number, level - 1, branch.members);
		sum += branch.members;
	}
	require(walk, sum == members, BAD_COUNT);
}

static void
check_tree(Walk *walk, Tree tree)
{
	Collection *c = walk->c;
	uint32_t root = c->header.roots[tree];

	*walk = (Walk){.c = c, .tree = tree, .problem = walk->problem, .blocks = walk->blocks};
	if (require(walk, root > 0 && root < c->stored_blocks, BAD_LINK) &&
		require(walk, block_read(c, root)->level <= MAX_LEVEL, BAD_LINK))
		check_node(walk, root, 0, block_read(c, root)->level, c->count);
}

/* Checks that no two packed members have one name. */
static void
check_names(Walk *walk)
{
	Collection *c = walk->c;

	for (uint32_t rank = 0; rank < c->count && walk->problem == NULL; rank++)
	{
		Entry member = collection_at(c, rank);
		Entry found;

		require(walk,
				collection_find(c, member.name, &found) && found.name.data == member.name.data,
				"a collection has a member twice");
	}
}

/* Checks that an entry of a sorted set's tree of names is in its main tree too. */
static void
check_copy(Collection *c, const Entry *member, void *arg)
{
	uint32_t rank = collection_rank(c, member);
	Entry original;

	if (!require(arg, rank < c->count, BAD_ORDER))
		return;
	original = collection_at(c, rank);
	require(arg,
			span_compare(c, original.name, member->name) == 0 &&
				span_compare(c, original.value, member->value) == 0,
			"a sorted set's two trees disagree");
}

/* Checks a value of this length, which is a positive multiple of BLOCK_BYTES, as a tree. */
const char *
collection_check_tree(BlockReader read_block, const void *arg, uint32_t len)
{
	Collection c;
	Walk walk = {.c = &c};
	bool is_zset;

	collection_open_tree(&c, read_block, arg);
	is_zset = c.kind == COLLECTION_ZSET;
	if (!c.is_tree || !is_kind(c.kind) || tree_length(c.header.blocks) != len ||
		c.header.roots[TREE_MAIN] == c.header.roots[TREE_NAMES] ||
		(!is_zset && c.header.roots[TREE_NAMES] != 0))
		return BAD_HEADER;

	check_tree(&walk, TREE_MAIN);
	if (is_zset)
		check_tree(&walk, TREE_NAMES);
	if (require(&walk, walk.blocks == c.stored_blocks - 1, BAD_LINK) && is_zset)
		(void) collection_scan(&c, 0, UINT64_MAX, check_copy, &walk);
	return walk.problem;
}

static const char *
check_packed(const uint8_t *value, uint32_t len)
{
	Collection c;
	Walk walk = {.c = &c};
	uint32_t count = 0;

	if (len > PACKED_MAX_BYTES || !is_kind(value[0]) || value[1] > PACKED_MAX_MEMBERS)
		return BAD_HEADER;
	collection_open_packed(&c, value, len, 0);
	for (uint32_t at = PACKED_HEADER, size; at < len; at += size, count++)
	{
		Entry member = {0};

		size = read_entry(c.kind, value + at, len - at, &member);
		if (size == 0 || member.name.data == NULL)
			return BAD_ENTRY;
		if (c.kind == COLLECTION_ZSET && !check_order(&walk, value + at, &member))
			return walk.problem;
	}
	if (require(&walk, count == c.count, BAD_COUNT) && c.kind != COLLECTION_LIST)
		check_names(&walk);
	return walk.problem;
}

/* Checks a value of either form that lies in one piece. */
const char *
collection_check(const void *value, uint32_t len)
{
	if (len <= PACKED_HEADER)
		return BAD_HEADER;
	if (!collection_is_tree(*(const uint8_t *) value))
		return check_packed(value, len);
	return len % TREE_GRAIN == 0 ? collection_check_tree(block_in_one_piece, value, len)
								 : BAD_HEADER;
}
