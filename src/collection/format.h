/*
 * format.h
 *		The bytes of a collection, and the handle that works on them.
 *
 * A collection is one value, with no address in it, so it can be copied as any other.  A small one
 * is packed: its entries follow each other, and every operation scans them.
 *
 *	| kind 1 | count 1 | entry | entry | ...
 *
 * A large one is an array of blocks, none of them unused but for padding at the end.  Block 0 is a
 * TreeHeader.  The others are the nodes of B+trees (tree.c), and the spills of long entries.
 *
 *	entry:	| name's length | value's length, in a hash | name | value |
 *	stub:	| STUB_MARK | key 8 | name's length 4 | value's length 4 | first spill 4 |
 *
 * A length takes one byte, or two from 128 up.  The value of a sorted set's member is its score, a
 * double.  The members of sets and lists have only a name.
 *
 * Saved files hold these bytes, so a change here needs a new SAVE_FORMAT_VERSION.
 */
#ifndef PARTMAP_COLLECTION_FORMAT_H
#define PARTMAP_COLLECTION_FORMAT_H

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef STORE_ASSERTIONS
#include <assert.h>
#define COLLECTION_ASSERT(condition) assert(condition)
#else
#define COLLECTION_ASSERT(condition) ((void) 0)
#endif

typedef enum CollectionKind
{
	COLLECTION_HASH = 1,
	COLLECTION_SET,
	COLLECTION_ZSET,
	COLLECTION_LIST,
} CollectionKind;

/* Added to the kind in the first byte of a large collection. */
#define KIND_IS_TREE 0x80

#define PACKED_HEADER 2
#define PACKED_MAX_MEMBERS 128
#define PACKED_MAX_BYTES 8192

/* A block fits the store's smallest page, and a tree's length is a multiple of its largest. */
#define BLOCK_BYTES 512
#define TREE_GRAIN 4096

#define LEAF_BYTES 502
#define SPILL_BYTES 500
#define MAX_BRANCHES 31

/* An entry that is longer lies in spills, and its leaf has a stub.  So a leaf holds two or more. */
#define MAX_INLINE_ENTRY (LEAF_BYTES / 2)
#define STUB_MARK 0xff

/* Levels above a leaf's are those of inner nodes.  Each takes 15 times the insertions to reach. */
#define LEVEL_LEAF 0
#define MAX_LEVEL 20
#define LEVEL_SPILL 0xfe
#define LEVEL_FREE 0xff /* only during a change */

/* These are also read where they lie in a file's buffer, at any address. */
#define UNALIGNED __attribute__((packed, may_alias))

typedef struct UNALIGNED Stub
{
	uint8_t mark;
	uint64_t key;
	uint32_t name_len;
	uint32_t value_len;
	uint32_t spill;
} Stub;

typedef struct UNALIGNED Branch
{
	uint64_t key; /* no key below is less, and none to the left greater; unused in a first branch */
	uint32_t child;
	uint32_t members;
} Branch;

typedef struct UNALIGNED TreeBlock
{
	uint32_t owner; /* the block that refers to this one, or 0 for a root */
	uint8_t level;
	uint8_t unused;
	uint16_t count; /* of entries or branches */
	union
	{
		struct UNALIGNED
		{
			uint16_t used;
			uint8_t entries[LEAF_BYTES];
		};
		Branch branches[MAX_BRANCHES];
		struct UNALIGNED
		{
			uint32_t next; /* spill, or free block; 0 after the last */
			char bytes[SPILL_BYTES];
		};
	};
} TreeBlock;

_Static_assert(sizeof(TreeBlock) == BLOCK_BYTES, "a block has no padding");

/*
 * The main tree gives members their ranks: by score and name in a sorted set, by position in a
 * list, and otherwise by the hash of the name.  A sorted set has each entry again, by that hash.
 */
typedef enum Tree
{
	TREE_MAIN,
	TREE_NAMES,
} Tree;

typedef struct UNALIGNED TreeHeader
{
	uint8_t kind;
	uint8_t unused[3];
	uint32_t count;
	uint64_t seed;   /* of the hash */
	uint32_t blocks; /* in use, this one included */
	uint32_t roots[2];
} TreeHeader;

/* Bytes of a member.  If "data" is NULL, they begin "skip" bytes into the spills from "spill". */
typedef struct Span
{
	const char *data;
	uint32_t len;
	uint32_t spill;
	uint32_t skip;
} Span;

typedef struct Entry
{
	Span name;
	Span value;
} Entry;

/* Private copies of the blocks that a change has touched: see draft.c. */
typedef struct Draft
{
	TreeBlock *blocks;
	uint32_t *numbers; /* of those blocks */
	uint32_t *table;   /* finds a block's copy: its index plus one, or 0 */
	uint32_t capacity;
	uint32_t used;
	uint32_t free_list;
	uint32_t free_count;
	sigjmp_buf overflow;
} Draft;

/* The entries that were last asked for by rank, all of one leaf, and where the first few begin. */
typedef struct RankCache
{
	const uint8_t *entries;
	uint32_t first_rank;
	uint32_t count; /* 0 if nothing is cached */
	uint32_t known;
	uint16_t offsets[LEAF_BYTES + 1];
} RankCache;

typedef const void *(*BlockReader)(const void *arg, uint32_t number);

/* A handle.  Its users may read the first three fields. */
typedef struct Collection
{
	CollectionKind kind;
	uint32_t count;
	bool changed;

	bool is_tree;
	uint32_t packed_len;
	const uint8_t *packed; /* the stored bytes, or "copy" */

	TreeHeader header;
	uint32_t stored_blocks; /* 0 unless the stored value is a tree */
	BlockReader read_block;
	const void *read_arg;

	Draft draft;
	RankCache cache;
	uint8_t copy[PACKED_MAX_BYTES];
} Collection;

static inline Span
span_of(const void *data, size_t len)
{
	return (Span){.data = len > 0 ? data : "", .len = (uint32_t) len};
}

static inline uint32_t
length_read(const uint8_t **at)
{
	uint32_t len = *(*at)++;

	return __builtin_expect(len < 0x80, 1) ? len : (len & 0x7f) << 8 | *(*at)++;
}

/* Describes the entry or stub at "at", and returns its size. */
static inline __attribute__((always_inline)) uint32_t
entry_read(CollectionKind kind, const uint8_t *at, Entry *member)
{
	const uint8_t *name = at;
	uint32_t name_len;
	uint32_t value_len = kind == COLLECTION_ZSET ? sizeof(double) : 0;

	if (__builtin_expect(*at == STUB_MARK, 0))
	{
		const Stub *stub = (const Stub *) at;

		member->name = (Span){NULL, stub->name_len, stub->spill, 0};
		member->value = (Span){NULL, stub->value_len, stub->spill, stub->name_len};
		return sizeof(Stub);
	}
	name_len = length_read(&name);
	if (kind == COLLECTION_HASH)
		value_len = length_read(&name);
	member->name = (Span){.data = (const char *) name, .len = name_len};
	member->value = (Span){.data = (const char *) name + name_len, .len = value_len};
	return (uint32_t) (name - at) + name_len + value_len;
}

static inline uint32_t
entry_size(CollectionKind kind, const uint8_t *at)
{
	Entry member;

	return entry_read(kind, at, &member);
}

/* The size of a member's entry, if it is not spilled. */
static inline uint64_t
entry_size_for(CollectionKind kind, const Entry *member)
{
	return (uint64_t) member->name.len + member->value.len + 1 + (member->name.len >= 0x80) +
		   (kind == COLLECTION_HASH ? 1 + (member->value.len >= 0x80) : 0);
}

static inline uint8_t *
length_write(uint8_t *at, uint32_t len)
{
	if (len >= 0x80)
		*at++ = (uint8_t) (0x80 | len >> 8);
	*at++ = (uint8_t) len;
	return at;
}

/* The member's bytes are in one piece each, and fit PACKED_MAX_BYTES. */
static inline void
entry_write(CollectionKind kind, uint8_t *at, const Entry *member)
{
	at = length_write(at, member->name.len);
	if (kind == COLLECTION_HASH)
		at = length_write(at, member->value.len);
	memcpy(at, member->name.data, member->name.len);
	memcpy(at + member->name.len, member->value.data, member->value.len);
}

/* The bytes of a value that holds so many blocks. */
static inline uint64_t
tree_length(uint32_t blocks)
{
	return ((uint64_t) blocks * BLOCK_BYTES + TREE_GRAIN - 1) / TREE_GRAIN * TREE_GRAIN;
}

/* A number by which scores sort.  Both zeroes have the same. */
static inline uint64_t
score_key(double score)
{
	const uint64_t sign = (uint64_t) 1 << 63;
	uint64_t bits;

	memcpy(&bits, &score, sizeof(bits));
	return (bits & sign) ? -bits : bits | sign;
}

#endif
