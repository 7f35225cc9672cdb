/*
 * map_cache.c
 *		A map, called as the SQL functions call it once they have unpacked their arguments.
 *
 * Each function is a HOT_PATH if the SQL function that it stands for is one.
 */
#include "postgres.h"

#include "cache.h"
#include "map/map.h"

static Map *map;
static StringInfoData buffer;

static inline bool
read_key(MapKey *key)
{
	buffer.len = 0;
	return map_get(map, key, 0, &buffer);
}

static HOT_PATH void
set(const char *key, const char *value, uint32 value_len)
{
	StoreWrite write = {
		.value = value, .value_len = value_len, .lifetime = map->definition.options.lifetime};
	MapKey map_key;

	map_key_init(&map_key, key, KEY_BYTES);
	map_write(map, &map_key, &write);
}

static HOT_PATH int
get(const char *key)
{
	MapKey map_key;

	map_key_init(&map_key, key, KEY_BYTES);
	return read_key(&map_key);
}

/* Takes the group of a batch that starts at "first", and returns its size. */
static inline int
take_group(const Key *keys, int first, int size, MapKey *group)
{
	int count = Min(size, BATCH_KEYS - first);

	for (int i = 0; i < count; i++)
		map_key_init(&group[i], keys[first + i], KEY_BYTES);
	return count;
}

static void
set_many(const Key *keys, const char *value, uint32 value_len)
{
	MapKey group[WRITE_GROUP_KEYS];
	Bytes values[WRITE_GROUP_KEYS];

	for (int i = 0; i < Min(BATCH_KEYS, WRITE_GROUP_KEYS); i++)
		values[i] = (Bytes){value, value_len};
	for (int first = 0; first < BATCH_KEYS; first += WRITE_GROUP_KEYS)
		map_set_group(map, group, values, take_group(keys, first, WRITE_GROUP_KEYS, group),
					  map->definition.options.lifetime);
}

static HOT_PATH int
get_many(const Key *keys)
{
	int found = 0;

	for (int first = 0; first < BATCH_KEYS; first += READ_GROUP_KEYS)
	{
		MapKey group[READ_GROUP_KEYS];
		int count = take_group(keys, first, READ_GROUP_KEYS, group);

		op_prefetch(&map->attachment, group, count, false);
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
