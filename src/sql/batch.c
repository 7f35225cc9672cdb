/*
 * batch.c
 *		SQL functions on arrays of keys.
 *
 * Keys are taken in groups, whose cache misses are started together before any is used.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/memutils.h"

#include "map/arguments.h"
#include "map/map.h"

PG_FUNCTION_INFO_V1(pm_get_many);
PG_FUNCTION_INFO_V1(pm_get_many_as);
PG_FUNCTION_INFO_V1(pm_set_many);
PG_FUNCTION_INFO_V1(pm_delete_many);

/* What the result is first sized for, per key. */
#define GUESSED_VALUE_BYTES 72
#define MAX_GUESSED_KEYS 1024

/* A walk over a text array of any shape, in storage order. */
typedef struct KeyGroups
{
	const char *next;
	const uint8 *present; /* NULL if no element is null */
	int total;

	/* The current group: its valid keys, and where each is in the array. */
	int end;
	int count;
	MapKey keys[WRITE_GROUP_KEYS];
	uint32 places[WRITE_GROUP_KEYS];
} KeyGroups;

static void
groups_begin(KeyGroups *groups, ArrayType *array)
{
	groups->next = ARR_DATA_PTR(array);
	groups->present = ARR_NULLBITMAP(array);
	groups->total = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
	groups->end = 0;
}

/* The element that follows one of variable length, in an array of a type that is aligned as int. */
static inline const char *
next_element(const char *element)
{
	return element +
		   INTALIGN(likely(!VARATT_IS_EXTENDED(element)) ? VARSIZE(element) : VARSIZE_ANY(element));
}

/* Invalid keys are an error if "required", and are otherwise left out. */
static bool
groups_next(KeyGroups *groups, int size, bool required)
{
	const char *next = groups->next;
	uint32 place = groups->end;
	uint32 total = groups->total;
	int count = 0;

	CHECK_FOR_INTERRUPTS();
	for (; count < size && place < total; place++)
	{
		bool is_null = groups->present != NULL && !(groups->present[place / 8] & (1 << place % 8));
		Datum element = PointerGetDatum(next);

		if (!is_null)
			next = next_element(next);
		if (likely(key_from_datum(element, is_null, &groups->keys[count])))
			groups->places[count++] = place;
		else if (required)
			key_refuse(element, is_null);
	}
	groups->next = next;
	groups->end = (int) place;
	groups->count = count;
	return count > 0;
}

static MemoryContext
scratch_context(void)
{
	return AllocSetContextCreate(CurrentMemoryContext, "partmap value", ALLOCSET_DEFAULT_SIZES);
}

/* Appends the text form of a value of any type. */
static pg_noinline bool
append_printed(Map *map, MapKey *key, StringInfo result, MemoryContext scratch)
{
	StringInfoData value;
	MemoryContext context;
	text *printed = NULL;

	context = MemoryContextSwitchTo(scratch);
	value_buffer_init(&value);
	if (map_get(map, key, 0, &value))
		printed = value_decode_text(&map->definition.value, &value);
	MemoryContextSwitchTo(context);

	if (printed != NULL)
		appendBinaryStringInfo(result, VARDATA_ANY(printed), (int) VARSIZE_ANY_EXHDR(printed));
	MemoryContextReset(scratch);
	return printed != NULL;
}

/* Appends a key's value as an array element, or returns false.  A map of text has no "scratch". */
static bool
append_element(Map *map, MapKey *key, StringInfo result, MemoryContext scratch)
{
	int start = result->len;

	if (unlikely(result->maxlen - start <= VARHDRSZ))
		enlargeStringInfo(result, VARHDRSZ);
	result->len += VARHDRSZ;
	if (!(scratch == NULL ? map_get(map, key, 0, result)
						  : append_printed(map, key, result, scratch)))
	{
		result->len = start;
		return false;
	}
	SET_VARSIZE(result->data + start, result->len - start);
	while (result->len % ALIGNOF_INT != 0)
		appendStringInfoCharMacro(result, '\0');
	return true;
}

/* Completes an array that was built behind room for a header with a null bitmap. */
static ArrayType *
finish_array(StringInfo result, ArrayType *shape, int total, bool has_nulls)
{
	ArrayType *array = (ArrayType *) result->data;
	int dimensions = ARR_NDIM(shape);

	array->ndim = dimensions;
	array->elemtype = TEXTOID;
	array->dataoffset = ARR_OVERHEAD_WITHNULLS(dimensions, total);
	if (!has_nulls)
	{
		int plain = ARR_OVERHEAD_NONULLS(dimensions);

		memmove(result->data + plain, result->data + array->dataoffset,
				result->len - array->dataoffset);
		result->len -= array->dataoffset - plain;
		array->dataoffset = 0;
	}
	memcpy(ARR_DIMS(array), ARR_DIMS(shape), dimensions * sizeof(int));
	memcpy(ARR_LBOUND(array), ARR_LBOUND(shape), dimensions * sizeof(int));
	SET_VARSIZE(array, result->len);
	return array;
}

HOT_PATH Datum
pm_get_many(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	MemoryContext scratch = NULL;
	uint64 format = map->definition.format;
	ArrayType *keys;
	KeyGroups groups;
	StringInfoData result = {0};
	int bitmap_at;
	int valid = 0;
	int found = 0;

	if (PG_ARGISNULL(0))
		PG_RETURN_NULL();
	keys = PG_GETARG_ARRAYTYPE_P(0);
	groups_begin(&groups, keys);
	if (map->definition.value.type->form != VALUE_TEXT)
		scratch = scratch_context();

	bitmap_at = (int) (sizeof(ArrayType) + 2 * sizeof(int) * ARR_NDIM(keys));
	result.len = ARR_OVERHEAD_WITHNULLS(ARR_NDIM(keys), groups.total);
	result.maxlen = result.len + Min(groups.total + 1, MAX_GUESSED_KEYS) * GUESSED_VALUE_BYTES;
	result.data = memset(palloc(result.maxlen), 0, result.len);

	while (groups_next(&groups, READ_GROUP_KEYS, false))
	{
		op_prefetch(&map->attachment, groups.keys, groups.count, false);
		for (int i = 0; i < groups.count; i++)
		{
			uint32 place = groups.places[i];

			if (!append_element(map, &groups.keys[i], &result, scratch))
				continue;
			((uint8 *) result.data)[bitmap_at + place / 8] |= 1 << place % 8;
			found++;
		}
		valid += groups.count;
	}
	map_require_format(map, format);
	map_count_misses(map, groups.total - valid);

	if (scratch != NULL)
		MemoryContextDelete(scratch);
	PG_RETURN_ARRAYTYPE_P(finish_array(&result, keys, groups.total, found < groups.total));
}

/* Adds a key's value to an array of this type, or nothing on a miss. */
static void
add_value(Map *map, MapKey *key, ValueType *type, ArrayBuildState *result, MemoryContext scratch)
{
	MemoryContext context = MemoryContextSwitchTo(scratch);
	StringInfoData value;

	value_buffer_init(&value);
	if (map_get(map, key, 0, &value))
		accumArrayResult(result, value_decode_as(&map->definition.value, &value, type), false,
						 result->element_type, context);
	MemoryContextSwitchTo(context);
	MemoryContextReset(scratch);
}

/* Adds the fallback to an array until that has so many elements. */
static void
add_fallbacks(ArrayBuildState *result, NullableDatum fallback, int count)
{
	while (result->nelems < count)
	{
		CHECK_FOR_INTERRUPTS();
		accumArrayResult(result, fallback.value, fallback.isnull, result->element_type,
						 CurrentMemoryContext);
	}
}

Datum
pm_get_many_as(PG_FUNCTION_ARGS)
{
	ValueType *type = argument_type(fcinfo, 1);
	Map *map = argument_map(fcinfo, 2, ACL_SELECT);
	uint64 format = map->definition.format;
	MemoryContext scratch;
	ArrayBuildState *result;
	ArrayType *keys;
	KeyGroups groups;
	int valid = 0;

	if (PG_ARGISNULL(0))
		PG_RETURN_NULL();
	keys = PG_GETARG_ARRAYTYPE_P(0);
	scratch = scratch_context();
	result = initArrayResult(type->oid, CurrentMemoryContext, true);

	for (groups_begin(&groups, keys); groups_next(&groups, READ_GROUP_KEYS, false);)
	{
		op_prefetch(&map->attachment, groups.keys, groups.count, false);
		for (int i = 0; i < groups.count; i++)
		{
			/* The keys since the last hit were misses. */
			add_fallbacks(result, fcinfo->args[1], (int) groups.places[i]);
			add_value(map, &groups.keys[i], type, result, scratch);
		}
		valid += groups.count;
	}
	add_fallbacks(result, fcinfo->args[1], groups.total);
	map_require_format(map, format);
	map_count_misses(map, groups.total - valid);

	MemoryContextDelete(scratch);
	return makeMdArrayResult(result, ARR_NDIM(keys), ARR_DIMS(keys), ARR_LBOUND(keys),
							 CurrentMemoryContext, true);
}

/* Of a TOASTed array: a size that some element reaches, found without unpacking it.  Else 0. */
static Size
packed_element_size(Datum array, Oid *element_type)
{
	Size overhead = VARHDRSZ + MAXIMUM_ALIGNOF;
	ArrayType *header;
	Size mean;

	if (!VARATT_IS_COMPRESSED(DatumGetPointer(array)) &&
		!VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(array)))
		return 0;
	header = (ArrayType *) PG_DETOAST_DATUM_SLICE(array, 0, ARR_OVERHEAD_NONULLS(MAXDIM));
	mean = (toast_raw_datum_size(array) - ARR_DATA_OFFSET(header)) /
		   Max(ArrayGetNItems(ARR_NDIM(header), ARR_DIMS(header)), 1);
	*element_type = ARR_ELEMTYPE(header);
	return Max(mean, overhead) - overhead;
}

static ArrayType *
unpack_keys(Datum array)
{
	Size size = packed_element_size(array, &(Oid){InvalidOid});

	if (size > STORE_MAX_KEY)
		key_refuse_length(size, false);
	return DatumGetArrayTypeP(array);
}

static ArrayType *
unpack_values(Map *map, Datum array)
{
	Oid type;
	Size size = packed_element_size(array, &type);

	if (size > 0)
		map_check_source_size(map, value_type(type), size);
	return DatumGetArrayTypeP(array);
}

/* A conversion can take kilobytes for a small value, so only its result is kept. */
static Bytes
encode_element(Map *map, ValueType *type, Datum element, ArrayType *array, MemoryContext scratch)
{
	MemoryContext context = MemoryContextSwitchTo(scratch);
	Bytes value = map_encode(map, type, element);

	MemoryContextSwitchTo(context);
	if ((uintptr_t) value.data < (uintptr_t) array ||
		(uintptr_t) value.data > (uintptr_t) array + VARSIZE(array))
		value.data = memcpy(palloc(value.len), value.data, value.len);
	if (!scratch->isReset)
		MemoryContextReset(scratch);
	return value;
}

/* Takes the elements as they are, if all are fit for that.  Otherwise returns false. */
static bool
take_plain_values(Map *map, ValueType *type, ArrayType *array, int count, Bytes *values)
{
	const char *element = ARR_DATA_PTR(array);
	Size largest = 0;

	if (!value_type_needs_no_encoding(&map->definition.value, type) || ARR_HASNULL(array) ||
		type->align != TYPALIGN_INT)
		return false;
	for (int i = 0; i < count; i++)
	{
		if (!value_plain_bytes(PointerGetDatum(element), &values[i]))
			return false;
		largest = Max(largest, values[i].len);
		element = next_element(element);
	}
	return map->attachment.segment_id != 0 && largest <= map->attachment.store.max_value;
}

/* Encodes each element, for an array that does not hold its values' stored form. */
static void
convert_values(Map *map, ValueType *type, ArrayType *array, Bytes *values)
{
	ArrayMetaState layout = {.element_type = type->oid,
							 .typlen = type->len,
							 .typbyval = type->by_value,
							 .typalign = type->align};
	ArrayIterator iterator = array_create_iterator(array, 0, &layout);
	MemoryContext scratch = scratch_context();
	Datum element;
	bool is_null;

	for (int i = 0; array_iterate(iterator, &element, &is_null); i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (is_null)
			argument_is_null("value");
		values[i] = encode_element(map, type, element, array, scratch);
	}
	MemoryContextDelete(scratch);
}

/* Checks and converts every value, so that a bad one stores nothing. */
static Bytes *
encode_values(Map *map, ArrayType *array, int count)
{
	ValueType *type = value_type(ARR_ELEMTYPE(array));
	Bytes *values = MemoryContextAllocHuge(CurrentMemoryContext, (count + 1) * sizeof(Bytes));

	if (!take_plain_values(map, type, array, count, values))
		convert_values(map, type, array, values);
	return values;
}

/* Raises an error for an invalid key after the current group, which stays as it is. */
static void
check_later_keys(const KeyGroups *groups)
{
	KeyGroups later;

	later.next = groups->next;
	later.present = groups->present;
	later.total = groups->total;
	later.end = groups->end;
	while (groups_next(&later, WRITE_GROUP_KEYS, true))
		;
}

Datum
pm_set_many(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 3, ACL_WRITE);
	ArrayType *keys = unpack_keys(argument_required(fcinfo, 0, "keys"));
	ArrayType *array = unpack_values(map, argument_required(fcinfo, 1, "vals"));
	int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
	Ticks lifetime = argument_lifetime(fcinfo, 2, map);
	KeyGroups groups;
	Bytes *values;
	bool more;

	groups_begin(&groups, keys);
	if (groups.total != count)
		ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
				errmsg("keys and vals must have the same length"),
				errdetail("There are %d keys and %d values.", groups.total, count));

	/* A bad key stores nothing either.  Those after the first group are walked twice for that. */
	more = groups_next(&groups, WRITE_GROUP_KEYS, true);
	check_later_keys(&groups);
	values = encode_values(map, array, count);

	for (; more; more = groups_next(&groups, WRITE_GROUP_KEYS, true))
		map_set_group(map, groups.keys, &values[groups.places[0]], groups.count, lifetime);
	pfree(values);
	PG_RETURN_INT64(count);
}

Datum
pm_delete_many(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_DELETE);
	KeyGroups groups;
	int64 deleted = 0;

	if (PG_ARGISNULL(0))
		PG_RETURN_INT64(0);
	for (groups_begin(&groups, PG_GETARG_ARRAYTYPE_P(0));
		 groups_next(&groups, READ_GROUP_KEYS, false);)
	{
		op_prefetch(&map->attachment, groups.keys, groups.count, true);
		for (int i = 0; i < groups.count; i++)
			deleted += map_delete(map, &groups.keys[i]);
	}
	PG_RETURN_INT64(deleted);
}
