/*
 * listing.c
 *		Calls on all the items of an open map.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"

#include "lifecycle/restore.h"
#include "map/listing.h"
#include "map/map.h"
#include "ops/clock.h"
#include "ops/ops.h"

/* ---- Counting, clearing, purging and verifying, in steps that can be cancelled ---- */

/* The number of items, with expired ones that are not yet removed. */
uint64
map_count(Map *map)
{
	uint64 count;

	(void) MAP_RUN(map, op_count, &count);
	return count;
}

/* Removes all items, and returns how many there were. */
uint64
map_clear(Map *map)
{
	Walk walk = {.kind = WALK_CLEAR};

	restore_forgo(map);
	(void) MAP_RUN(map, op_walk, &walk);
	return walk.removed;
}

/* Removes the expired items, and returns how many there were. */
uint64
map_purge(Map *map)
{
	Walk walk = {.kind = WALK_PURGE, .now = clock_exact()};

	(void) MAP_RUN(map, op_walk, &walk);
	return walk.removed;
}

/* Raises an error at the first invariant that does not hold. */
void
map_verify(Map *map)
{
	Walk walk = {.kind = WALK_VERIFY};

	if (MAP_TRY(map, op_walk, &walk) == OP_DAMAGED)
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("map \"%s\" is damaged: %s", map_name(map), walk.problem),
				errdetail("The damage is in shard %u.", walk.shard),
				errhint("Drop the map and create it again, or restart the server."));
}

/*
 * ---- Listing the keys, in bounded memory and with no lock held in between ----
 *
 * A listing goes through the shards, and through each in the order of the keys' hashes.  If the
 * map gets another segment on the way, it starts again there, and leaves out the keys that lay
 * behind the point that it had reached in the old one.  So a key that is present throughout is
 * listed exactly once, and no key twice.
 *
 * The Redis protocol stores keys of any bytes.  Those that are not valid text are left out.
 */

/* How far a listing has come in one segment. */
typedef struct Progress
{
	uint64 segment_id;
	StoreGeometry geometry;
	uint32 shard;
	uint64 position;
} Progress;

struct Listing
{
	MemoryContext context;
	Bytes prefix;
	Progress progress;
	List *earlier; /* of Progress */

	/* The keys of the last step, each after its uint32 length.  "cursor" is at the next one. */
	StringInfoData keys;
	int bytes_wanted;
};

/* The prefix must last as long as the listing, which lives in the current memory context. */
Listing *
listing_begin(Bytes prefix)
{
	Listing *listing = palloc0(sizeof(Listing));

	listing->context = CurrentMemoryContext;
	listing->prefix = prefix;
	initStringInfo(&listing->keys);
	return listing;
}

/* Makes the next key the first again. */
void
listing_restart(Listing *listing)
{
	list_free_deep(listing->earlier);
	listing->earlier = NIL;
	listing->progress = (Progress){0};
	resetStringInfo(&listing->keys);
}

/* Whether the key lay behind the point that the listing reached in an earlier segment. */
static bool
was_passed(const Listing *listing, const StoreKey *key)
{
	ListCell *cell;

	foreach(cell, listing->earlier)
	{
		const Progress *progress = lfirst(cell);
		StoreKey there;

		store_key(&progress->geometry, key->data, key->len, &there);
		if (there.shard < progress->shard ||
			(there.shard == progress->shard && scan_position(there.hash) < progress->position))
			return true;
	}
	return false;
}

/* Runs under the lock, so it only notes a lack of room. */
static void
collect_key(void *arg, const StoreKey *key)
{
	Listing *listing = arg;
	char *to = listing->keys.data + listing->bytes_wanted;

	if (key->len < listing->prefix.len ||
		memcmp(key->data, listing->prefix.data, listing->prefix.len) != 0 ||
		was_passed(listing, key))
		return;
	listing->bytes_wanted += (int) (sizeof(key->len) + key->len);
	if (listing->bytes_wanted < listing->keys.maxlen)
	{
		memcpy(to, &key->len, sizeof(key->len));
		memcpy(to + sizeof(key->len), key->data, key->len);
	}
}

/* Starts again in the map's present segment, and remembers how far it came in the last. */
static void
follow_segment(Listing *listing, const Map *map)
{
	if (listing->progress.segment_id != 0)
	{
		MemoryContext context = MemoryContextSwitchTo(listing->context);
		Progress *copy = palloc(sizeof(Progress));

		*copy = listing->progress;
		listing->earlier = lappend(listing->earlier, copy);
		MemoryContextSwitchTo(context);
	}
	listing->progress = (Progress){.segment_id = map->attachment.segment_id,
								   .geometry = map->attachment.store.geometry};
}

/* Tries one step, which may find no keys.  False at the end of the map. */
static bool
step(Listing *listing, Map *map)
{
	Progress *progress = &listing->progress;
	uint64 reached;

	resetStringInfo(&listing->keys);
	if ((progress->segment_id != 0 && progress->shard == progress->geometry.shards) ||
		!map_has_segment(map))
		return false;
	if (progress->segment_id != map->attachment.segment_id)
		follow_segment(listing, map);

	listing->bytes_wanted = 0;
	reached = progress->position;
	if (map_recover(map,
					op_scan(&map->attachment, progress->shard, &reached, collect_key, listing)))
		return true;

	if (listing->bytes_wanted >= listing->keys.maxlen)
	{
		enlargeStringInfo(&listing->keys, listing->bytes_wanted);
		return true;
	}
	listing->keys.len = listing->bytes_wanted;
	progress->position = reached;
	if (reached == SCAN_END)
	{
		progress->shard++;
		progress->position = 0;
	}
	return true;
}

/*
 * Gives the next key, which lasts until the next call.  Its item may have expired or gone by now,
 * so the caller reads it, and goes on if that is a miss.
 */
bool
listing_next(Listing *listing, Map *map, MapKey *key)
{
	StringInfo keys = &listing->keys;
	uint32 len;

	do
	{
		while (keys->cursor == keys->len)
		{
			CHECK_FOR_INTERRUPTS();
			if (!step(listing, map))
				return false;
		}
		memcpy(&len, keys->data + keys->cursor, sizeof(len));
		map_key_init(key, keys->data + keys->cursor + sizeof(len), len);
		keys->cursor += (int) (sizeof(len) + len);
	} while (!pg_verifymbstr(key->located.data, (int) len, true));
	return true;
}
