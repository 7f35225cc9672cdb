/*
 * encode.c
 *		Turns a datum into a value that fits a map, or refuses it.
 */
#include "postgres.h"

#include "access/detoast.h"

#include "map/encode.h"
#include "map/recover.h"
#include "lifecycle/build.h"

/* What to do about a value that is too large. */
typedef enum Oversize
{
	OVERSIZE_RAISE,
	OVERSIZE_RETURN_FALSE,
} Oversize;

static pg_noinline bool
check_size_closely(Map *map, Size size, bool exact, Oversize oversize)
{
	Store store;

	if (size > map->attachment.store.max_value)
		(void) map_await_room(map);
	build_preview_store(map, &store);
	if (size > store.max_value && oversize == OVERSIZE_RAISE)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("value is too large for map \"%s\"", map_name(map)),
				exact ? errdetail("The value has %zu bytes, and the limit is %u.", size,
								  store.max_value)
					  : errdetail("The value has at least %zu bytes, and the limit is %u.", size,
								  store.max_value),
				errhint("Raise the map's \"size\" option, or lower its \"shards\" option."));
	return size <= store.max_value;
}

static inline bool
check_size(Map *map, Size size, bool exact, Oversize oversize)
{
	return likely(map->attachment.segment_id != 0 && size <= map->attachment.store.max_value) ||
		   check_size_closely(map, size, exact, oversize);
}

/* Raises an error if a stored value of this size is too large for the map. */
void
map_check_value_size(Map *map, Size size)
{
	(void) check_size(map, size, true, OVERSIZE_RAISE);
}

/* The same for a variable-length datum that is only known to have at least this size. */
void
map_check_source_size(Map *map, ValueType *source, Size size)
{
	size = value_size_at_least(&map->definition.value, source, size, &(bool){false});
	(void) check_size(map, size, false, OVERSIZE_RAISE);
}

/* One that is far too large is refused before it is unpacked. */
static pg_noinline bool
encode_any(Map *map, ValueType *source, Datum datum, Oversize oversize, Bytes *bytes)
{
	ValueColumn column = map->definition.value;
	uint64 format = map->definition.format;

	if (source->len == -1 && unlikely(!value_is_plain(datum) || source != column.type))
	{
		bool exact;
		Size size =
			value_size_at_least(&column, source, toast_raw_datum_size(datum) - VARHDRSZ, &exact);

		if (!check_size(map, size, exact, oversize))
			return false;
	}
	*bytes = value_encode(&column, source, datum);

	/* A domain's check can run any SQL. */
	map_require_format(map, format);
	return check_size(map, bytes->len, true, oversize);
}

static inline bool
encode(Map *map, ValueType *source, Datum datum, Oversize oversize, Bytes *bytes)
{
	if (unlikely(!value_needs_no_encoding(&map->definition.value, source, datum, bytes)))
		return encode_any(map, source, datum, oversize, bytes);
	return check_size(map, bytes->len, true, oversize);
}

/*
 * A datum's stored form, which may point into the datum.  Raises an error if it is too large, or no
 * valid value of the map's type.  The type's checks may run any SQL.
 */
Bytes
map_encode(Map *map, ValueType *source, Datum datum)
{
	Bytes bytes = {0};

	(void) encode(map, source, datum, OVERSIZE_RAISE, &bytes);
	return bytes;
}

/* As map_encode(), but returns false for a value that is too large. */
bool
map_try_encode(Map *map, ValueType *source, Datum datum, Bytes *bytes)
{
	return encode(map, source, datum, OVERSIZE_RETURN_FALSE, bytes);
}
