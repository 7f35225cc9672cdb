/*
 * collection.c
 *		pm_collection(), which shows a hash, set, sorted set or list of the Redis port.
 */
#include "postgres.h"

#include <math.h>

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/json.h"

#include "collection/collection.h"
#include "map/arguments.h"

PG_FUNCTION_INFO_V1(pm_collection);

/* Bytes that are not valid text are shown as a bytea is. */
static void
append_string(StringInfo json, const Collection *c, Span span)
{
	char *bytes = palloc((Size) span.len + 1);

	span_copy(c, span, bytes);
	bytes[span.len] = '\0';
	if (pg_verifymbstr(bytes, (int) span.len, true))
		escape_json(json, bytes);
	else
	{
		appendStringInfoString(json, "\"\\\\x");
		enlargeStringInfo(json, (int) span.len * 2);
		json->len += (int) hex_encode(bytes, span.len, json->data + json->len);
		appendStringInfoChar(json, '"');
	}
	pfree(bytes);
}

/* As in to_jsonb(), an infinity is a string. */
static void
append_score(StringInfo json, double score)
{
	char *text = float8out_internal(score);

	if (isinf(score))
		escape_json(json, text);
	else
		appendStringInfoString(json, text);
	pfree(text);
}

static char *
print_json(Collection *c)
{
	bool is_object = c->kind == COLLECTION_HASH || c->kind == COLLECTION_ZSET;
	StringInfoData json;

	initStringInfo(&json);
	appendStringInfoChar(&json, is_object ? '{' : '[');
	for (uint32 rank = 0; rank < c->count; rank++)
	{
		Entry member = collection_at(c, rank);

		CHECK_FOR_INTERRUPTS();
		if (rank > 0)
			appendStringInfoChar(&json, ',');
		append_string(&json, c, member.name);
		if (is_object)
			appendStringInfoChar(&json, ':');
		if (c->kind == COLLECTION_HASH)
			append_string(&json, c, member.value);
		else if (c->kind == COLLECTION_ZSET)
			append_score(&json, collection_score(c, &member));
	}
	appendStringInfoChar(&json, is_object ? '}' : ']');
	return json.data;
}

/* It works on a copy, so no lock is held while the result is built. */
Datum
pm_collection(PG_FUNCTION_ARGS)
{
	Map *map = argument_map(fcinfo, 1, ACL_SELECT);
	StringInfoData value;
	Collection *c;
	MapKey key;
	ItemInfo info;

	initStringInfo(&value);
	if (!argument_key(fcinfo, &key) || !map_read(map, &key, READ_RAW, &value, &info) ||
		!info.collection)
		PG_RETURN_NULL();
	c = palloc(sizeof(Collection));
	collection_open(c, value.data, info.value_len, 0);
	return DirectFunctionCall1(jsonb_in, CStringGetDatum(print_json(c)));
}
