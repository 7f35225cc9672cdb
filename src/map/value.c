/*
 * value.c
 *		Between PostgreSQL's datums and the bytes that a map stores.
 *
 * Built-in types are stored raw: no DDL can change what their bytes mean.  Any other type could
 * be altered while its values sit in a map, so it is stored as text, and checked again by its
 * input function when read.  Text forms are made and read under fixed settings, so that every
 * session gets back exactly what was stored.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/transam.h"
#include "access/tupmacs.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/xml.h"

#include "map/value.h"

/* Fits most values at the first try, and is one of the allocator's own sizes. */
#define FIRST_BUFFER_BYTES 256

/* How many times larger than its converted form a datum may be before it is refused unseen. */
#define MAX_SHRINKAGE 16

typedef struct TypeCacheSlot
{
	Oid oid;
	ValueType *type;
} TypeCacheSlot;

/* The type inside an array, a range or a domain, however deep. */
static Oid
innermost_type(Oid oid)
{
	for (;;)
	{
		Oid inner;

		oid = getBaseType(oid);
		inner = get_element_type(oid);
		if (!OidIsValid(inner))
			inner = get_multirange_range(oid);
		if (!OidIsValid(inner))
			inner = get_range_subtype(oid);
		if (!OidIsValid(inner))
			return oid;
		oid = inner;
	}
}

static bool
prints_names(Oid oid)
{
	switch (oid)
	{
		case REGPROCOID:
		case REGPROCEDUREOID:
		case REGOPEROID:
		case REGOPERATOROID:
		case REGCLASSOID:
		case REGCOLLATIONOID:
		case REGTYPEOID:
		case REGCONFIGOID:
		case REGDICTIONARYOID:
		case MONEYOID:
			return true;
		default:
			return type_is_rowtype(oid);
	}
}

static ValueType *
describe_type(Oid oid)
{
	ValueType type = {.oid = oid, .base_typmod = -1};
	ValueType *copy;
	Oid inner = innermost_type(oid);
	Oid function;
	bool is_varlena;

	type.base = getBaseTypeAndTypmod(oid, &type.base_typmod);
	get_typlenbyvalalign(type.base, &type.len, &type.by_value, &type.align);
	type.prints_names = prints_names(inner);

	if (type.base == TEXTOID || type.base == VARCHAROID || type.base == BPCHAROID)
		type.form = VALUE_TEXT;
	else if (type.base >= FirstUnpinnedObjectId || type.len < -1 ||
			 get_typtype(inner) != TYPTYPE_BASE)
		type.form = VALUE_PRINTED;
	else
		type.form = type.len == -1 ? VALUE_VARLENA : VALUE_FIXED;

	getTypeInputInfo(type.base, &function, &type.io_param);
	fmgr_info_cxt(function, &type.input, TopMemoryContext);
	getTypeOutputInfo(type.base, &function, &is_varlena);
	fmgr_info_cxt(function, &type.output, TopMemoryContext);

	copy = MemoryContextAlloc(TopMemoryContext, sizeof(ValueType));
	*copy = type;
	return copy;
}

ValueType *
value_type(Oid oid)
{
	static HTAB *cache;
	TypeCacheSlot *slot;

	if (cache == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(TypeCacheSlot)};

		cache = hash_create("partmap types", 16, &control, HASH_ELEM | HASH_BLOBS);
	}
	slot = hash_search(cache, &oid, HASH_FIND, NULL);
	if (slot == NULL)
	{
		ValueType *type = describe_type(oid);

		slot = hash_search(cache, &oid, HASH_ENTER, NULL);
		slot->type = type;
	}
	return slot->type;
}

/* Sets a setting until unpin_settings(), or an error.  *level starts as 0. */
static void
pin_setting(int *level, const char *name, const char *value)
{
	if (*level == 0)
		*level = NewGUCNestLevel();
	(void) set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
							 false);
}

static void
unpin_settings(int level)
{
	if (level != 0)
		AtEOXact_GUC(true, level);
}

/* A datum's text form, the same whatever the session's settings, but for its time zone. */
char *
value_print(ValueType *type, Datum datum, bool in_utc)
{
	int level = 0;
	char *printed;

	if (DateStyle != USE_ISO_DATES)
		pin_setting(&level, "DateStyle", "ISO");
	if (IntervalStyle != INTSTYLE_POSTGRES)
		pin_setting(&level, "IntervalStyle", "postgres");
	if (extra_float_digits <= 0)
		pin_setting(&level, "extra_float_digits", "1");
	if (bytea_output != BYTEA_OUTPUT_HEX)
		pin_setting(&level, "bytea_output", "hex");
	if (type->prints_names)
	{
		pin_setting(&level, "search_path", "pg_catalog, pg_temp");
		pin_setting(&level, "quote_all_identifiers", "off");
		pin_setting(&level, "lc_monetary", "C");
	}
	if (in_utc)
		pin_setting(&level, "TimeZone", "UTC");

	printed = OutputFunctionCall(&type->output, datum);
	unpin_settings(level);
	return printed;
}

/* Reads what value_print() wrote.  The caller checks a domain. */
static Datum
parse_printed(ValueType *type, char *printed, int32 typmod)
{
	int level = 0;
	Datum datum;

	if (IntervalStyle == INTSTYLE_SQL_STANDARD)
		pin_setting(&level, "IntervalStyle", "postgres");
	if (!Array_nulls)
		pin_setting(&level, "array_nulls", "on");
	if (xmloption != XMLOPTION_CONTENT)
		pin_setting(&level, "xmloption", "content");
	if (type->prints_names)
	{
		/* The session's own path stays behind ours, for the checks of domains inside a row. */
		const char *own = namespace_search_path;

		own += strspn(own, " \t\n\r\f");
		pin_setting(&level, "search_path",
					psprintf("pg_catalog, %s%spg_temp", own, own[0] != '\0' ? ", " : ""));
		pin_setting(&level, "lc_monetary", "C");
	}

	datum = InputFunctionCall(&type->input, printed, type->io_param, typmod);
	unpin_settings(level);
	return datum;
}

static Datum
checked(ValueType *type, Datum datum)
{
	if (unlikely(type->oid != type->base))
		domain_check(datum, false, type->oid, &type->domain_cache, TopMemoryContext);
	return datum;
}

static inline bool
same_bytes(const ValueType *one, const ValueType *other)
{
	return one->base == other->base || (one->form == VALUE_TEXT && other->form == VALUE_TEXT);
}

static Datum
convert(ValueType *source, Datum datum, ValueType *target, int32 typmod)
{
	if (typmod < 0)
		typmod = target->base_typmod;

	if (typmod < 0 && same_bytes(source, target))
		return checked(target, datum);

	/* Text is what somebody typed, so it is read under that session's settings. */
	if (source->form == VALUE_TEXT)
		datum =
			InputFunctionCall(&target->input, TextDatumGetCString(datum), target->io_param, typmod);
	else
		datum = parse_printed(target, value_print(source, datum, false), typmod);
	return checked(target, datum);
}

/* A datum as another type, by way of its text form. */
Datum
value_convert(ValueType *source, Datum datum, ValueType *target)
{
	return convert(source, datum, target, -1);
}

/* A size that a variable-length datum's stored form is taken to reach, without unpacking it. */
Size
value_size_at_least(const ValueColumn *column, ValueType *source, Datum datum, bool *exact)
{
	const ValueType *type = column->type;
	Size size = toast_raw_datum_size(datum) - VARHDRSZ;

	*exact = column->typmod < 0 && type->base_typmod < 0 && type->form != VALUE_PRINTED &&
			 same_bytes(source, type);
	return *exact ? size : size / MAX_SHRINKAGE;
}

/* The stored form of a datum that already is a valid value of the type. */
Bytes
value_to_bytes(ValueType *type, Datum datum)
{
	char *data;

	switch (type->form)
	{
		case VALUE_TEXT:
		case VALUE_VARLENA:
			data = DatumGetPointer(datum);
			if (unlikely(!value_is_plain(datum)))
				data = (char *) PG_DETOAST_DATUM_PACKED(datum);
			return (Bytes){VARDATA_ANY(data), VARSIZE_ANY_EXHDR(data)};
		case VALUE_FIXED:
			if (!type->by_value)
				return (Bytes){DatumGetPointer(datum), type->len};
			data = palloc(sizeof(Datum));
			store_att_byval(data, datum, type->len);
			return (Bytes){data, type->len};
		default:
			data = value_print(type, datum, false);
			return (Bytes){data, strlen(data)};
	}
}

/* The stored form of a datum of any type, after the column's modifier and domain checks. */
Bytes
value_encode(const ValueColumn *column, ValueType *source, Datum datum)
{
	return value_to_bytes(column->type, convert(source, datum, column->type, column->typmod));
}

void
value_buffer_init(StringInfo buffer)
{
	*buffer = (StringInfoData){
		.data = palloc(FIRST_BUFFER_BYTES), .len = VARHDRSZ, .maxlen = FIRST_BUFFER_BYTES};
}

static char *
buffer_string(StringInfo buffer)
{
	buffer->data[buffer->len] = '\0';
	return buffer->data + VARHDRSZ;
}

/* The value as the column's own type. */
Datum
value_decode(const ValueColumn *column, StringInfo buffer)
{
	ValueType *type = column->type;

	switch (type->form)
	{
		case VALUE_TEXT:
		case VALUE_VARLENA:
			SET_VARSIZE(buffer->data, buffer->len);
			return PointerGetDatum(buffer->data);
		case VALUE_FIXED:
			memmove(buffer->data, buffer->data + VARHDRSZ, type->len);
			return fetch_att(buffer->data, type->by_value, type->len);
		default:
			return parse_printed(type, buffer_string(buffer), -1);
	}
}

Datum
value_decode_as(const ValueColumn *column, StringInfo buffer, ValueType *target)
{
	if (target == column->type)
		return value_decode(column, buffer);
	if (target->form == VALUE_TEXT)
		return convert(value_type(TEXTOID), PointerGetDatum(value_decode_text(column, buffer)),
					   target, -1);

	/* Stored text came from another session, or from value_print(). */
	if (column->type->form == VALUE_TEXT)
		return checked(target, parse_printed(target, buffer_string(buffer), target->base_typmod));
	return convert(column->type, value_decode(column, buffer), target, -1);
}

/* The value as this session would print it. */
text *
value_decode_text(const ValueColumn *column, StringInfo buffer)
{
	Datum datum = value_decode(column, buffer);

	if (likely(column->type->form == VALUE_TEXT))
		return (text *) DatumGetPointer(datum);
	return cstring_to_text(OutputFunctionCall(&column->type->output, datum));
}
