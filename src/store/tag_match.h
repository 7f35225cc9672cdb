/*
 * tag_match.h
 *		Compares all of a bucket's tags at once: SSE2, NEON, or plain 64-bit arithmetic.
 *
 * The result of match_tags() has one bit per matching slot, MATCH_STRIDE bits apart.
 */
#ifndef PARTMAP_TAG_MATCH_H
#define PARTMAP_TAG_MATCH_H

#include <string.h>

#include "store/layout.h"

#if defined(__SSE2__) && !defined(STORE_PORTABLE_MATCH)

#include <emmintrin.h>

#define MATCH_METHOD "sse2"
#define MATCH_STRIDE 1

static inline uint64_t
match_tags(const Bucket *bucket, uint8_t tag)
{
	__m128i equal =
		_mm_cmpeq_epi8(_mm_load_si128((const __m128i *) bucket), _mm_set1_epi8((char) tag));

	return (uint32_t) _mm_movemask_epi8(equal) & ((1U << BUCKET_SLOTS) - 1);
}

#elif defined(__aarch64__) && defined(__AARCH64EL__) && !defined(STORE_PORTABLE_MATCH)

#include <arm_neon.h>

#define MATCH_METHOD "neon"
#define MATCH_STRIDE 4

static inline uint64_t
match_tags(const Bucket *bucket, uint8_t tag)
{
	uint8x16_t equal = vceqq_u8(vld1q_u8((const uint8_t *) bucket), vdupq_n_u8(tag));

	/* NEON has no movemask.  This leaves four bits for each byte, of which one per slot is kept. */
	uint8x8_t nibbles = vshrn_n_u16(vreinterpretq_u16_u8(equal), 4);

	return vget_lane_u64(vreinterpret_u64_u8(nibbles), 0) & UINT64_C(0x111111111);
}

#else

#define MATCH_METHOD "portable"
#define MATCH_STRIDE 1

static inline uint64_t
match_tags(const Bucket *bucket, uint8_t tag)
{
	const uint64_t low_bits = UINT64_C(0x7f7f7f7f7f7f7f7f);
	uint64_t word;

	memcpy(&word, bucket->tags, sizeof(word));
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
	word = __builtin_bswap64(word);
#endif
	word ^= tag * UINT64_C(0x0101010101010101);

	/* Sets the top bit of each zero byte, then gathers those bits. */
	word = ~(((word & low_bits) + low_bits) | word | low_bits);
	return (word >> 7) * UINT64_C(0x0102040810204080) >> 56 | (uint64_t) (bucket->tags[8] == tag)
																  << 8;
}

#endif

/* The lowest slot in a result that is not 0.  "matches &= matches - 1" goes on to the next. */
static inline uint32_t
match_first(uint64_t matches)
{
	return (uint32_t) __builtin_ctzll(matches) / MATCH_STRIDE;
}

#endif
