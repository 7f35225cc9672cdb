/*
 * cache.c
 *		The sources of the scripts that clients have sent, by name, for all workers.
 *
 * The cache has a fixed size, in the port's shared segment.  When it is full, the script that was
 * used longest ago goes: first of those that came with EVAL, whose client has the source at hand,
 * and then of those from SCRIPT LOAD.  Entries and sources lie in the order in which they came, so
 * the scripts that an application keeps using are found at the front.
 */
#include "postgres.h"

#include "common/cryptohash.h"
#include "common/sha1.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/resowner.h"

#include "resp/script/cache.h"
#include "resp/state/shared.h"
#include "shmem/anchor.h"

#define MAX_SCRIPTS 1024
#define SOURCE_BYTES (4 * SCRIPT_MAX_CACHED_BYTES)

typedef struct Entry
{
	Script script;
	bool is_loaded; /* by SCRIPT LOAD */
	uint32 offset;
	uint32 len;
	uint64 used_at;
} Entry;

/* The lock guards all the rest.  No other lock is taken under it. */
typedef struct ScriptCache
{
	LWLock lock;
	int count;
	uint32 source_bytes;
	uint64 uses;
	Entry entries[MAX_SCRIPTS];
	char sources[SOURCE_BYTES];
} ScriptCache;

static inline ScriptCache *
shared_cache(void)
{
	return (ScriptCache *) &resp_shared->workers[resp_shared->worker_count];
}

/* What the cache needs of the shared segment, right after the workers' slots. */
Size
script_cache_size(void)
{
	return MAXALIGN(sizeof(ScriptCache));
}

/* Sets the cache up in memory that is all zeroes, before any worker starts. */
void
script_cache_create(void)
{
	LWLockInitialize(&shared_cache()->lock, anchor_get()->shard_tranche);
}

/* Commands run outside any transaction, so the context gets an owner that is never released. */
static pg_cryptohash_ctx *
create_hash(void)
{
	MemoryContext context = MemoryContextSwitchTo(TopMemoryContext);
	ResourceOwner owner = CurrentResourceOwner;
	pg_cryptohash_ctx *hash;

	CurrentResourceOwner = ResourceOwnerCreate(NULL, "partmap scripts");
	hash = pg_cryptohash_create(PG_SHA1);
	CurrentResourceOwner = owner;
	MemoryContextSwitchTo(context);
	return hash;
}

/* Computes the name that a script with these bytes has. */
void
script_digest(Slice bytes, char name[SCRIPT_NAME_BYTES])
{
	static pg_cryptohash_ctx *hash;
	uint8 digest[SHA1_DIGEST_LENGTH];

	if (hash == NULL)
		hash = create_hash();
	if (pg_cryptohash_init(hash) < 0 ||
		pg_cryptohash_update(hash, (const uint8 *) bytes.data, bytes.len) < 0 ||
		pg_cryptohash_final(hash, digest, sizeof(digest)) < 0)
		elog(ERROR, "could not compute a digest: %s", pg_cryptohash_error(hash));
	(void) hex_encode((const char *) digest, sizeof(digest), name);
}

/* Finds an entry and notes its use, or returns NULL. */
static Entry *
use_entry(ScriptCache *cache, const Script *script)
{
	Assert(LWLockHeldByMeInMode(&cache->lock, LW_EXCLUSIVE));
	for (Entry *entry = cache->entries; entry < cache->entries + cache->count; entry++)
	{
		if (memcmp(entry->script.name, script->name, SCRIPT_NAME_BYTES) == 0)
		{
			entry->used_at = ++cache->uses;
			return entry;
		}
	}
	return NULL;
}

/*
 * Fills in a script that has only its name, or returns false if it is not there.  It can also copy
 * the source, to the current memory context.
 */
bool
script_cache_find(Script *script, Slice *source)
{
	ScriptCache *cache = shared_cache();
	Entry *entry;

	LWLockAcquire(&cache->lock, LW_EXCLUSIVE);
	entry = use_entry(cache, script);
	if (entry != NULL)
		*script = entry->script;
	if (entry != NULL && source != NULL)
		*source = (Slice){memcpy(palloc(entry->len), cache->sources + entry->offset, entry->len),
						  entry->len};
	LWLockRelease(&cache->lock);
	return entry != NULL;
}

static void
evict_one(ScriptCache *cache)
{
	Entry *end = cache->entries + cache->count;
	Entry *victim = cache->entries;
	uint32 len;

	for (Entry *entry = victim + 1; entry < end; entry++)
	{
		if (entry->is_loaded != victim->is_loaded ? victim->is_loaded
												  : entry->used_at < victim->used_at)
			victim = entry;
	}
	len = victim->len;
	cache->source_bytes -= len;
	cache->count--;
	memmove(cache->sources + victim->offset, cache->sources + victim->offset + len,
			cache->source_bytes - victim->offset);
	for (; victim + 1 < end; victim++)
	{
		victim[0] = victim[1];
		victim->offset -= len;
	}
}

/* Keeps a script that has compiled, unless it is too long. */
void
script_cache_add(const Script *script, Slice source, bool is_loaded)
{
	ScriptCache *cache = shared_cache();
	Entry *entry;

	if (source.len > SCRIPT_MAX_CACHED_BYTES)
		return;
	LWLockAcquire(&cache->lock, LW_EXCLUSIVE);
	entry = use_entry(cache, script);
	if (entry == NULL)
	{
		while (cache->count == MAX_SCRIPTS || cache->source_bytes + source.len > SOURCE_BYTES)
			evict_one(cache);
		entry = &cache->entries[cache->count++];
		*entry = (Entry){.script = *script,
						 .offset = cache->source_bytes,
						 .len = (uint32) source.len,
						 .used_at = ++cache->uses};
		memcpy(cache->sources + entry->offset, source.data, source.len);
		cache->source_bytes += entry->len;
	}
	entry->is_loaded |= is_loaded;
	LWLockRelease(&cache->lock);
}

/* Forgets all scripts. */
void
script_cache_flush(void)
{
	ScriptCache *cache = shared_cache();

	LWLockAcquire(&cache->lock, LW_EXCLUSIVE);
	cache->count = 0;
	cache->source_bytes = 0;
	LWLockRelease(&cache->lock);
}

/* How many scripts there are, for INFO. */
int
script_cache_count(void)
{
	return shared_cache()->count;
}
