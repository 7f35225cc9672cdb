/*
 * value.h
 *		Between PostgreSQL's datums and the bytes that a map stores.
 */
#ifndef PARTMAP_VALUE_H
#define PARTMAP_VALUE_H

#include "fmgr.h"
#include "lib/stringinfo.h"

#include "compat.h"

typedef struct Bytes
{
	const char *data;
	Size len;
} Bytes;

typedef enum ValueForm
{
	VALUE_TEXT,    /* raw, and the same as its text form */
	VALUE_VARLENA, /* raw, without the length word */
	VALUE_FIXED,   /* raw, typlen bytes */
	VALUE_PRINTED, /* the text form under fixed settings */
} ValueForm;

/* What is known of a type.  These last as long as the backend. */
typedef struct ValueType
{
	Oid oid;
	Oid base; /* the same, unless it is a domain */
	int32 base_typmod;
	ValueForm form;
	int16 len;
	bool by_value;
	char align;
	bool prints_names; /* its text form may depend on search_path or lc_monetary */
	Oid io_param;
	FmgrInfo input;
	FmgrInfo output;
	void *domain_cache;
} ValueType;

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

extern ValueType *value_type(Oid oid);
extern char *value_print(ValueType *type, Datum datum, bool in_utc);
extern Size value_size_at_least(const ValueColumn *column, ValueType *source, Datum datum,
								bool *exact);
extern Bytes value_encode(const ValueColumn *column, ValueType *source, Datum datum);
extern Bytes value_to_bytes(ValueType *type, Datum datum);

/* A buffer that a stored value is read into, after room for a length word. */
extern void value_buffer_init(StringInfo buffer);

/* These may use the buffer's memory as their result. */
extern Datum value_decode(const ValueColumn *column, StringInfo buffer);
extern Datum value_decode_as(const ValueColumn *column, StringInfo buffer, ValueType *target);
extern text *value_decode_text(const ValueColumn *column, StringInfo buffer);

extern Datum value_convert(ValueType *source, Datum datum, ValueType *target);

#endif
