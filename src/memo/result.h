/*
 * result.h
 *		The stored results of memoized functions.
 *
 *	key:	| fingerprint | settings that the function reads | arguments |
 *	value:	| floor | number of slots | slot, stamp | ... | length, datum | ... |
 *
 * Datums keep their binary form.  A set has one for each row, and a scalar exactly one.
 */
#ifndef PARTMAP_MEMO_RESULT_H
#define PARTMAP_MEMO_RESULT_H

#include "utils/tuplestore.h"

#include "catalog/handle.h"
#include "memo/profile.h"
#include "ops/bytes.h"

/* The datums of a result that have not been returned yet. */
typedef struct Rows
{
	Bytes rest;
	DatumLayout layout;
	int32 record_typmod;
} Rows;

/* A result that is being put together. */
typedef struct Draft
{
	Bytes key;
	StringInfoData value;
	int rows_start;
	Size limit;
	bool storable;
	Rows format; /* without any rows */
} Draft;

extern bool result_make_key(const Profile *profile, FunctionCallInfo call, Bytes *key);
extern bool result_find(const Profile *profile, Map *map, Bytes key, FunctionCallInfo call,
						Rows *rows);
extern Datum result_next(Rows *rows, bool *is_null);
extern void result_put_all(Rows rows, Tuplestorestate *store, TupleDesc columns);

extern bool draft_begin(Draft *draft, const Profile *profile, Map *map, Bytes key,
						FunctionCallInfo call);
extern bool draft_add(Draft *draft, Datum datum, bool is_null);
extern Rows draft_rows(const Draft *draft);
extern void draft_store(const Draft *draft, Map *map);

#endif
