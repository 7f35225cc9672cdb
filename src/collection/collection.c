/*
 * collection.c
 *		Hashes, sets, sorted sets and lists, packed or as trees.
 *
 * A collection starts packed, and becomes a tree for good when it outgrows that.
 */
#include "collection/collection.h"
#include "collection/tree.h"

/* Gives a handle DRAFT_BYTES(blocks) of aligned memory, which it needs only for changes. */
void
collection_use_memory(Collection *c, void *memory, uint32_t blocks)
{
	COLLECTION_ASSERT(blocks >= TREE_GRAIN / BLOCK_BYTES && (blocks & (blocks - 1)) == 0);
	c->draft.blocks = memory;
	c->draft.numbers = (uint32_t *) ((char *) memory + (size_t) blocks * BLOCK_BYTES);
	c->draft.table = c->draft.numbers + blocks;
	c->draft.capacity = blocks;
}

static void
reset(Collection *c, uint8_t first_byte, uint32_t count)
{
	c->kind = first_byte & ~KIND_IS_TREE;
	c->is_tree = collection_is_tree(first_byte);
	c->count = count;
	c->changed = false;
	c->stored_blocks = 0;
	c->draft.used = c->draft.free_count = c->draft.free_list = 0;
	c->cache.count = 0;
}

/*
 * The bytes must be sound, and last as long as the handle is open.  They may lie in c->copy.  The
 * seed is for the hashes of names, should it become a tree, and must be secret.
 */
void
collection_open_packed(Collection *c, const void *value, uint32_t len, uint64_t seed)
{
	c->packed = value;
	c->packed_len = len;
	c->header.seed = seed;
	reset(c, c->packed[0], c->packed[1]);
}

void
collection_open_empty(Collection *c, CollectionKind kind, uint64_t seed)
{
	c->copy[0] = kind;
	c->copy[1] = 0;
	collection_open_packed(c, c->copy, PACKED_HEADER, seed);
}

/* Opens a sound tree, whose blocks may lie anywhere. */
void
collection_open_tree(Collection *c, BlockReader read_block, const void *arg)
{
	memcpy(&c->header, read_block(arg, 0), sizeof(TreeHeader));
	reset(c, c->header.kind, c->header.count);
	c->stored_blocks = c->header.blocks;
	c->read_block = read_block;
	c->read_arg = arg;
}

/* Opens a sound value of either form that lies in one piece. */
void
collection_open(Collection *c, const void *value, uint32_t len, uint64_t seed)
{
	if (collection_is_tree(*(const uint8_t *) value))
		collection_open_tree(c, block_in_one_piece, value);
	else
		collection_open_packed(c, value, len, seed);
}

/* As Redis's TYPE has it. */
const char *
collection_kind_name(CollectionKind kind)
{
	static const char *const names[] = {[COLLECTION_HASH] = "hash",
										[COLLECTION_SET] = "set",
										[COLLECTION_ZSET] = "zset",
										[COLLECTION_LIST] = "list"};

	return names[kind];
}

static Run
packed_run(const Collection *c)
{
	return (Run){c->packed + PACKED_HEADER, c->packed_len - PACKED_HEADER, c->count};
}

static Tree
tree_by_name(const Collection *c)
{
	return c->kind == COLLECTION_ZSET ? TREE_NAMES : TREE_MAIN;
}

/* What a search by name has found out. */
typedef struct Lookup
{
	Entry member; /* if it was found */
	Place place;
	Run run;
	uint64_t hash;
} Lookup;

static inline bool
look_up(const Collection *c, Span name, Lookup *lookup)
{
	COLLECTION_ASSERT(c->kind != COLLECTION_LIST);
	if (c->is_tree)
	{
		lookup->hash = span_hash(c, name);
		lookup->place.leaf = tree_leaf_for(c, tree_by_name(c), lookup->hash, name, &lookup->run);
	}
	else
	{
		lookup->hash = lookup->place.leaf = 0;
		lookup->run = packed_run(c);
	}
	return run_find(c, lookup->run, lookup->hash, name, &lookup->place, &lookup->member);
}

/* The first place in a sorted tree, or a packed sorted set, that is not before the key and name. */
static Place
search(const Collection *c, Tree tree, uint64_t key, Span name)
{
	Place place = {0};
	Run run;

	if (c->is_tree)
		place.leaf = tree_leaf_for(c, tree, key, name, &run);
	else
		run = packed_run(c);
	run_search(c, tree, run, key, name, &place);
	return place;
}

/* The place of a rank, which may be one past the last, and the run that it is in. */
static Place
place_of_rank(const Collection *c, Tree tree, uint32_t rank, Run *run)
{
	Place place = {.index = rank};

	if (c->is_tree)
		place.leaf = tree_leaf_at(c, tree, &place.index, run);
	else
		*run = packed_run(c);
	for (uint32_t i = 0; i < place.index; i++)
		place.offset += entry_size(c->kind, run->entries + place.offset);
	return place;
}

static uint32_t
rank_of_place(const Collection *c, Place place)
{
	return c->is_tree ? tree_rank(c, place) : place.index;
}

/* Looks for a member by its name.  Not for a list. */
bool
collection_find(Collection *c, Span name, Entry *member)
{
	Lookup lookup;

	if (!look_up(c, name, &lookup))
		return false;
	*member = lookup.member;
	return true;
}

/* The member of a rank below the count.  Going on to the next or the previous one is cheap. */
Entry
collection_at(Collection *c, uint32_t rank)
{
	RankCache *cache = &c->cache;
	uint32_t index = rank - cache->first_rank;
	Entry member;

	COLLECTION_ASSERT(rank < c->count);
	if (cache->count == 0 || index >= cache->count)
	{
		Run run;

		index = rank;
		if (c->is_tree)
			(void) tree_leaf_at(c, TREE_MAIN, &index, &run);
		else
			run = packed_run(c);
		cache->entries = run.entries;
		cache->count = run.count;
		cache->first_rank = rank - index;
		cache->known = cache->offsets[0] = 0;
	}
	for (; cache->known < index; cache->known++)
	{
		uint32_t offset = cache->offsets[cache->known];

		cache->offsets[cache->known + 1] =
			(uint16_t) (offset + entry_size(c->kind, cache->entries + offset));
	}
	entry_read(c->kind, cache->entries + cache->offsets[index], &member);
	return member;
}

/* The score of a sorted set's member. */
double
collection_score(const Collection *c, const Entry *member)
{
	double score = 0;

	COLLECTION_ASSERT(member->value.len == sizeof(score));
	if (member->value.data != NULL)
		memcpy(&score, member->value.data, sizeof(score));
	else
		span_copy(c, member->value, &score);
	return score;
}

static Place
place_by_score(const Collection *c, const Entry *member)
{
	return search(c, TREE_MAIN, score_key(collection_score(c, member)), member->name);
}

/* The rank of a sorted set's member. */
uint32_t
collection_rank(Collection *c, const Entry *member)
{
	return rank_of_place(c, place_by_score(c, member));
}

/* How many members of a sorted set have a lower score, which is the rank of the next. */
uint32_t
collection_count_below(Collection *c, double score, bool or_equal)
{
	return rank_of_place(c, search(c, TREE_MAIN, score_key(score) + or_equal, span_of("", 0)));
}

/*
 * Visits about so many members, at least one, and returns the cursor of the next, or 0.  A scan
 * starts at 0 and goes by hash, so it meets a member that stays exactly once, whatever changes
 * between its steps.  A packed collection is visited whole.  Not for a list.
 */
uint64_t
collection_scan(Collection *c, uint64_t cursor, uint64_t wanted, EntryVisitor visit, void *arg)
{
	Tree tree = tree_by_name(c);
	uint32_t rank = c->is_tree ? tree_rank(c, search(c, tree, cursor, span_of("", 0))) : 0;
	uint64_t visited = 0;

	while (rank < c->count)
	{
		Run run;

		for (uint32_t at = place_of_rank(c, tree, rank, &run).offset; at < run.len; rank++)
		{
			Entry member;

			if (c->is_tree && ++visited >= wanted)
			{
				uint64_t hash = entry_key(c, tree, run.entries + at);

				if (visited > wanted && hash != cursor)
					return hash;
				cursor = hash;
			}
			at += entry_read(c->kind, run.entries + at, &member);
			visit(c, &member, arg);
		}
	}
	return 0;
}

static void
note_change(Collection *c)
{
	c->changed = true;
	c->cache.count = 0;
}

/* Turns "old_len" bytes of the packed entries into room for "new_len", and returns that. */
static uint8_t *
splice_packed(Collection *c, uint32_t offset, uint32_t old_len, uint32_t new_len)
{
	uint8_t *at = c->copy + PACKED_HEADER + offset;

	if (c->packed != c->copy)
		c->packed = memcpy(c->copy, c->packed, c->packed_len);
	if (new_len != old_len)
		memmove(at + new_len, at + old_len, c->packed_len - PACKED_HEADER - offset - old_len);
	c->packed_len += new_len - old_len;
	return at;
}

/* Whether packed entries can take a member, in exchange for so many bytes of its old entry. */
static bool
fits_packed(const Collection *c, const Entry *member, uint32_t old_size)
{
	return (old_size > 0 || c->count < PACKED_MAX_MEMBERS) &&
		   c->packed_len - old_size + entry_size_for(c->kind, member) <= PACKED_MAX_BYTES;
}

static void
put_packed(Collection *c, Place place, uint32_t old_size, const Entry *member)
{
	uint32_t size = (uint32_t) entry_size_for(c->kind, member);

	entry_write(c->kind, splice_packed(c, place.offset, old_size, size), member);
}

/* Removes entries of one run, from one tree.  The caller counts them. */
static void
remove_entries(Collection *c, Tree tree, Place place, uint32_t count)
{
	uint32_t len = 0;

	if (c->is_tree)
	{
		tree_remove(c, tree, place, count);
		return;
	}
	for (uint32_t i = 0; i < count; i++)
		len += entry_size(c->kind, packed_run(c).entries + place.offset + len);
	splice_packed(c, place.offset, len, 0);
}

static void
insert_sorted(Collection *c, Tree tree, uint64_t key, const Entry *member)
{
	tree_insert(c, tree, search(c, tree, key, member->name), key, member);
}

static void
insert_by_score(Collection *c, const Entry *member)
{
	insert_sorted(c, TREE_MAIN, score_key(collection_score(c, member)), member);
}

static void
become_tree(Collection *c)
{
	Run packed = packed_run(c);
	Entry member;
	Run run;

	c->is_tree = true;
	c->header = (TreeHeader){.kind = c->kind | KIND_IS_TREE, .seed = c->header.seed, .blocks = 1};
	block_edit(c, 0);
	tree_create(c, TREE_MAIN);
	if (c->kind == COLLECTION_ZSET)
		tree_create(c, TREE_NAMES);

	for (uint32_t rank = 0, at = 0; rank < packed.count; rank++)
	{
		at += entry_read(c->kind, packed.entries + at, &member);
		if (c->kind == COLLECTION_LIST)
			tree_insert(c, TREE_MAIN, place_of_rank(c, TREE_MAIN, rank, &run), 0, &member);
		else
			insert_sorted(c, tree_by_name(c), span_hash(c, member.name), &member);
		if (c->kind == COLLECTION_ZSET)
			insert_by_score(c, &member);
	}
}

/* "old" is the member's entry, if it has one.  Returns false if the member does not fit. */
static bool
put_in_packed(Collection *c, const Entry *member, const Lookup *old, bool found)
{
	uint32_t old_size = found ? (uint32_t) entry_size_for(c->kind, &old->member) : 0;

	if (!fits_packed(c, member, old_size))
		return false;
	if (c->kind != COLLECTION_ZSET)
	{
		put_packed(c, old->place, old_size, member);
		return true;
	}
	if (found)
		remove_entries(c, TREE_MAIN, old->place, 1);
	c->count -= found;
	put_packed(c, place_by_score(c, member), 0, member);
	c->count += found;
	return true;
}

static void
put_in_tree(Collection *c, const Entry *member, Lookup *old, bool found)
{
	Tree tree = tree_by_name(c);

	if (c->kind == COLLECTION_ZSET)
	{
		if (found)
			tree_remove(c, TREE_MAIN, place_by_score(c, &old->member), 1);
		insert_by_score(c, member);
	}
	if (!found)
	{
		run_search(c, tree, old->run, old->hash, member->name, &old->place);
		tree_insert(c, tree, old->place, old->hash, member);
	}
	else if (!tree_overwrite(c, old->place, member))
	{
		tree_remove(c, tree, old->place, 1);
		insert_sorted(c, tree, old->hash, member);
	}
}

/*
 * Adds a member, or gives one another value, and returns whether it is new.  In a set the value is
 * empty, and in a sorted set it is a double that is not NaN.  Not for a list.
 */
bool
collection_put(Collection *c, Span name, Span value)
{
	Entry member = {name, value};
	Lookup old;
	bool found = look_up(c, name, &old);

	if (found && c->kind == COLLECTION_SET)
		return false;
	note_change(c);
	if (!c->is_tree && !put_in_packed(c, &member, &old, found))
	{
		become_tree(c);
		(void) look_up(c, name, &old);
	}
	if (c->is_tree)
		put_in_tree(c, &member, &old, found);
	c->count += !found;
	return !found;
}

/* Removes a member by its name, and returns whether there was one.  Not for a list. */
bool
collection_remove(Collection *c, Span name)
{
	Lookup old;

	if (!look_up(c, name, &old))
		return false;
	note_change(c);
	if (c->is_tree && c->kind == COLLECTION_ZSET)
		tree_remove(c, TREE_MAIN, place_by_score(c, &old.member), 1);
	remove_entries(c, tree_by_name(c), old.place, 1);
	c->count--;
	return true;
}

/* Adds a member to a list, at a rank up to the count. */
void
collection_insert_at(Collection *c, uint32_t rank, Span name)
{
	Entry member = {name, span_of("", 0)};
	Place place;
	Run run;

	COLLECTION_ASSERT(c->kind == COLLECTION_LIST && rank <= c->count);
	note_change(c);
	if (!c->is_tree && !fits_packed(c, &member, 0))
		become_tree(c);
	place = place_of_rank(c, TREE_MAIN, rank, &run);
	if (c->is_tree)
		tree_insert(c, TREE_MAIN, place, 0, &member);
	else
		put_packed(c, place, 0, &member);
	c->count++;
}

/* Takes so many entries of a sorted set's main tree out of its other one. */
static void
forget_names(Collection *c, const uint8_t *entries, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
	{
		Entry member;
		Lookup lookup;

		entries += entry_read(c->kind, entries, &member);
		if (look_up(c, member.name, &lookup))
			tree_remove(c, TREE_NAMES, lookup.place, 1);
	}
}

/* Removes so many members, all of which exist, from a rank on. */
void
collection_remove_at(Collection *c, uint32_t rank, uint32_t count)
{
	COLLECTION_ASSERT(count <= c->count && rank <= c->count - count);
	if (count == 0)
		return;
	if (count == c->count)
	{
		collection_open_empty(c, c->kind, c->header.seed);
		count = 0;
	}
	note_change(c);
	while (count > 0)
	{
		Run run;
		Place place = place_of_rank(c, TREE_MAIN, rank, &run);
		uint32_t here = count < run.count - place.index ? count : run.count - place.index;

		if (c->is_tree && c->kind == COLLECTION_ZSET)
			forget_names(c, run.entries + place.offset, here);
		remove_entries(c, TREE_MAIN, place, here);
		c->count -= here;
		count -= here;
	}
}

/*
 * Runs an action that may change the collection.  Returns false if the draft needs more memory.
 * The action has then been cut short at any point, and the handle must be opened again.
 *
 * If c->changed afterwards and there are members left, the result is collection_new_value(), or if
 * that is NULL collection_patch().
 */
bool
collection_change(Collection *c, CollectionAction action, void *arg)
{
	if (sigsetjmp(c->draft.overflow, 0) != 0)
		return false;
	action(c, arg);
	if (c->changed && c->is_tree && c->count > 0)
		draft_finish(c);
	return true;
}

/* The whole value after a change, or NULL if that was made to a stored tree. */
const void *
collection_new_value(Collection *c, uint64_t *len)
{
	size_t used;

	COLLECTION_ASSERT(c->changed && c->count > 0);
	if (!c->is_tree)
	{
		c->copy[1] = (uint8_t) c->count;
		*len = c->packed_len;
		return c->copy;
	}
	*len = tree_length(c->header.blocks);
	if (collection_is_patched(c))
		return NULL;

	/* Blocks are first edited when they are added, so the draft has them in order. */
	used = (size_t) c->header.blocks * BLOCK_BYTES;
	memset((char *) c->draft.blocks + used, 0, *len - used);
	return c->draft.blocks;
}

/* What a change has done to a stored tree. */
Patch
collection_patch(const Collection *c)
{
	return (Patch){tree_length(c->header.blocks), c->draft.used, c->draft.numbers, c->draft.blocks};
}
