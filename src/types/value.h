/*
 * value.h
 *		Between PostgreSQL's datums and the bytes that a map stores.
 */
#ifndef PARTMAP_TYPES_VALUE_H
#define PARTMAP_TYPES_VALUE_H

#include "fmgr.h"
#include "lib/stringinfo.h"

#include "compat.h"
#include "ops/bytes.h"

typedef enum ValueForm
{
	VALUE_TEXT,    /* raw, and the same as its text form */
	VALUE_VARLENA, /* raw, without the length word */
	VALUE_FIXED,   /* raw, typlen bytes */
	VALUE_PRINTED, /* the text form under fixed settings */
} ValueForm;

typedef struct TypeFunctions TypeFunctions;

/* These last as long as the backend. */
typedef struct ValueType
{
	Oid oid;  /* the key of the table of types */
	Oid base; /* the same, unless it is a domain */
	int32 base_typmod;
	ValueForm form;
	int16 len;
	bool by_value;
	char align;
	bool prints_names; /* its text form may depend on search_path or lc_monetary */

	/* Private to value.c. */
	bool has_receive;
	uint64 described_at;
	TypeFunctions *builtin; /* for a raw form */
	TypeFunctions *spare;
} ValueType;

extern ValueType *value_type(Oid oid);

/* These go by the base type and the session's settings, and may run any SQL. */
extern Datum type_input(ValueType *type, char *text, int32 typmod);
extern char *type_output(ValueType *type, Datum datum);
extern void type_check_domain(ValueType *type, Datum datum);

typedef struct ValueColumn
{
	ValueType *type;
	int32 typmod;
} ValueColumn;

/* Whether a datum of variable length can be read without unpacking it. */
static inline bool
value_is_plain(Datum datum)
{
	return !VARATT_IS_COMPRESSED(DatumGetPointer(datum)) &&
		   !VARATT_IS_EXTERNAL(DatumGetPointer(datum));
}

/* Gives the contents of a datum of variable length, or returns false if it is not plain. */
static inline bool
value_plain_bytes(Datum datum, Bytes *bytes)
{
	char *pointer = DatumGetPointer(datum);

	if (!VARATT_IS_EXTENDED(pointer))
		*bytes = (Bytes){VARDATA(pointer), VARSIZE(pointer) - VARHDRSZ};
	else if (likely(VARATT_IS_SHORT(pointer) && !VARATT_IS_EXTERNAL(pointer)))
		*bytes = (Bytes){VARDATA_SHORT(pointer), VARSIZE_SHORT(pointer) - VARHDRSZ_SHORT};
	else
		return false;
	return true;
}

/* Whether the plain datums of a type hold their stored form, as text does for a text column. */
static inline bool
value_type_needs_no_encoding(const ValueColumn *column, const ValueType *source)
{
	return source == column->type && source->oid == source->base && column->typmod < 0 &&
		   (source->form == VALUE_TEXT || source->form == VALUE_VARLENA);
}

/* Whether the datum holds its stored form as it is.  If so, it gives that. */
static inline bool
value_needs_no_encoding(const ValueColumn *column, const ValueType *source, Datum datum,
						Bytes *bytes)
{
	return value_type_needs_no_encoding(column, source) && value_plain_bytes(datum, bytes);
}

extern char *value_print(ValueType *type, Datum datum, bool in_utc);
extern Size value_size_at_least(const ValueColumn *column, ValueType *source, Size size,
								bool *exact);
extern Bytes value_encode(const ValueColumn *column, ValueType *source, Datum datum);
extern Bytes value_to_bytes(ValueType *type, Datum datum);

/* A buffer that a stored value is read into, after room for a length word. */
extern void value_buffer_init(StringInfo buffer);

/* These may use the buffer's memory as their result. */
extern Datum value_decode(const ValueColumn *column, StringInfo buffer);
extern Datum value_decode_as(const ValueColumn *column, StringInfo buffer, ValueType *target);
extern text *value_decode_text(const ValueColumn *column, StringInfo buffer);

#endif
