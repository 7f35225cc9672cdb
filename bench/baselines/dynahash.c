/*
 * dynahash.c
 *		The baseline for writers: an ordinary hash table in shared memory, under one LWLock.
 *
 * It is a preloaded library of its own, built as extensions such as pg_stat_statements are, and as
 * fast as that design allows.  Keys and values have a fixed size and lie in the entry, the hash is
 * partmap's and is computed outside the lock, and nothing expires or is evicted.
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/guc.h"
#include "utils/hsearch.h"

#include "../key.h"
#include "compat.h"
#include "store/hash.h"

#define NAME "bench_dynahash"

typedef struct Entry
{
	char key[KEY_BYTES];
	char value[FLEXIBLE_ARRAY_MEMBER];
} Entry;

PG_MODULE_MAGIC;

PGDLLEXPORT void _PG_init(void);
PG_FUNCTION_INFO_V1(dynahash_set);

static shmem_request_hook_type previous_request_hook;
static int key_count = 1;
static int value_len = 1;
static HTAB *table;
static LWLock *lock;

static void
request_memory(void)
{
	if (previous_request_hook != NULL)
		previous_request_hook();
	RequestAddinShmemSpace(hash_estimate_size(key_count, sizeof(Entry) + value_len));
	RequestNamedLWLockTranche(NAME, 1);
}

void
_PG_init(void)
{
	DefineCustomIntVariable("dynahash.keys", "Entries in the table.", NULL, &key_count, 1, 1,
							INT_MAX, PGC_POSTMASTER, 0, NULL, NULL, NULL);
	DefineCustomIntVariable("dynahash.value_size", "Bytes in each value.", NULL, &value_len, 1, 1,
							INT_MAX, PGC_POSTMASTER, 0, NULL, NULL, NULL);
	previous_request_hook = shmem_request_hook;
	shmem_request_hook = request_memory;
}

static uint32
hash_entry_key(const void *key, Size size)
{
	return (uint32) hash_key(0, key, KEY_BYTES);
}

static void
attach(void)
{
	HASHCTL control = {
		.keysize = KEY_BYTES, .entrysize = sizeof(Entry) + value_len, .hash = hash_entry_key};

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	table = ShmemInitHash(NAME, SHMEM_HASH_OF(key_count), &control, HASH_ELEM | HASH_FUNCTION);
	lock = &GetNamedLWLockTranche(NAME)->lock;
	LWLockRelease(AddinShmemInitLock);
}

/* dynahash_set(key text, value text) returns true, as pm_set does. */
Datum
dynahash_set(PG_FUNCTION_ARGS)
{
	const text *key = PG_GETARG_TEXT_PP(0);
	const text *value = PG_GETARG_TEXT_PP(1);
	uint32 hash;
	Entry *entry;

	if (VARSIZE_ANY_EXHDR(key) != KEY_BYTES || (int) VARSIZE_ANY_EXHDR(value) != value_len)
		elog(ERROR, "keys must have %d bytes, and values %d", KEY_BYTES, value_len);
	if (table == NULL)
		attach();

	hash = hash_entry_key(VARDATA_ANY(key), KEY_BYTES);
	LWLockAcquire(lock, LW_EXCLUSIVE);
	entry = hash_search_with_hash_value(table, VARDATA_ANY(key), hash, HASH_ENTER, NULL);
	memcpy(entry->value, VARDATA_ANY(value), value_len);
	LWLockRelease(lock);
	PG_RETURN_BOOL(true);
}
