/*
 * draft.c
 *		The blocks of a large collection, as the change under way has left them.
 *
 * A change never writes to the stored value.  It edits private copies of blocks, which the store
 * takes over once it has found room for the result.  So a change of any size can fail with nothing
 * to undo.  If the copies outgrow their memory, the change is abandoned by a jump, to be made again
 * with more.
 *
 * Every block names its owner.  That lets the last blocks move into the gaps that a change leaves,
 * so a collection gives back its memory as it shrinks, and is never rebuilt.
 */
#include "collection/draft.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* A hash is the cursor of a scan, and some clients keep that in a double. */
#define HASH_BITS 52

/* Reads a Span piece by piece. */
typedef struct SpanReader
{
	const Collection *c;
	const char *piece;
	uint32_t piece_len;
	uint32_t unread; /* the piece included */
	uint32_t next;   /* spill */
} SpanReader;

/* The place in the table that has the block's copy, or would. */
static inline uint32_t *
find_copy(const Draft *draft, uint32_t number)
{
	uint32_t mask = 2 * draft->capacity - 1;
	uint32_t at = (uint32_t) (number * UINT64_C(0x9e3779b97f4a7c15) >> 32) & mask;

	while (draft->table[at] != 0 && draft->numbers[draft->table[at] - 1] != number)
		at = (at + 1) & mask;
	return &draft->table[at];
}

/* The result does not show what is later done through block_edit(). */
const TreeBlock *
block_read(const Collection *c, uint32_t number)
{
	uint32_t copy = c->draft.used > 0 ? *find_copy(&c->draft, number) : 0;

	COLLECTION_ASSERT(copy != 0 || number < c->stored_blocks);
	return copy != 0 ? &c->draft.blocks[copy - 1] : c->read_block(c->read_arg, number);
}

/* The block's private copy, which stays where it is until the end of the change. */
TreeBlock *
block_edit(Collection *c, uint32_t number)
{
	Draft *draft = &c->draft;
	uint32_t *copy;

	if (draft->used == 0)
		memset(draft->table, 0, 2 * sizeof(uint32_t) * draft->capacity);
	copy = find_copy(draft, number);
	if (*copy == 0)
	{
		if (draft->used == draft->capacity)
			siglongjmp(draft->overflow, 1);
		if (number < c->stored_blocks)
			memcpy(&draft->blocks[draft->used], c->read_block(c->read_arg, number), BLOCK_BYTES);
		else
			memset(&draft->blocks[draft->used], 0, BLOCK_BYTES);
		draft->numbers[draft->used] = number;
		*copy = ++draft->used;
	}
	return &draft->blocks[*copy - 1];
}

/* Adds an empty block, and sets *number. */
TreeBlock *
block_new(Collection *c, uint8_t level, uint32_t owner, uint32_t *number)
{
	Draft *draft = &c->draft;
	TreeBlock *block;

	*number = draft->free_count > 0 ? draft->free_list : c->header.blocks++;
	block = block_edit(c, *number);
	if (draft->free_count > 0)
	{
		draft->free_list = block->next;
		draft->free_count--;
	}
	block->owner = owner;
	block->level = level;
	block->count = 0;
	block->next = 0;
	return block;
}

void
block_free(Collection *c, uint32_t number)
{
	TreeBlock *block = block_edit(c, number);

	block->level = LEVEL_FREE;
	block->next = c->draft.free_list;
	c->draft.free_list = number;
	c->draft.free_count++;
}

static void
adopt(Collection *c, uint32_t child, uint32_t owner)
{
	if (block_read(c, child)->owner != owner)
		block_edit(c, child)->owner = owner;
}

/* Makes a block the owner of all that it refers to. */
void
block_adopt_children(Collection *c, uint32_t number)
{
	const TreeBlock *block = block_read(c, number);

	if (block->level == LEVEL_SPILL)
	{
		if (block->next != 0)
			adopt(c, block->next, number);
	}
	else if (block->level == LEVEL_LEAF)
	{
		for (uint32_t at = 0; at < block->used; at += entry_size(c->kind, block->entries + at))
		{
			if (block->entries[at] == STUB_MARK)
				adopt(c, ((const Stub *) (block->entries + at))->spill, number);
		}
	}
	else
	{
		for (uint32_t slot = 0; slot < block->count; slot++)
			adopt(c, block->branches[slot].child, number);
	}
}

/* Has a block refer to "to" instead of "from". */
static void
redirect(const Collection *c, TreeBlock *owner, uint32_t from, uint32_t to)
{
	if (owner->level == LEVEL_SPILL)
		owner->next = to;
	else if (owner->level != LEVEL_LEAF)
		owner->branches[branch_to(owner, from)].child = to;
	else
	{
		for (uint32_t at = 0; at < owner->used; at += entry_size(c->kind, owner->entries + at))
		{
			Stub *stub = (Stub *) (owner->entries + at);

			if (owner->entries[at] == STUB_MARK && stub->spill == from)
				stub->spill = to;
		}
	}
}

static void
move_block(Collection *c, uint32_t from, uint32_t to)
{
	TreeBlock *block = block_edit(c, to);

	*block = *block_read(c, from);
	if (block->owner != 0)
		redirect(c, block_edit(c, block->owner), from, to);
	else
		c->header.roots[c->header.roots[TREE_MAIN] == from ? TREE_MAIN : TREE_NAMES] = to;
	block_adopt_children(c, to);
}

/* Fills the gaps that freed blocks have left, and brings block 0 up to date. */
void
draft_finish(Collection *c)
{
	Draft *draft = &c->draft;
	uint32_t last = c->header.blocks - 1;

	c->header.blocks -= draft->free_count;
	for (; draft->free_count > 0; draft->free_count--)
	{
		uint32_t gap = draft->free_list;

		draft->free_list = block_read(c, gap)->next;
		if (gap >= c->header.blocks)
			continue;
		while (block_read(c, last)->level == LEVEL_FREE)
			last--;
		move_block(c, last--, gap);
	}

	c->header.count = c->count;
	if (memcmp(block_read(c, 0), &c->header, sizeof(TreeHeader)) != 0)
		memcpy(block_edit(c, 0), &c->header, sizeof(TreeHeader));
}

/* Puts a member's name and value into new spills, and returns the first. */
uint32_t
spill_write(Collection *c, const Entry *member, uint32_t leaf)
{
	Span parts[] = {member->name, member->value};
	uint32_t first;
	TreeBlock *spill = block_new(c, LEVEL_SPILL, leaf, &first);
	uint32_t number = first;
	uint32_t used = 0;

	for (int part = 0; part < 2; part++)
	{
		for (uint32_t done = 0, step; done < parts[part].len; done += step, used += step)
		{
			if (used == SPILL_BYTES)
			{
				TreeBlock *previous = spill;

				spill = block_new(c, LEVEL_SPILL, number, &number);
				previous->next = number;
				used = 0;
			}
			step = parts[part].len - done;
			if (step > SPILL_BYTES - used)
				step = SPILL_BYTES - used;
			memcpy(spill->bytes + used, parts[part].data + done, step);
		}
	}
	return first;
}

void
spill_free(Collection *c, uint32_t first)
{
	for (uint32_t number = first, next; number != 0; number = next)
	{
		next = block_read(c, number)->next;
		block_free(c, number);
	}
}

static SpanReader
reader_open(const Collection *c, Span span)
{
	SpanReader reader = {c, span.data, span.len, span.len, 0};

	if (span.data == NULL && span.len > 0)
	{
		const TreeBlock *spill = block_read(c, span.spill);

		for (; span.skip >= SPILL_BYTES; span.skip -= SPILL_BYTES)
			spill = block_read(c, spill->next);
		reader.piece = spill->bytes + span.skip;
		reader.piece_len = SPILL_BYTES - span.skip;
		reader.next = spill->next;
	}
	return reader;
}

/* How many bytes lie in one piece at reader->piece, up to "most".  Some are unread. */
static uint32_t
reader_peek(SpanReader *reader, uint32_t most)
{
	if (reader->piece_len == 0)
	{
		const TreeBlock *spill = block_read(reader->c, reader->next);

		reader->piece = spill->bytes;
		reader->piece_len = SPILL_BYTES;
		reader->next = spill->next;
	}
	if (most > reader->unread)
		most = reader->unread;
	return most < reader->piece_len ? most : reader->piece_len;
}

static const char *
reader_take(SpanReader *reader, uint32_t len)
{
	reader->piece += len;
	reader->piece_len -= len;
	reader->unread -= len;
	return reader->piece - len;
}

/* Copies a member's name or value, wherever it lies. */
void
span_copy(const Collection *c, Span span, void *to)
{
	for (SpanReader reader = reader_open(c, span); reader.unread > 0;)
	{
		char *at = (char *) to + span.len - reader.unread;
		uint32_t len = reader_peek(&reader, UINT32_MAX);

		memcpy(at, reader_take(&reader, len), len);
	}
}

/* As memcmp(), with a prefix before what is longer. */
int
span_compare(const Collection *c, Span one, Span other)
{
	SpanReader left = reader_open(c, one);
	SpanReader right = reader_open(c, other);

	while (left.unread > 0 && right.unread > 0)
	{
		uint32_t len = reader_peek(&right, reader_peek(&left, UINT32_MAX));
		int order = memcmp(reader_take(&left, len), reader_take(&right, len), len);

		if (order != 0)
			return order;
	}
	return (one.len > other.len) - (one.len < other.len);
}

/* Goes through a name in the pieces that spills hold, so that it is the same wherever it lies. */
uint64_t
span_hash(const Collection *c, Span name)
{
	uint64_t hash = c->header.seed;

	for (SpanReader reader = reader_open(c, name); reader.unread > 0;)
	{
		uint32_t len = reader_peek(&reader, SPILL_BYTES);

		hash = XXH3_64bits_withSeed(reader_take(&reader, len), len, hash);
	}
#ifdef STORE_HASH_MASK
	hash &= STORE_HASH_MASK;
#endif
	return name.len > 0 ? hash >> (64 - HASH_BITS) : 0;
}
