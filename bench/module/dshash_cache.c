/*
 * dshash_cache.c
 *		The baseline: PostgreSQL's dshash, with values in DSA.
 *
 * It is as fast as that design allows.  Keys have a fixed size and lie in the entry, the hash is
 * partmap's, an overwrite of the same size goes in place, and nothing expires or is evicted.
 * It lies in one segment, which can have huge pages in the way that a map gets them.
 */
#include "postgres.h"

#include "lib/dshash.h"
#include "storage/lwlock.h"
#include "utils/memutils.h"

#include "cache.h"
#include "compat.h"
#include "shmem/dsm_space.h"
#include "store/hash.h"

/* The tranche only names the locks' waits, so a built-in one will do. */
#define TRANCHE LWTRANCHE_PER_SESSION_DSA

#define COLLAPSE_TRIES 10

typedef struct Entry
{
	Key key;
	dsa_pointer value;
	uint32 value_len;
} Entry;

static dsa_area *area;
static dshash_table *table;
static char *buffer;

static int
compare_keys(const void *a, const void *b, size_t size, void *arg)
{
	return memcmp(a, b, KEY_BYTES);
}

static dshash_hash
hash_entry_key(const void *key, size_t size, void *arg)
{
	return (dshash_hash) hash_key(0, key, KEY_BYTES);
}

static const dshash_parameters parameters = {.key_size = KEY_BYTES,
											 .entry_size = sizeof(Entry),
											 .compare_function = compare_keys,
											 .hash_function = hash_entry_key,
											 .tranche_id = TRANCHE,
											 DSHASH_COPY_BY_MEMCPY};

PG_FUNCTION_INFO_V1(partmap_bench_dshash_create);

/* Keeps the segment for the connection's life, and returns the address at which to use it. */
static char *
keep_segment(dsm_segment *segment, bool huge_pages)
{
	View view = huge_pages ? view_create(segment) : (View){0};

	dsm_pin_mapping(segment);
	for (Size offset = 0; offset + HUGE_PAGE_BYTES <= view.bytes; offset += HUGE_PAGE_BYTES)
	{
		for (int tries = 1; (errno = view_collapse(view, offset)) != 0; tries++)
		{
			if (tries == COLLAPSE_TRIES)
				elog(ERROR, "could not give dshash huge pages: %m");
			pg_usleep(1000);
		}
	}
	return view.address != NULL ? view.address : dsm_segment_address(segment);
}

/* Makes an empty table, which takes the place of any earlier one in this connection. */
Datum
partmap_bench_dshash_create(PG_FUNCTION_ARGS)
{
	Size bytes = TYPEALIGN(HUGE_PAGE_BYTES, PG_GETARG_INT64(0));
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);
	dsm_segment *segment = dsm_create(bytes, 0);

	area = dsa_create_in_place(keep_segment(segment, PG_GETARG_BOOL(1)), bytes, TRANCHE, segment);
	dsa_set_size_limit(area, bytes);
	dsa_pin_mapping(area);
	table = dshash_create(area, &parameters, NULL);
	MemoryContextSwitchTo(caller);

	PG_RETURN_VOID();
}

static void
set(const char *key, const char *value, uint32 value_len)
{
	bool found;
	Entry *entry = dshash_find_or_insert(table, key, &found);

	if (!found || entry->value_len != value_len)
	{
		if (found)
			dsa_free(area, entry->value);
		entry->value = dsa_allocate(area, value_len);
		entry->value_len = value_len;
	}
	memcpy(dsa_get_address(area, entry->value), value, value_len);
	dshash_release_lock(table, entry);
}

static int
get(const char *key)
{
	Entry *entry = dshash_find(table, key, false);

	if (entry == NULL)
		return 0;
	memcpy(buffer, dsa_get_address(area, entry->value), entry->value_len);
	dshash_release_lock(table, entry);
	return 1;
}

const Cache *
cache_of_dshash(uint32 value_len)
{
	static const Cache cache = {.set = set, .get = get};

	if (table == NULL)
		elog(ERROR, "call dshash_create() first");
	buffer = palloc(value_len);
	return &cache;
}
