/*
 * bytes_table.c
 *		Hash tables whose keys are strings of bytes.
 */
#include "postgres.h"

#include "types/bytes_table.h"

static uint32
hash_table_key(const void *key, Size size)
{
	return bytes_hash(*(const Bytes *) key);
}

static int
compare_table_keys(const void *one, const void *other, Size size)
{
	return !bytes_same(*(const Bytes *) one, *(const Bytes *) other);
}

/* An entry starts with its Bytes.  The table copies only the pointer, so keep the bytes alive. */
HTAB *
bytes_table_create(const char *name, Size entry_size, MemoryContext context)
{
	HASHCTL control = {.keysize = sizeof(Bytes),
					   .entrysize = entry_size,
					   .hash = hash_table_key,
					   .match = compare_table_keys,
					   .hcxt = context};

	return hash_create(name, 16, &control, HASH_ELEM | HASH_CONTEXT | HASH_FUNCTION | HASH_COMPARE);
}
