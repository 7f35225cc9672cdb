/*
 * hash.h
 *		The index's hash, and which of its bits serve what.
 *
 *	63..32	table and bucket, in ascending order (so also the scan position)
 *	31..20	shard, for the xxh3 partitioner
 *	15..8	tag
 *	15..0	ghost fingerprint and fence
 */
#ifndef PARTMAP_HASH_H
#define PARTMAP_HASH_H

#include <stdint.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

/* Tests define this to force collisions. */
#ifndef STORE_HASH_MASK
#define STORE_HASH_MASK UINT64_MAX
#endif

/* Apart, so that short keys do not pay for the registers that long ones need. */
static __attribute__((noinline, unused)) uint64_t
hash_long_key(uint64_t secret, const char *data, uint32_t len)
{
	return XXH3_64bits_withSeed(data, len, secret);
}

/* Keys of up to 32 bytes, which XXH3 hashes in at most two multiplications, are done in line. */
static inline uint64_t
hash_key(uint64_t secret, const char *data, uint32_t len)
{
	return (len <= 32 ? XXH3_64bits_withSeed(data, len, secret)
					  : hash_long_key(secret, data, len)) &
		   (STORE_HASH_MASK);
}

/* The CRC-32 of zlib and Ethernet, for a partitioner and for the headers of saved files. */
static inline uint32_t
crc32_ieee(const uint8_t *data, uint32_t len)
{
	static uint32_t table[256];
	uint32_t crc = UINT32_MAX;

	if (table[255] == 0)
	{
		for (uint32_t byte = 0; byte < 256; byte++)
		{
			uint32_t remainder = byte;

			for (int bit = 0; bit < 8; bit++)
				remainder = remainder >> 1 ^ (remainder & 1 ? 0xedb88320 : 0);
			table[byte] = remainder;
		}
	}
	for (uint32_t i = 0; i < len; i++)
		crc = crc >> 8 ^ table[(crc ^ data[i]) & 0xff];
	return ~crc;
}

#endif
