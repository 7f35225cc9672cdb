/*
 * tree.c
 *		The B+trees of a large collection.
 *
 * One kind of tree serves all collections.  Its entries are in the order of a 64-bit key, which is
 * a hash or a score, and then of their names.  A list has no key, and is only entered by rank.
 * Each branch counts the members below it, so both ways in take logarithmic time, at worst.
 *
 * Leaves do not store keys, and inner nodes do not store names.  Where a branch has the very key
 * that is sought, the first entry below it decides.
 */
#include "collection/tree.h"
#include "collection/draft.h"

/* Two leaves are made three unless this much would be left free in each. */
#define SPARE_LEAF_BYTES 16

/* Neighbours are merged if they fill no more than this of one node, which is far from a split. */
#define MERGED_LEAF_BYTES (LEAF_BYTES * 7 / 8)
#define MERGED_BRANCHES (MAX_BRANCHES * 7 / 8)

#define CACHE_LINE_BYTES 64

/* The entries of one or two leaves, and one more, on their way to new places. */
typedef struct Pile
{
	uint8_t entries[2 * LEAF_BYTES + MAX_INLINE_ENTRY];
	uint32_t len;
	uint32_t leaves[2];
	uint32_t leaf_count;
} Pile;

/* The key by which an entry is sorted in this tree. */
uint64_t
entry_key(const Collection *c, Tree tree, const uint8_t *at)
{
	Entry member;
	double score;

	if (c->kind == COLLECTION_LIST)
		return 0;
	entry_read(c->kind, at, &member);
	if (member.value.data == NULL)
		return ((const Stub *) at)->key;
	if (c->kind != COLLECTION_ZSET || tree == TREE_NAMES)
		return span_hash(c, member.name);
	memcpy(&score, member.value.data, sizeof(score));
	return score_key(score);
}

/* Whether an entry comes before the key and name (negative), is that one, or comes after. */
static int
entry_compare(const Collection *c, Tree tree, const uint8_t *at, uint64_t key, Span name)
{
	uint64_t own = entry_key(c, tree, at);
	Entry member;

	if (own != key)
		return own < key ? -1 : 1;
	entry_read(c->kind, at, &member);
	return span_compare(c, member.name, name);
}

/* Names that are as long mostly differ at their ends, so that byte spares most calls. */
static inline bool
is_named(const Collection *c, const uint8_t *at, Span own, uint64_t hash, Span name)
{
	if (own.len != name.len)
		return false;
	if (own.data == NULL || name.data == NULL)
		return (own.data != NULL || ((const Stub *) at)->key == hash) &&
			   span_compare(c, own, name) == 0;
	return name.len == 0 || (own.data[name.len - 1] == name.data[name.len - 1] &&
							 memcmp(own.data, name.data, name.len) == 0);
}

/*
 * Looks for a name among packed entries, or in a leaf that is sorted by hash.  If it is absent, the
 * place is the end of the run.
 */
bool
run_find(const Collection *c, Run run, uint64_t hash, Span name, Place *place, Entry *member)
{
	CollectionKind kind = c->kind;
	uint32_t offset = 0;
	uint32_t index;

	for (index = 0; index < run.count; index++)
	{
		Entry entry;
		uint32_t size = entry_read(kind, run.entries + offset, &entry);

		if (is_named(c, run.entries + offset, entry.name, hash, name))
		{
			*member = entry;
			break;
		}
		offset += size;
	}
	place->index = index;
	place->offset = offset;
	return index < run.count;
}

/* Finds the first entry of a sorted run that does not come before the key and name, or its end. */
void
run_search(const Collection *c, Tree tree, Run run, uint64_t key, Span name, Place *place)
{
	uint16_t offsets[LEAF_BYTES + 1];
	uint32_t low = 0;
	uint32_t high = run.count;

	offsets[0] = 0;
	for (uint32_t i = 0; i < run.count; i++)
		offsets[i + 1] = (uint16_t) (offsets[i] + entry_size(c->kind, run.entries + offsets[i]));
	while (low < high)
	{
		uint32_t middle = (low + high) / 2;

		if (entry_compare(c, tree, run.entries + offsets[middle], key, name) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	place->index = low;
	place->offset = offsets[low];
}

/* Reads a node that is about to be searched, with its cache misses overlapping. */
static inline const TreeBlock *
enter(const Collection *c, uint32_t number)
{
	const TreeBlock *node = block_read(c, number);

	for (int at = CACHE_LINE_BYTES; at < BLOCK_BYTES; at += CACHE_LINE_BYTES)
		__builtin_prefetch((const char *) node + at);
	return node;
}

static const uint8_t *
first_entry_below(const Collection *c, uint32_t number)
{
	const TreeBlock *node = block_read(c, number);

	while (node->level != LEVEL_LEAF)
		node = block_read(c, node->branches[0].child);
	return node->entries;
}

/* The last branch whose key is less than this one, or else the first. */
static inline uint32_t
last_branch_below(const TreeBlock *node, uint64_t key)
{
	uint32_t slot = 0;

	for (uint32_t left = node->count; left > 1; left -= left / 2)
		slot += node->branches[slot + left / 2].key < key ? left / 2 : 0;
	return slot;
}

static uint32_t
choose_branch(const Collection *c, Tree tree, const TreeBlock *node, uint64_t key, Span name)
{
	uint32_t low = last_branch_below(node, key);
	uint32_t high = low;

	while (high + 1 < node->count && node->branches[high + 1].key == key)
		high++;
	while (low < high)
	{
		uint32_t middle = (low + high + 1) / 2;
		const uint8_t *first = first_entry_below(c, node->branches[middle].child);

		if (entry_compare(c, tree, first, key, name) <= 0)
			low = middle;
		else
			high = middle - 1;
	}
	return low;
}

/* Returns the leaf in which an entry with this key and name is, or belongs. */
uint32_t
tree_leaf_for(const Collection *c, Tree tree, uint64_t key, Span name, Run *run)
{
	uint32_t number = c->header.roots[tree];
	const TreeBlock *node;

	while ((node = enter(c, number))->level != LEVEL_LEAF)
		number = node->branches[choose_branch(c, tree, node, key, name)].child;
	*run = (Run){node->entries, node->used, node->count};
	return number;
}

/* Returns the leaf with the entry of this rank, or the last.  Makes *rank count from its start. */
uint32_t
tree_leaf_at(const Collection *c, Tree tree, uint32_t *rank, Run *run)
{
	uint32_t number = c->header.roots[tree];
	const TreeBlock *node;

	while ((node = enter(c, number))->level != LEVEL_LEAF)
	{
		uint32_t slot = 0;

		for (; slot + 1 < node->count && *rank >= node->branches[slot].members; slot++)
			*rank -= node->branches[slot].members;
		number = node->branches[slot].child;
	}
	*run = (Run){node->entries, node->used, node->count};
	return number;
}

/* How many entries come before a place. */
uint32_t
tree_rank(const Collection *c, Place place)
{
	uint32_t rank = place.index;
	uint32_t number = place.leaf;

	for (const TreeBlock *node = block_read(c, number); node->owner != 0;)
	{
		uint32_t child = number;

		number = node->owner;
		node = block_read(c, number);
		for (uint32_t slot = branch_to(node, child); slot > 0; slot--)
			rank += node->branches[slot - 1].members;
	}
	return rank;
}

void
tree_create(Collection *c, Tree tree)
{
	uint32_t root;

	block_new(c, LEVEL_LEAF, 0, &root);
	c->header.roots[tree] = root;
}

/* Tells the branches above a node that it has gained members, or lost some. */
static void
count_members(Collection *c, uint32_t number, int64_t gained)
{
	for (const TreeBlock *node = block_read(c, number); node->owner != 0 && gained != 0;)
	{
		TreeBlock *parent = block_edit(c, node->owner);

		parent->branches[branch_to(parent, number)].members += (uint32_t) gained;
		number = node->owner;
		node = parent;
	}
}

static uint32_t
members_below(const TreeBlock *node)
{
	uint32_t members = 0;

	if (node->level == LEVEL_LEAF)
		return node->count;
	for (uint32_t slot = 0; slot < node->count; slot++)
		members += node->branches[slot].members;
	return members;
}

static uint32_t add_neighbour(Collection *c, Tree tree, uint32_t left, uint64_t key);

/* Gives the upper half of a full inner node to a new one. */
static void
split_inner(Collection *c, Tree tree, uint32_t number)
{
	const uint32_t kept = (MAX_BRANCHES + 1) / 2;
	TreeBlock *node = block_edit(c, number);
	uint32_t other = add_neighbour(c, tree, number, node->branches[kept].key);
	TreeBlock *right = block_edit(c, other);
	int64_t moved;

	right->count = node->count - kept;
	node->count = kept;
	memcpy(right->branches, node->branches + kept, right->count * sizeof(Branch));
	block_adopt_children(c, other);
	moved = members_below(right);
	count_members(c, number, -moved);
	count_members(c, other, moved);
}

/* Adds an empty node after another, for keys from this one up, and returns it. */
static uint32_t
add_neighbour(Collection *c, Tree tree, uint32_t left, uint64_t key)
{
	TreeBlock *node = block_edit(c, left);
	TreeBlock *parent;
	uint32_t number;
	uint32_t slot;

	if (node->owner == 0)
	{
		parent = block_new(c, node->level + 1, 0, &number);
		parent->branches[parent->count++] = (Branch){0, left, members_below(node)};
		c->header.roots[tree] = node->owner = number;
	}
	else if (block_read(c, node->owner)->count == MAX_BRANCHES)
		split_inner(c, tree, node->owner);

	block_new(c, node->level, node->owner, &number);
	parent = block_edit(c, node->owner);
	slot = branch_to(parent, left) + 1;
	memmove(parent->branches + slot + 1, parent->branches + slot,
			(parent->count++ - slot) * sizeof(Branch));
	parent->branches[slot] = (Branch){key, number, 0};
	return number;
}

static void
pile_add(Pile *pile, const uint8_t *entries, uint32_t len)
{
	memcpy(pile->entries + pile->len, entries, len);
	pile->len += len;
}

/* How many bytes of whole entries come nearest to "share", and fit a leaf.  At least one entry. */
static uint32_t
take_share(const Collection *c, const uint8_t *entries, uint32_t len, uint32_t share)
{
	uint32_t taken = entry_size(c->kind, entries);

	while (taken < len)
	{
		uint32_t size = entry_size(c->kind, entries + taken);

		if (taken + size > LEAF_BYTES || taken + size / 2 > share)
			break;
		taken += size;
	}
	return taken;
}

/* Gives a leaf other entries. */
static void
fill_leaf(Collection *c, uint32_t number, const uint8_t *entries, uint32_t len)
{
	TreeBlock *leaf = block_edit(c, number);
	int64_t had = leaf->count;

	memcpy(leaf->entries, entries, len);
	leaf->used = (uint16_t) len;
	leaf->count = 0;
	for (uint32_t at = 0; at < len; at += entry_size(c->kind, entries + at))
		leaf->count++;
	block_adopt_children(c, number);
	count_members(c, number, leaf->count - had);
}

/*
 * Deals a pile that overflows one leaf out to its leaves, and to as many new ones as it needs.  The
 * first gets "first_share" bytes, or if that is 0 an even share.
 */
static void
deal(Collection *c, Tree tree, const Pile *pile, uint32_t first_share)
{
	uint32_t planned = pile->len <= 2 * (LEAF_BYTES - SPARE_LEAF_BYTES) ? 2 : 3;
	uint32_t number = pile->leaves[0];

	for (uint32_t at = 0, dealt = 0, len; at < pile->len; at += len, dealt++)
	{
		const uint8_t *entries = pile->entries + at;
		uint32_t left = pile->len - at;

		len = dealt == 0 && first_share != 0
				  ? first_share
				  : take_share(c, entries, left, dealt < planned ? left / (planned - dealt) : left);
		if (dealt >= pile->leaf_count)
			number = add_neighbour(c, tree, number, entry_key(c, tree, entries));
		else if (dealt > 0)
		{
			TreeBlock *parent = block_edit(c, block_read(c, number)->owner);

			number = pile->leaves[dealt];
			parent->branches[branch_to(parent, number)].key = entry_key(c, tree, entries);
		}
		fill_leaf(c, number, entries, len);
	}
}

/* How full a node is, in bytes or in branches. */
static uint32_t
load_of(const TreeBlock *node)
{
	return node->level == LEVEL_LEAF ? node->used : node->count;
}

/* The emptier of a node's neighbours under the same parent, or 0, and on which side it is. */
static uint32_t
emptier_neighbour(const Collection *c, uint32_t number, bool *is_left)
{
	uint32_t owner = block_read(c, number)->owner;
	const TreeBlock *parent;
	uint32_t slot;
	uint32_t left;
	uint32_t right;

	*is_left = false;
	if (owner == 0)
		return 0;
	parent = block_read(c, owner);
	slot = branch_to(parent, number);
	left = slot > 0 ? parent->branches[slot - 1].child : 0;
	right = slot + 1 < parent->count ? parent->branches[slot + 1].child : 0;
	*is_left =
		left != 0 && (right == 0 || load_of(block_read(c, left)) < load_of(block_read(c, right)));
	return *is_left ? left : right;
}

/*
 * Adds an entry for which its leaf has no room.  The leaf shares with a neighbour, and only two
 * that are full become three, so leaves are about 85% full.  At the ends of a tree, where lists and
 * series in time grow, the entry starts a leaf of its own and leaves the other full.
 */
static void
overflow_leaf(Collection *c, Tree tree, Place place, const uint8_t *entry, uint32_t size)
{
	const TreeBlock *leaf = block_read(c, place.leaf);
	uint32_t rank = tree_rank(c, place);
	uint32_t first_share = 0;
	uint32_t neighbour = 0;
	bool is_left = false;
	Pile pile;

	if (rank == 0 || rank == members_below(block_read(c, c->header.roots[tree])))
		first_share = rank == 0 ? size : leaf->used;
	else
		neighbour = emptier_neighbour(c, place.leaf, &is_left);

	pile.len = 0;
	pile.leaf_count = neighbour != 0 ? 2 : 1;
	pile.leaves[is_left] = place.leaf;
	pile.leaves[!is_left] = neighbour;
	for (uint32_t i = 0; i < pile.leaf_count; i++)
	{
		const TreeBlock *source = block_read(c, pile.leaves[i]);
		uint32_t before = pile.leaves[i] == place.leaf ? place.offset : source->used;

		pile_add(&pile, source->entries, before);
		if (pile.leaves[i] == place.leaf)
			pile_add(&pile, entry, size);
		pile_add(&pile, source->entries + before, source->used - before);
	}
	deal(c, tree, &pile, first_share);
}

/* Turns "old_len" bytes of a leaf into room for "new_len", which fit, and returns that. */
static uint8_t *
splice(TreeBlock *leaf, uint32_t offset, uint32_t old_len, uint32_t new_len)
{
	uint8_t *at = leaf->entries + offset;

	if (new_len != old_len)
		memmove(at + new_len, at + old_len, leaf->used - offset - old_len);
	leaf->used = (uint16_t) (leaf->used - old_len + new_len);
	return at;
}

/* Adds a member, whose bytes are in one piece each, at the place where its key belongs. */
void
tree_insert(Collection *c, Tree tree, Place place, uint64_t key, const Entry *member)
{
	uint8_t entry[MAX_INLINE_ENTRY];
	uint64_t size = entry_size_for(c->kind, member);
	TreeBlock *leaf = block_edit(c, place.leaf);

	if (size <= MAX_INLINE_ENTRY)
		entry_write(c->kind, entry, member);
	else
	{
		*(Stub *) entry = (Stub){STUB_MARK, key, member->name.len, member->value.len,
								 spill_write(c, member, place.leaf)};
		size = sizeof(Stub);
	}

	if (leaf->used + size > LEAF_BYTES)
	{
		overflow_leaf(c, tree, place, entry, (uint32_t) size);
		return;
	}
	memcpy(splice(leaf, place.offset, 0, (uint32_t) size), entry, size);
	leaf->count++;
	count_members(c, place.leaf, 1);
}

/*
 * Puts a member with the same key in an entry's place.  Returns false, with nothing changed, if
 * either is long or the leaf has no room.
 */
bool
tree_overwrite(Collection *c, Place place, const Entry *member)
{
	TreeBlock *leaf = block_edit(c, place.leaf);
	uint32_t old_size = entry_size(c->kind, leaf->entries + place.offset);
	uint64_t size = entry_size_for(c->kind, member);

	if (leaf->entries[place.offset] == STUB_MARK || size > MAX_INLINE_ENTRY ||
		leaf->used - old_size + size > LEAF_BYTES)
		return false;
	entry_write(c->kind, splice(leaf, place.offset, old_size, (uint32_t) size), member);
	return true;
}

/* Frees a node that is no root, and whose members are gone or are counted elsewhere. */
static void
drop_node(Collection *c, uint32_t number)
{
	TreeBlock *parent = block_edit(c, block_read(c, number)->owner);
	uint32_t slot = branch_to(parent, number);

	memmove(parent->branches + slot, parent->branches + slot + 1,
			(--parent->count - slot) * sizeof(Branch));
	block_free(c, number);
}

/* Moves all of a node into the neighbour on its left. */
static void
merge(Collection *c, uint32_t left, uint32_t right)
{
	TreeBlock *to = block_edit(c, left);
	const TreeBlock *from = block_read(c, right);
	TreeBlock *parent = block_edit(c, to->owner);
	uint32_t slot = branch_to(parent, right);

	if (to->level == LEVEL_LEAF)
		memcpy(splice(to, to->used, 0, from->used), from->entries, from->used);
	else
	{
		memcpy(to->branches + to->count, from->branches, from->count * sizeof(Branch));
		to->branches[to->count].key = parent->branches[slot].key;
	}
	to->count += from->count;
	parent->branches[slot - 1].members += parent->branches[slot].members;
	block_adopt_children(c, left);
	drop_node(c, right);
}

/* Drops a node that has become empty, or merges one that is sparse.  False if it stays. */
static bool
give_up_node(Collection *c, uint32_t number)
{
	const TreeBlock *node = block_read(c, number);
	uint32_t limit = node->level == LEVEL_LEAF ? MERGED_LEAF_BYTES : MERGED_BRANCHES;
	bool is_left;
	uint32_t neighbour;

	if (node->count == 0)
	{
		drop_node(c, number);
		return true;
	}
	neighbour = load_of(node) <= limit / 2 ? emptier_neighbour(c, number, &is_left) : 0;
	if (neighbour == 0 || load_of(node) + load_of(block_read(c, neighbour)) > limit)
		return false;
	merge(c, is_left ? neighbour : number, is_left ? number : neighbour);
	return true;
}

/* Removes so many entries of one leaf, from a place on.  That never takes a new block. */
void
tree_remove(Collection *c, Tree tree, Place place, uint32_t count)
{
	TreeBlock *leaf = block_edit(c, place.leaf);
	uint32_t end = place.offset;
	uint32_t number = place.leaf;
	const TreeBlock *root;

	for (uint32_t i = 0; i < count; i++)
	{
		if (leaf->entries[end] == STUB_MARK)
			spill_free(c, ((const Stub *) (leaf->entries + end))->spill);
		end += entry_size(c->kind, leaf->entries + end);
	}
	splice(leaf, place.offset, end - place.offset, 0);
	leaf->count -= count;
	count_members(c, place.leaf, -(int64_t) count);

	for (uint32_t owner; (owner = block_read(c, number)->owner) != 0; number = owner)
	{
		if (!give_up_node(c, number))
			return;
	}
	while ((root = block_read(c, number))->level != LEVEL_LEAF && root->count == 1)
	{
		uint32_t child = root->branches[0].child;

		block_free(c, number);
		block_edit(c, child)->owner = 0;
		c->header.roots[tree] = number = child;
	}
}
