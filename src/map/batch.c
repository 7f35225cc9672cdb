/*
 * batch.c
 *		Stores a group of items in an open map.
 */
#include "postgres.h"

#include "map/batch.h"
#include "map/encode.h"

/* Stores up to WRITE_GROUP_KEYS items.  Raises the errors of map_write(). */
void
map_set_group(Map *map, MapKey *keys, const Bytes *values, int count, Ticks lifetime)
{
	WriteGroup group = {.keys = keys, .values = values, .count = count, .lifetime = lifetime};

	op_begin_group(&map->attachment, &group);
	while (MAP_RUN(map, op_write_group, &group) == OP_TOO_LARGE)
		map_check_value_size(map, values[group.order[group.done]].len);
}
