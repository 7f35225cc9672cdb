/*
 * identity.c
 *		What makes two statements the same.
 *
 * The text alone does not: a prepared statement keeps the objects and the constants that its words
 * meant when it was parsed, such as the day of 'today'.  So the key also has a hash of those.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "nodes/nodeFuncs.h"
#include "parser/scansup.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "query/identity.h"
#include "results/environment.h"
#include "results/result.h"

/*
 * A plan has no field for extensions.  Its list of invalidations is copied with it, and entries for
 * a cache that does not exist are never looked at.
 */
#define CARRIER_CACHE (-0x706D)
#define CARRIERS ((int) (sizeof(Identity) / sizeof(uint32)))
#define CARRIERS_WITHOUT_TEXT ((int) (offsetof(Identity, text) / sizeof(uint32)))

typedef struct Hashing
{
	uint64 kind;
	uint64 constants;
	bool has_parameters;
} Hashing;

static inline uint64
mix(uint64 hash, uint64 value)
{
	hash = (hash ^ value) * UINT64CONST(0x9E3779B97F4A7C15);
	return hash ^ hash >> 29;
}

static uint64
mix_datum(uint64 hash, NullableDatum datum, int length, bool by_value)
{
	const struct varlena *flat;

	if (datum.isnull || by_value)
		return mix(hash, datum.isnull ? UINT64CONST(0x6E756C6C6E756C6C) : datum.value);
	if (length != -1)
		return hash_bytes_extended((unsigned char *) DatumGetPointer(datum.value),
								   (int) datumGetSize(datum.value, false, length), hash);
	flat = PG_DETOAST_DATUM_PACKED(datum.value);
	return hash_bytes_extended((unsigned char *) VARDATA_ANY(flat), (int) VARSIZE_ANY_EXHDR(flat),
							   hash);
}

/* The object or the column that a node names, or 0. */
static uint64
object_of(const Node *node)
{
	switch (nodeTag(node))
	{
		case T_Var:
			return (uint64) ((Var *) node)->varno << 16 | (uint16) ((Var *) node)->varattno;
		case T_FuncExpr:
			return ((FuncExpr *) node)->funcid;
		case T_OpExpr:
		case T_DistinctExpr:
		case T_NullIfExpr:
			return ((OpExpr *) node)->opno;
		case T_ScalarArrayOpExpr:
			return ((ScalarArrayOpExpr *) node)->opno;
		case T_RowCompareExpr:
			return linitial_oid(((RowCompareExpr *) node)->opnos);
		case T_Aggref:
			return ((Aggref *) node)->aggfnoid;
		case T_WindowFunc:
			return ((WindowFunc *) node)->winfnoid;
		case T_CollateExpr:
			return ((CollateExpr *) node)->collOid;
		case T_RelabelType:
		case T_CoerceViaIO:
		case T_CoerceToDomain:
		case T_ArrayCoerceExpr:
		case T_RowExpr:
			return exprType(node);
		case T_BoolExpr:
			return ((BoolExpr *) node)->boolop;
		case T_JoinExpr:
			return ((JoinExpr *) node)->jointype;
		case T_SortGroupClause:
			return (uint64) ((SortGroupClause *) node)->sortop << 16 |
				   ((SortGroupClause *) node)->tleSortGroupRef;
		case T_RangeTblEntry:
			return ((RangeTblEntry *) node)->relid;
		default:
			return 0;
	}
}

static bool
hash_node(Node *node, void *context)
{
	Hashing *hashing = context;
	const Const *constant = (Const *) node;

	if (node == NULL)
		return false;

	/* Neither counts for the kind, so that lists of any length are of one. */
	if (IsA(node, Const))
		hashing->constants = mix_datum(mix(hashing->constants, constant->consttype),
									   (NullableDatum){constant->constvalue, constant->constisnull},
									   constant->constlen, constant->constbyval);
	else if (IsA(node, Param))
		hashing->has_parameters |= ((Param *) node)->paramkind == PARAM_EXTERN;
	else
	{
		hashing->kind = mix(hashing->kind, object_of(node) << 10 ^ nodeTag(node));
		if (IsA(node, Query))
			return query_tree_walker((Query *) node, hash_node, hashing,
									 QTW_EXAMINE_RTES_BEFORE | QTW_EXAMINE_SORTGROUP |
										 QTW_IGNORE_JOINALIASES);
		if (!IsA(node, Var) && !IsA(node, RangeTblEntry))
			return expression_tree_walker(node, hash_node, hashing);
	}
	return false;
}

/* Fills in the two hashes. */
Identity
identity_of(Query *query, bool *has_parameters)
{
	Hashing hashing = {0};

	(void) hash_node((Node *) query, &hashing);
	*has_parameters = hashing.has_parameters;
	return (Identity){.meaning = mix(hashing.kind, hashing.constants), .kind = hashing.kind | 1};
}

void
identity_attach(const Identity *identity, PlannedStmt *plan)
{
	for (int i = 0; i < (identity->text[0] != 0 ? CARRIERS : CARRIERS_WITHOUT_TEXT); i++)
	{
		PlanInvalItem *carrier = makeNode(PlanInvalItem);

		carrier->cacheId = CARRIER_CACHE;
		memcpy(&carrier->hashValue, (const uint32 *) identity + i, sizeof(uint32));
		plan->invalItems = lappend(plan->invalItems, carrier);
	}
}

/* False for a plan that is not of a top-level SELECT, or was made while the cache was off. */
bool
identity_find(const PlannedStmt *plan, Identity *identity)
{
	int found = 0;
	ListCell *cell;

	identity->text[0] = 0;
	foreach(cell, plan->invalItems)
	{
		const PlanInvalItem *item = lfirst(cell);

		if (item->cacheId == CARRIER_CACHE && found < CARRIERS)
			memcpy((uint32 *) identity + found++, &item->hashValue, sizeof(uint32));
	}
	return found >= CARRIERS_WITHOUT_TEXT;
}

static int
count_of(ParamListInfo parameters)
{
	return parameters != NULL ? parameters->numParams : 0;
}

/* A quick hash by which a statement is known to repeat.  No answer rests on it. */
uint64
identity_with_values(const Identity *identity, ParamListInfo parameters)
{
	uint64 hash = mix(identity->meaning, MyDatabaseId);

	for (int i = 0; i < count_of(parameters); i++)
	{
		const ParamExternData *parameter = &parameters->params[i];
		int16 length = 0;
		bool by_value = true;

		if (!parameter->isnull && parameter->ptype != INT4OID && parameter->ptype != INT8OID)
			get_typlenbyval(parameter->ptype, &length, &by_value);
		hash =
			mix_datum(hash, (NullableDatum){parameter->value, parameter->isnull}, length, by_value);
	}
	return hash;
}

/* One statement's part of a string that may have several. */
Bytes
statement_text(const char *source, int location, int length)
{
	source += Max(location, 0);
	return (Bytes){source, location >= 0 && length > 0 ? (Size) length : strlen(source)};
}

/* The end of the white space and the comments that begin here. */
static const char *
skip_blanks(const char *at, const char *end)
{
	for (int depth = 0; at < end;)
	{
		bool has_next = at + 1 < end;

		if (has_next && at[0] == '/' && at[1] == '*')
			depth++, at += 2;
		else if (depth > 0 && has_next && at[0] == '*' && at[1] == '/')
			depth--, at += 2;
		else if (depth > 0 || scanner_isspace(*at))
			at++;
		else if (has_next && at[0] == '-' && at[1] == '-')
		{
			while (at < end && *at != '\n' && *at != '\r')
				at++;
		}
		else
			break;
	}
	return at;
}

/*
 * The text with one space for each run of white space and comments.  From a dollar quote or a
 * backslash before a quote on, where strings end is harder to tell, and the rest is kept as it is.
 */
static Bytes
without_comments(Bytes text)
{
	const char *end = text.data + text.len;
	const char *at = skip_blanks(text.data, end);
	char *plain = palloc(text.len + 1);
	char *out = plain;
	char quote = 0;

	while (at < end)
	{
		const char *next =
			quote == 0 && (*at <= ' ' || *at == '/' || *at == '-') ? skip_blanks(at, end) : at;
		char following = (char) (at + 1 < end ? at[1] : 0);

		if (next != at)
		{
			if (next < end)
				*out++ = ' ';
			at = next;
			continue;
		}
		if (quote == 0 ? *at == '$' && (following < '0' || following > '9')
					   : *at == '\\' && following == quote)
			break;
		if (quote == 0 ? *at == '\'' || *at == '"' : *at == quote)
			quote = (char) (quote == 0 ? *at : 0);
		*out++ = *at++;
	}
	memcpy(out, at, end - at);
	return (Bytes){plain, out - plain + (end - at)};
}

/* Fills in the digest of the text, unless that has been done. */
void
identity_digest_text(Identity *identity, Bytes text)
{
	uint8 digest[DIGEST_BYTES];
	Bytes plain;

	if (identity->text[0] != 0)
		return;
	plain = without_comments(text);
	digest_of(plain.data, plain.len, digest);
	memcpy(identity->text, digest, sizeof(identity->text));
	pfree((void *) plain.data);
}

/* Adds the statement to the key that has been begun.  False if it can have none. */
bool
identity_add_to_key(Identity *identity, Bytes text, ParamListInfo parameters)
{
	bool fits = result_add_bytes(&identity->meaning, sizeof(identity->meaning));

	identity_digest_text(identity, text);
	(void) result_add_bytes(identity->text, sizeof(identity->text));
	for (int i = 0; fits && i < count_of(parameters); i++)
	{
		const ParamExternData *parameter = &parameters->params[i];
		int16 length = 0;
		bool by_value = true;

		if (!parameter->isnull)
			get_typlenbyval(parameter->ptype, &length, &by_value);
		fits = parameter->ptype != RECORDOID && parameter->ptype != RECORDARRAYOID &&
			   result_add_bytes(&parameter->ptype, sizeof(Oid)) &&
			   result_add_datum((NullableDatum){parameter->value, parameter->isnull}, length,
								by_value);
	}
	return fits;
}
