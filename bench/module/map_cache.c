/*
 * map_cache.c
 *		A map, called as the SQL functions call it once they have unpacked their arguments.
 */
#include "postgres.h"

#include "cache.h"
#include "map/access.h"

static Map *map;
static StringInfoData buffer;

static inline bool
read_key(MapKey *key)
{
	buffer.len = 0;
	return map_get(map, key, 0, &buffer);
}

static void
set(const char *key, const char *value, uint32 value_len)
{
	StoreWrite write = {
		.value = value, .value_len = value_len, .lifetime = map->definition.options.lifetime};
	MapKey map_key;

	map_key_init(&map_key, key, KEY_BYTES);
	map_write(map, &map_key, &write);
}

static int
get(const char *key)
{
	MapKey map_key;

	map_key_init(&map_key, key, KEY_BYTES);
	return read_key(&map_key);
}

/* Takes the group of a batch that starts at "first", and returns its size. */
static inline int
take_group(const Key *keys, int first, MapKey *group)
{
	int count = Min(STORE_PREFETCH_GROUP, BATCH_KEYS - first);

	for (int i = 0; i < count; i++)
		map_key_init(&group[i], keys[first + i], KEY_BYTES);
	return count;
}

static void
set_many(const Key *keys, const char *value, uint32 value_len)
{
	MapKey group[STORE_PREFETCH_GROUP];
	Bytes values[STORE_PREFETCH_GROUP];

	for (int i = 0; i < STORE_PREFETCH_GROUP; i++)
		values[i] = (Bytes){value, value_len};
	for (int first = 0; first < BATCH_KEYS; first += STORE_PREFETCH_GROUP)
		map_set_group(map, group, values, take_group(keys, first, group),
					  map->definition.options.lifetime);
}

static int
get_many(const Key *keys)
{
	int found = 0;

	for (int first = 0; first < BATCH_KEYS; first += STORE_PREFETCH_GROUP)
	{
		MapKey group[STORE_PREFETCH_GROUP];
		int count = take_group(keys, first, group);

		map_prefetch(map, group, count, false);
		for (int i = 0; i < count; i++)
			found += read_key(&group[i]);
	}
	return found;
}

const Cache *
cache_of_map(Oid relation)
{
	static const Cache cache = {set, get, set_many, get_many};

	map = map_open(relation, ACL_SELECT | ACL_INSERT | ACL_UPDATE);
	initStringInfo(&buffer);
	return &cache;
}
