/*
 * encode.c
 *		Turns a datum into a value that fits a map, or refuses it.
 */
#include "postgres.h"

#include "access/detoast.h"

#include "calls/encode.h"
#include "map/build.h"

static pg_noinline void
check_size_closely(const Map *map, Size size, bool exact)
{
	Store store;

	build_geometry(map, &store);
	if (size > store.max_value)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("value is too large for map \"%s\"", map_name(map)),
				exact ? errdetail("The value has %zu bytes, and the limit is %u.", size,
								  store.max_value)
					  : errdetail("The value has at least %zu bytes, and the limit is %u.", size,
								  store.max_value),
				errhint("Raise the map's \"size\" option, or lower its \"shards\" option."));
}

static inline void
check_size(const Map *map, Size size, bool exact)
{
	if (unlikely(map->attachment.segment_id == 0 || size > map->attachment.store.max_value))
		check_size_closely(map, size, exact);
}

void
map_check_value_size(const Map *map, Size size)
{
	check_size(map, size, true);
}

/* For a variable-length datum that is only known to have at least this size. */
void
map_check_source_size(const Map *map, ValueType *source, Size size)
{
	check_size(map, value_size_at_least(&map->definition.value, source, size, &(bool){false}),
			   false);
}

/* One that is far too large is refused before it is unpacked. */
static pg_noinline Bytes
encode_any(const Map *map, ValueType *source, Datum datum)
{
	ValueColumn column = map->definition.value;
	uint64 format = map->definition.format;
	Bytes bytes;

	if (source->len == -1 && unlikely(!value_is_plain(datum) || source != column.type))
	{
		bool exact;
		Size size =
			value_size_at_least(&column, source, toast_raw_datum_size(datum) - VARHDRSZ, &exact);

		check_size(map, size, exact);
	}
	bytes = value_encode(&column, source, datum);

	/* A domain's check can run any SQL. */
	map_require_format(map, format);
	check_size(map, bytes.len, true);
	return bytes;
}

/* A datum's stored form. */
Bytes
map_encode(const Map *map, ValueType *source, Datum datum)
{
	Bytes bytes;

	if (unlikely(!value_needs_no_encoding(&map->definition.value, source, datum, &bytes)))
		return encode_any(map, source, datum);
	check_size(map, bytes.len, true);
	return bytes;
}
