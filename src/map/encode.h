/*
 * encode.h
 *		Turns a datum into a value that fits a map, or refuses it.
 */
#ifndef PARTMAP_MAP_ENCODE_H
#define PARTMAP_MAP_ENCODE_H

#include "map/open.h"

extern void map_check_value_size(Map *map, Size size);
extern void map_check_source_size(Map *map, ValueType *source, Size size);
extern Bytes map_encode(Map *map, ValueType *source, Datum datum);
extern bool map_try_encode(Map *map, ValueType *source, Datum datum, Bytes *bytes);

#endif
