/*
 * partition.c
 *		Which shard a key belongs to.
 *
 * Keys are located under locks and at commit, where nothing may allocate or fail.  PostgreSQL's
 * SHA-1 does both, so it cannot serve here.
 */
#include <string.h>

#include "store/hash.h"
#include "store/layout.h"

#define SHA1_BLOCK 64

/* 32-bit FNV-1a, with its standard offset basis and prime. */
static uint32_t
fnv1a(const uint8_t *data, uint32_t len)
{
	uint32_t hash = 2166136261U;

	for (uint32_t i = 0; i < len; i++)
		hash = (hash ^ data[i]) * 16777619U;
	return hash;
}

static uint32_t
rotate_left(uint32_t word, int bits)
{
	return word << bits | word >> (32 - bits);
}

/* The compression function of FIPS 180-4, section 6.1.2. */
static void
sha1_block(uint32_t state[5], const uint8_t *block)
{
	uint32_t w[80];
	uint32_t a = state[0], b = state[1], c = state[2], d = state[3], e = state[4];

	for (int t = 0; t < 16; t++, block += 4)
		w[t] = (uint32_t) block[0] << 24 | block[1] << 16 | block[2] << 8 | block[3];
	for (int t = 16; t < 80; t++)
		w[t] = rotate_left(w[t - 3] ^ w[t - 8] ^ w[t - 14] ^ w[t - 16], 1);

	for (int t = 0; t < 80; t++)
	{
		uint32_t sum = rotate_left(a, 5) + e + w[t];

		if (t < 20)
			sum += ((b & c) ^ (~b & d)) + 0x5a827999;
		else if (t < 40)
			sum += (b ^ c ^ d) + 0x6ed9eba1;
		else if (t < 60)
			sum += ((b & c) ^ (b & d) ^ (c & d)) + 0x8f1bbcdc;
		else
			sum += (b ^ c ^ d) + 0xca62c1d6;
		e = d;
		d = c;
		c = rotate_left(b, 30);
		b = a;
		a = sum;
	}
	state[0] += a;
	state[1] += b;
	state[2] += c;
	state[3] += d;
	state[4] += e;
}

/* The digest's first two bytes, read little-endian. */
static uint32_t
sha1_prefix(const uint8_t *data, uint32_t len)
{
	uint32_t state[5] = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0};
	uint8_t tail[2 * SHA1_BLOCK] = {0};
	uint32_t rest = len % SHA1_BLOCK;
	uint32_t tail_len = rest < SHA1_BLOCK - 8 ? SHA1_BLOCK : 2 * SHA1_BLOCK;

	for (uint32_t at = 0; at < len - rest; at += SHA1_BLOCK)
		sha1_block(state, data + at);

	memcpy(tail, data + len - rest, rest);
	tail[rest] = 0x80;
	for (uint32_t i = 0; i < 8; i++)
		tail[tail_len - 1 - i] = (uint8_t) ((uint64_t) len * 8 >> 8 * i);
	for (uint32_t at = 0; at < tail_len; at += SHA1_BLOCK)
		sha1_block(state, tail + at);

	return state[0] >> 24 | (state[0] >> 8 & 0xff00);
}

/* The hash behind pm_hash().  It routes keys between servers, so it can never change. */
uint32_t
store_portable_hash(const char *data, size_t len)
{
	uint64_t hash = XXH64(data, len, 0);

	return (uint32_t) (hash >> 32 ^ hash);
}

/* The hash of a partitioner that has no secret. */
static NOINLINE uint32_t
public_hash(Partitioner partitioner, const char *data, uint32_t len)
{
	switch (partitioner)
	{
		case PARTITION_CRC32:
			return crc32_ieee((const uint8_t *) data, len);
		case PARTITION_FNV1A:
			return fnv1a((const uint8_t *) data, len);
		case PARTITION_SHA1:
			return sha1_prefix((const uint8_t *) data, len);
		default:
			return store_portable_hash(data, len);
	}
}

/* Hashes a key of 1 to STORE_MAX_KEY bytes, and finds its shard.  The key keeps "data". */
void
store_key(const StoreGeometry *geometry, const char *data, uint32_t len, StoreKey *key)
{
	key->data = data;
	key->len = len;
	key->hint = (SlotHint){0};
	key->hash = hash_key(geometry->secret, data, len);
	if (LIKELY(geometry->partitioner == PARTITION_XXH3))
		key->shard = (uint32_t) ((key->hash & UINT32_MAX) * geometry->shards >> 32);
	else
		key->shard = public_hash(geometry->partitioner, data, len) % geometry->shards;
}
