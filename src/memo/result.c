/*
 * result.c
 *		The stored results of memoized functions.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/expandeddatum.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/typcache.h"

#include "catalog/xact.h"
#include "compat.h"
#include "inspect/types.h"
#include "memo/result.h"
#include "memo/trigger.h"
#include "ops/ops.h"
#include "results/pool.h"

/* A longer key is replaced with its digest. */
#define MAX_PLAIN_KEY 256

/* A call with an argument or a setting of more bytes bypasses the cache. */
#define MAX_KEY_PART (1 << 20)

/* Most results are read into a buffer of this size, and the rest into palloc'd memory. */
#define READ_BUFFER_BYTES 8192

#define NULL_LENGTH (-1)

/* The values of a call's pins, on their way out of a subtransaction. */
typedef struct Tagging
{
	const Dependency *dependency;
	FunctionCallInfo call;
	uint64 tag;
	bool matches_nothing;
} Tagging;

/* Holds the key until the next one is made. */
static StringInfoData key_buffer;

static inline void
append(StringInfo buffer, const void *data, Size size)
{
	if (unlikely(buffer->len + size >= (Size) buffer->maxlen))
		enlargeStringInfo(buffer, (int) size);
	memcpy(buffer->data + buffer->len, data, size);
	buffer->len += (int) size;
}

static inline void
append_length(StringInfo buffer, int32 length)
{
	append(buffer, &length, sizeof(length));
}

static inline void
take(Bytes *bytes, void *target, Size size)
{
	Assert(bytes->len >= size);
	memcpy(target, bytes->data, size);
	bytes->data += size;
	bytes->len -= size;
}

static inline bool
append_key_part(const char *data, Size size)
{
	if (size > MAX_KEY_PART)
		return false;
	append_length(&key_buffer, data != NULL ? (int32) size : NULL_LENGTH);
	if (data != NULL)
		append(&key_buffer, data, size);
	return true;
}

/* Equal values with different bytes, like 1.0 and 1.00, can give different results. */
static inline bool
append_argument(const NullableDatum *argument, DatumLayout layout)
{
	const struct varlena *flat;

	if (argument->isnull)
		return append_key_part(NULL, 0);
	if (layout.by_value)
		return append_key_part((const char *) &argument->value, sizeof(Datum));
	if (layout.length > 0)
		return append_key_part(DatumGetPointer(argument->value), layout.length);
	flat = PG_DETOAST_DATUM_PACKED(argument->value);
	return append_key_part(VARDATA_ANY(flat), VARSIZE_ANY_EXHDR(flat));
}

static pg_noinline void
renew_key_buffer(void)
{
	char *fresh = MemoryContextAlloc(TopMemoryContext, 2 * MAX_PLAIN_KEY);

	if (key_buffer.data != NULL)
		pfree(key_buffer.data);
	key_buffer = (StringInfoData){.data = fresh, .maxlen = 2 * MAX_PLAIN_KEY};
}

/* Makes a call's key, which lasts until the next is made.  False if the call can have none. */
bool
result_make_key(const Profile *profile, FunctionCallInfo call, Bytes *key)
{
	ListCell *cell;

	if (unlikely(key_buffer.data == NULL || key_buffer.maxlen > READ_BUFFER_BYTES))
		renew_key_buffer();
	key_buffer.len = 0;
	append(&key_buffer, profile->fingerprint, FINGERPRINT_BYTES);
	foreach(cell, profile->read_settings)
	{
		const char *value = GetConfigOptionByName(strVal(lfirst(cell)), NULL, true);

		if (!append_key_part(value, value != NULL ? strlen(value) : 0))
			return false;
	}
	for (int i = 0; i < call->nargs; i++)
	{
		if (!append_argument(&call->args[i], profile->arguments[i]))
			return false;
	}

	if (unlikely(key_buffer.len > MAX_PLAIN_KEY))
	{
		uint8 digest[DIGEST_BYTES];

		digest_of(key_buffer.data, key_buffer.len, digest);
		key_buffer.len = 0;
		append(&key_buffer, digest, sizeof(digest));
	}
	*key = (Bytes){key_buffer.data, key_buffer.len};
	return true;
}

/* The pin's value must be a plain argument. */
static inline int
argument_index(const Pin *pin)
{
	return castNode(Param, pin->value)->paramid - 1;
}

static inline bool
give_same_hash(const Pin *a, const Pin *b)
{
	return argument_index(a) == argument_index(b) && a->hash == b->hash &&
		   a->collation == b->collation;
}

/*
 * A hit waits for memory three times in turn: for the index, the item, and the slots that the item
 * lists.  Working the slots out from the arguments lets the last wait overlap the others.  It is
 * only a hint, as the item's own list decides.
 */
static inline void
prefetch_slots(const Profile *profile, FunctionCallInfo call)
{
	const Pin *hashed = NULL;
	uint32 hash = 0;
	ListCell *cell;

	foreach(cell, profile->coverage.dependencies)
	{
		const Dependency *dependency = lfirst(cell);
		uint64 tag = dependency->tag;

		if (dependency->quick_hashes == NULL)
			continue;
		for (int i = 0; i < list_length(dependency->pins); i++)
		{
			const Pin *pin = list_nth(dependency->pins, i);
			const NullableDatum *value = &call->args[argument_index(pin)];

			if (value->isnull)
				continue;

			/* The tables of a join are often pinned to one argument. */
			if (hashed == NULL || !give_same_hash(pin, hashed))
				hash = DatumGetUInt32(
					FunctionCall1Coll(&dependency->quick_hashes[i], pin->collation, value->value));
			hashed = pin;
			tag = tag_add_hash(tag, hash);
		}
		stamps_prefetch(stamps_row_slot(tag));
	}
}

/*
 * Looks for a result that is right in the profile's snapshot.  Its rows last until the next search.
 * The profile is admitted, and there is memory.
 */
HOT_PATH bool
result_find(const Profile *profile, Map *map, Bytes key, FunctionCallInfo call, Rows *rows)
{
	Bytes value;
	uint64 floor;
	uint32 count;

	prefetch_slots(profile, call);
	if (!pool_get(map, key, &value))
		return false;
	take(&value, &floor, sizeof(floor));
	if (floor != stamps_floor() || profile->view.xmin < floor)
		return false;

	for (take(&value, &count, sizeof(count)); count > 0; count--)
	{
		uint32 slot;
		uint64 stored;
		uint64 last;

		take(&value, &slot, sizeof(slot));
		take(&value, &stored, sizeof(stored));
		if (!stamps_read(&profile->view, slot, &last) || last != stored)
			return false;
	}
	*rows = (Rows){value, profile->result, profile->record_typmod};
	return true;
}

/* Takes the next datum, of which there must be one, into the current memory context. */
Datum
result_next(Rows *rows, bool *is_null)
{
	int32 length;
	Datum datum;
	void *copy;

	take(&rows->rest, &length, sizeof(length));
	*is_null = length == NULL_LENGTH;
	if (*is_null)
		return (Datum) 0;
	if (rows->layout.by_value)
	{
		take(&rows->rest, &datum, sizeof(datum));
		return datum;
	}
	copy = palloc(length);
	take(&rows->rest, copy, length);

	/* Each backend numbers anonymous row types in its own way. */
	if (rows->record_typmod >= 0 && HeapTupleHeaderGetTypeId((HeapTupleHeader) copy) == RECORDOID)
		HeapTupleHeaderSetTypMod((HeapTupleHeader) copy, rows->record_typmod);
	return PointerGetDatum(copy);
}

/* Adds datums of a row type to a tuplestore.  As in any FROM clause, NULL is a row of NULLs. */
void
result_put_all(Rows rows, Tuplestorestate *store, TupleDesc columns)
{
	while (rows.rest.len > 0)
	{
		int32 length;

		take(&rows.rest, &length, sizeof(length));
		if (length == NULL_LENGTH)
		{
			tuplestore_putvalues(store, columns, palloc0(columns->natts * sizeof(Datum)),
								 memset(palloc(columns->natts), true, columns->natts));
			continue;
		}

		/* The tuple is only copied, so it need not be aligned. */
		tuplestore_puttuple(
			store, &(HeapTupleData){.t_len = length, .t_data = (HeapTupleHeader) rows.rest.data});
		rows.rest.data += length;
		rows.rest.len -= length;
	}
}

/* Makes a copy of the expression with constants for the arguments, that the executor can run. */
static Node *
bind_arguments(Node *node, void *call)
{
	if (node != NULL && IsA(node, CollateExpr))
		return bind_arguments((Node *) ((CollateExpr *) node)->arg, call);
	if (node != NULL && IsA(node, Param))
	{
		const Param *parameter = (Param *) node;
		const NullableDatum *value = &((FunctionCallInfo) call)->args[parameter->paramid - 1];
		Const *constant = makeNullConst(parameter->paramtype, -1, parameter->paramcollid);

		constant->constisnull = value->isnull;
		constant->constvalue =
			MakeExpandedObjectReadOnly(value->value, value->isnull, constant->constlen);
		return (Node *) constant;
	}
	return expression_tree_mutator(node, bind_arguments, call);
}

static NullableDatum
evaluate(Expr *expression, FunctionCallInfo call)
{
	ExprContext *context = CreateStandaloneExprContext();
	Node *bound = bind_arguments((Node *) expression, call);
	NullableDatum result;

	fix_opfuncids(bound);
	result.value = ExecEvalExpr(ExecInitExpr((Expr *) bound, NULL), context, &result.isnull);
	FreeExprContext(context, true);
	return result;
}

static void
compute_tag(void *arg)
{
	Tagging *tagging = arg;
	ListCell *cell;

	foreach(cell, tagging->dependency->pins)
	{
		const Pin *pin = lfirst(cell);
		NullableDatum value = IsA(pin->value, Param) ? tagging->call->args[argument_index(pin)]
													 : evaluate(pin->value, tagging->call);
		FmgrInfo hash;

		tagging->matches_nothing = value.isnull;
		if (value.isnull)
			return;
		fmgr_info(pin->hash, &hash);
		tagging->tag = tag_add_value(tagging->tag, &hash, pin->collation, value.value);
	}
}

/* An expression can fail where the function would not have got to evaluate it. */
static bool
try_to_compute_tag(Tagging *tagging)
{
	ListCell *cell;

	foreach(cell, tagging->dependency->pins)
	{
		if (!IsA(((Pin *) lfirst(cell))->value, Param))
			return try_in_subtransaction(compute_tag, tagging) == NULL;
	}
	compute_tag(tagging);
	return true;
}

static bool
may_ask_for_now(const Profile *profile, FunctionCallInfo call)
{
	for (int number = -1; (number = bms_next_member(profile->clock_arguments, number)) >= 0;)
	{
		const NullableDatum *argument = &call->args[number - 1];

		if (!argument->isnull && text_may_mean_now(TextDatumGetCString(argument->value)))
			return true;
	}
	return false;
}

/*
 * Starts a result in the current memory context, with the present stamps of its slots.  Returns
 * false if one of them is not settled, or for another reason no result could be stored.
 */
bool
draft_begin(Draft *draft, const Profile *profile, Map *map, Bytes key, FunctionCallInfo call)
{
	uint64 floor = stamps_floor();
	uint32 count = 0;
	ListCell *cell;

	if (profile->view.xmin < floor || may_ask_for_now(profile, call))
		return false;
	*draft =
		(Draft){.key = {memcpy(palloc(key.len), key.data, key.len), key.len},
				.limit = Min(pool_max_value(map), MaxAllocSize / 2),
				.storable = true,
				.format = {.layout = profile->result, .record_typmod = profile->record_typmod}};
	initStringInfo(&draft->value);
	append(&draft->value, &floor, sizeof(floor));
	append(&draft->value, &count, sizeof(count));

	foreach(cell, profile->coverage.dependencies)
	{
		const Dependency *dependency = lfirst(cell);
		Tagging tagging = {dependency, call, dependency->tag, false};
		uint32 slot;
		uint64 last;

		if (!try_to_compute_tag(&tagging))
			return false;
		if (tagging.matches_nothing)
			continue;
		slot =
			dependency->pins == NIL ? stamps_table_slot(tagging.tag) : stamps_row_slot(tagging.tag);
		if (!stamps_read(&profile->view, slot, &last))
			return false;
		append(&draft->value, &slot, sizeof(slot));
		append(&draft->value, &last, sizeof(last));
		count++;
	}
	memcpy(draft->value.data + sizeof(floor), &count, sizeof(count));
	draft->rows_start = draft->value.len;
	return true;
}

/* Whether rows of a named type can be read as rows with these OUT arguments. */
static bool
has_columns(Oid type, int32 record_typmod)
{
	TupleDesc actual = lookup_rowtype_tupdesc(type, -1);
	TupleDesc declared = lookup_rowtype_tupdesc(RECORDOID, record_typmod);
	bool same = actual->natts == declared->natts;

	for (int i = 0; same && i < actual->natts; i++)
		same = TupleDescAttr(actual, i)->atttypid == TupleDescAttr(declared, i)->atttypid;
	ReleaseTupleDesc(actual);
	ReleaseTupleDesc(declared);
	return same;
}

/* A row that a function's one column holds need not have the declared columns. */
static bool
has_declared_type(const Draft *draft, Datum row)
{
	HeapTupleHeader header = DatumGetHeapTupleHeader(row);

	if (HeapTupleHeaderGetTypeId(header) != RECORDOID)
		return has_columns(HeapTupleHeaderGetTypeId(header), draft->format.record_typmod);
	return HeapTupleHeaderGetTypMod(header) == draft->format.record_typmod;
}

/* Adds a datum and returns true, or else leaves it out and marks the draft as not to be stored. */
bool
draft_add(Draft *draft, Datum datum, bool is_null)
{
	DatumLayout layout = draft->format.layout;
	const void *data = layout.by_value ? (void *) &datum : DatumGetPointer(datum);
	Size size = layout.by_value ? sizeof(Datum) : (Size) layout.length;

	if (is_null)
		size = 0;
	else if (layout.length < 0)
	{
		size = toast_raw_datum_size(datum);
		if (size <= draft->limit)
		{
			data = PG_DETOAST_DATUM(datum);
			size = VARSIZE(data);
		}
	}
	if (draft->value.len + sizeof(int32) + size > draft->limit ||
		(!is_null && draft->format.record_typmod >= 0 &&
		 !has_declared_type(draft, PointerGetDatum(data))))
		return draft->storable = false;

	append_length(&draft->value, is_null ? NULL_LENGTH : (int32) size);
	if (!is_null)
		append(&draft->value, data, size);
	return true;
}

/* The datums that have been added. */
Rows
draft_rows(const Draft *draft)
{
	Rows rows = draft->format;

	rows.rest =
		(Bytes){draft->value.data + draft->rows_start, draft->value.len - draft->rows_start};
	return rows;
}

/* Stores a complete draft, if the map has room. */
void
draft_store(const Draft *draft, Map *map)
{
	Assert(draft->storable);
	(void) pool_put(map, draft->key, (Bytes){draft->value.data, draft->value.len}, TICKS_FOREVER);
}
