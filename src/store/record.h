/*
 * record.h
 *		How an item is laid out.
 *
 *	| Header 24 | Chain 8, if chained | Touch 16, if touched | payload | padding to 8 |
 *
 * The payload is the key and then the value.  A record is at most one page long; what does not
 * fit lies in a chain of whole pages.  The prefix, all that comes before the payload, is never
 * split between pages.  A collection's payload ends with the last page of its chain.
 */
#ifndef PARTMAP_RECORD_H
#define PARTMAP_RECORD_H

#include <string.h>

#include "store/compiler.h"
#include "store/layout.h"

#define RECORD_ALIGN 8

/*
 * A version is exact as a double, and starts from a count of microseconds that 52 bits hold until
 * the year 2142.  In ticks, 39 bits are 174 years, and 40 reach the year 2348.
 */
#define VERSION_BITS 52
#define LIFETIME_BITS 39
#define DEADLINE_BITS 40

/* The time of the last write, in seconds, has 32 bits.  They are split between two words. */
#define UPDATED_LOW_BITS (64 - DEADLINE_BITS)

/*
 * The header is three words, and each is a type of its own, which compilers keep in a register.
 * The fields lie where there were bits to spare, so the lifetime is with the sizes.
 */
typedef union SizesWord
{
	struct
	{
		uint64_t units_less_one : 9; /* the record's size, in RECORD_ALIGN */
		uint64_t dead : 1;           /* garbage, which only has a size */
		uint64_t key_len_less_one : 12;
		uint64_t padding : 3; /* bytes between the payload and the end */
		uint64_t lifetime : LIFETIME_BITS;
	};
	uint64_t word;
} SizesWord;

typedef union StateWord
{
	struct
	{
		uint64_t version : VERSION_BITS;
		uint64_t collection : 1;
		uint64_t chained : 1; /* has a Chain */
		uint64_t touched : 1; /* has a Touch */
		uint64_t provisional : 1;
		uint64_t updated_high : 32 - UPDATED_LOW_BITS;
	};
	uint64_t word;
} StateWord;

typedef union TimesWord
{
	struct
	{
		uint64_t deadline : DEADLINE_BITS;
		uint64_t updated_low : UPDATED_LOW_BITS;
	};
	uint64_t word;
} TimesWord;

/*
 * A field of such a word, and a word with one field set, by shifts and masks.  Given the bit-fields
 * themselves, GCC assembles a word in memory piece by piece, and the processor cannot forward small
 * stores to the load of the whole.  The fast paths would stall on that.
 */
#define WORD_MASK(type, field) ((type){.field = -1}.word)
#define WORD_SHIFT(type, field) __builtin_ctzll(WORD_MASK(type, field))
#define WORD_FIELD(type, field, word) (((word) &WORD_MASK(type, field)) >> WORD_SHIFT(type, field))
#define WORD_WITH(type, field, value)                                                              \
	(((uint64_t) (value) << WORD_SHIFT(type, field)) & WORD_MASK(type, field))

/* A dead record may be as short as the first word. */
typedef struct Header
{
	SizesWord sizes;
	StateWord state;
	TimesWord times;
} Header;

typedef struct Chain
{
	uint32_t first_page;
	uint32_t value_len;
} Chain;

/*
 * When an item was last used, such that a later use has a higher number.  The high bits are the
 * time in ticks, so numbers from different shards and segments can be compared.  The low bits order
 * the uses within a tick, by a count of the shard's changes.  When that count wraps around, the
 * uses of one tick are out of order, which does no harm.
 */
typedef uint64_t Recency;

#define RECENCY_ORDER_BITS (64 - DEADLINE_BITS)
#define RECENCY_MAX UINT64_MAX

static inline Recency
recency_of(Ticks moment, uint64_t order)
{
	return moment << RECENCY_ORDER_BITS | order % (1 << RECENCY_ORDER_BITS);
}

typedef struct Touch
{
	uint64_t access_count;
	Recency last_use;
} Touch;

#define MAX_PREFIX (sizeof(Header) + sizeof(Chain) + sizeof(Touch))

_Static_assert(sizeof(Header) == 24, "the header is three words");
_Static_assert(MAX_PREFIX <= 64, "the prefix fits before any split");

/* A private, bounds-checked copy of a record's header. */
typedef struct Record
{
	Header header;
	uint32_t ref;
	uint32_t size;
	uint32_t prefix; /* bytes before the payload */
	uint32_t key_len;
	uint32_t value_len;
	uint32_t chain; /* first page, or 0 */
	bool flat;      /* the payload is in one piece */
} Record;

/* A position in a payload. */
typedef struct Cursor
{
	const Store *store;
	Shard *shard;
	uint32_t at;
	uint32_t run;   /* bytes in one piece from there */
	uint32_t page;  /* the page that the run is in */
	uint32_t spill; /* bytes of the record in the page after it */
	uint32_t chain; /* next page of the chain */
	uint32_t lead;  /* unused bytes at the start of that page */
} Cursor;

static inline uint32_t
record_align(uint32_t bytes)
{
	return (bytes + RECORD_ALIGN - 1) & ~(RECORD_ALIGN - 1U);
}

static inline uint32_t
record_size_of(SizesWord sizes)
{
	return ((uint32_t) WORD_FIELD(SizesWord, units_less_one, sizes.word) + 1) * RECORD_ALIGN;
}

static inline uint32_t
header_prefix(const Header *header)
{
	return sizeof(Header) + header->state.chained * sizeof(Chain) +
		   header->state.touched * sizeof(Touch);
}

static inline uint32_t
header_updated_at(const Header *header)
{
	return (uint32_t) header->state.updated_high << UPDATED_LOW_BITS |
		   (uint32_t) header->times.updated_low;
}

/* Whether an item counts as gone, by its deadline or as a provisional one. */
static inline bool
header_expired(const Store *store, const Header *header, Ticks now)
{
	return deadline_passed(header->times.deadline, now) ||
		   (header->state.provisional && !store->keep_provisional);
}

/* Whether an item is a collection that this handle takes for absent. */
static inline bool
header_is_hidden(const Store *store, const Header *header)
{
	return header->state.collection && !store->sees_collections;
}

/* Reads the first word alone, which is all that a dead record has. */
static inline SizesWord
record_sizes_at(Shard *shard, uint32_t ref)
{
	return *(SizesWord *) shard_offset(shard, ref);
}

/*
 * Starts fetching a record's first 128 bytes, which lie in two or three cache lines, and its use
 * count.  Where a value lies depends on the header, so its misses would otherwise wait for that
 * one.  Safe for any ref.
 */
static ALWAYS_INLINE void
record_prefetch(const Store *store, Shard *shard, uint32_t ref, bool for_write)
{
	const char *record = shard_offset(shard, ref);

	prefetch(record, for_write);
	prefetch(record + CACHE_LINE, for_write);
	prefetch(record + 2 * CACHE_LINE - 1, for_write);
	prefetch(uses_byte(store, shard, ref), false);
}

/*
 * Copies a live record's header, and fails unless all that it leads to lies within the shard.
 * Safe without the lock, for any ref and any contents.
 */
static ALWAYS_INLINE bool
record_load(const Store *store, Shard *shard, uint32_t ref, Record *record)
{
	uint64_t *words = shard_offset(shard, ref);
	uint32_t rest = page_rest(store, ref);
	uint32_t payload;

	if (UNLIKELY(!page_in_bounds(store, page_of(store, ref)) || ref % RECORD_ALIGN != 0 ||
				 rest < MIN_RECORD))
		return false;
	record->header.sizes.word = LOAD_ONCE(words[0]);
	record->header.state.word = LOAD_ONCE(words[1]);
	record->header.times.word = LOAD_ONCE(words[2]);

	record->ref = ref;
	record->size = record_size_of(record->header.sizes);
	record->prefix = header_prefix(&record->header);
	record->key_len = (uint32_t) record->header.sizes.key_len_less_one + 1;
	payload = record->size - record->prefix - (uint32_t) record->header.sizes.padding;

	/* If the size is too small for the prefix, "payload" has wrapped around and exceeds it. */
	if (UNLIKELY(record->size > store->page_bytes || payload > record->size ||
				 record->prefix > rest))
		return false;

	if (LIKELY(!record->header.state.chained))
	{
		record->chain = 0;
		record->flat = record->size <= rest;
		record->value_len = payload - record->key_len;
		return record->key_len <= payload;
	}
	record->chain = LOAD_ONCE(((Chain *) (words + 3))->first_page);
	record->value_len = LOAD_ONCE(((Chain *) (words + 3))->value_len);
	record->flat = false;
	return record->value_len <= store->max_value;
}

/* The same for a caller that holds the lock, and so knows the record to be sound. */
static ALWAYS_INLINE void
record_get(const Store *store, Shard *shard, uint32_t ref, Record *record)
{
	if (UNLIKELY(!record_load(store, shard, ref, record)))
	{
		/* Damage, which shard_verify() will name.  An empty item leads nowhere. */
		STORE_ASSERT(false);
		*record = (Record){.ref = ref, .size = MIN_RECORD, .flat = true};
	}
}

static inline Header *
record_header(Shard *shard, const Record *record)
{
	return shard_offset(shard, record->ref);
}

static inline char *
record_payload(Shard *shard, const Record *record)
{
	return shard_offset(shard, record->ref + record->prefix);
}

/* Only for a record that is touched. */
static inline Touch *
record_touch(Shard *shard, const Record *record)
{
	return (Touch *) record_payload(shard, record) - 1;
}

/* An item from before its map began to slide has only the time of its write to go by. */
static inline Recency
record_last_use(Shard *shard, const Record *record)
{
	if (record->header.state.touched)
		return record_touch(shard, record)->last_use;
	return recency_of((Ticks) header_updated_at(&record->header) * TICKS_PER_SECOND,
					  record->header.state.version);
}

/* The bytes of the payload that lie in the record, and not in its chain. */
static inline uint32_t
record_inline_bytes(const Record *record)
{
	return record->size - record->prefix - (uint32_t) record->header.sizes.padding;
}

static inline uint32_t
record_chain_pages(const Store *store, const Record *record)
{
	uint32_t outside = record->key_len + record->value_len - record_inline_bytes(record);

	return (outside + store->page_bytes - 1) >> store->page_shift;
}

static inline PageRole
record_queue(const Store *store, Shard *shard, const Record *record)
{
	return page_at(store, shard, page_of(store, record->ref))->role;
}

/* Fills in all of an ItemInfo.  Safe without the lock. */
static ALWAYS_INLINE void
record_describe(Shard *shard, const Record *record, ItemInfo *info)
{
	info->version = record->header.state.version;
	info->lifetime = record->header.sizes.lifetime;
	info->deadline = record->header.times.deadline;
	info->provisional = record->header.state.provisional;
	info->collection = record->header.state.collection;
	info->value_len = record->value_len;
	info->updated_at = header_updated_at(&record->header);
	info->accessed_at = info->updated_at;
	info->access_count = 0;
	if (UNLIKELY(record->header.state.touched))
	{
		Touch *touch = record_touch(shard, record);

		info->accessed_at =
			(uint32_t) ((LOAD_ONCE(touch->last_use) >> RECENCY_ORDER_BITS) / TICKS_PER_SECOND);
		info->access_count = LOAD_ONCE(touch->access_count);
	}
}

/* These take the record by value, so that their callers' copy can stay in registers. */
extern bool record_pieces_equal(const Store *store, Shard *shard, Record record, const char *key);
extern bool record_pieces_read(const Store *store, Shard *shard, Record record, uint32_t skip,
							   char *buffer, uint32_t len);

/* Safe without the lock. */
static ALWAYS_INLINE bool
record_has_key(const Store *store, Shard *shard, const Record *record, const StoreKey *key)
{
	if (record->key_len != key->len)
		return false;
	if (LIKELY(record->flat))
		return inline_memeq(record_payload(shard, record), key->data, key->len);
	return record_pieces_equal(store, shard, *record, key->data);
}

/* Safe without the lock, where it fails if it meets a link out of bounds. */
static ALWAYS_INLINE bool
record_read_value(const Store *store, Shard *shard, const Record *record, char *buffer)
{
	if (UNLIKELY(!record->flat))
		return record_pieces_read(store, shard, *record, record->key_len, buffer,
								  record->value_len);
	memcpy(buffer, record_payload(shard, record) + record->key_len, record->value_len);
	return true;
}

extern void cursor_open(const Store *store, Shard *shard, const Record *record, Cursor *cursor);
extern char *cursor_next_piece(Cursor *cursor, uint32_t wanted, uint32_t *len);
extern bool cursor_read(Cursor *cursor, char *buffer, uint32_t len);
extern void cursor_write(Cursor *cursor, const char *data, uint32_t len);
extern void cursor_copy(Cursor *to, Cursor *from, uint32_t len);

extern void record_key(const Store *store, Shard *shard, uint32_t ref, char *buffer, StoreKey *key);
extern uint64_t record_hash(const Store *store, Shard *shard, uint32_t ref);

#endif
