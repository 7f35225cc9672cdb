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
#include "types/type.h"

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

/* Whether the datum holds its stored form as it is, as plain text does for a text column. */
static inline bool
value_needs_no_encoding(const ValueColumn *column, const ValueType *source, Datum datum,
						Bytes *bytes)
{
	if (source != column->type || source->oid != source->base || column->typmod >= 0 ||
		(source->form != VALUE_TEXT && source->form != VALUE_VARLENA) || !value_is_plain(datum))
		return false;
	*bytes =
		(Bytes){VARDATA_ANY(DatumGetPointer(datum)), VARSIZE_ANY_EXHDR(DatumGetPointer(datum))};
	return true;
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
