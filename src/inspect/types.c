/*
 * types.c
 *		Inspects the types that a query uses, and their conversions from and to text.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "parser/parse_coerce.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "compat.h"
#include "inspect/types.h"

/* The types that values of this one are made of.  NIL for a simple type, and for "record". */
static List *
parts_of(Oid type)
{
	List *parts = NIL;
	TupleDesc columns;

	check_stack_depth();
	if (getBaseType(type) != type)
		return list_make1_oid(getBaseType(type));
	if (type_is_array(type))
		return list_make1_oid(get_element_type(type));
	if (type_is_multirange(type))
		return list_make1_oid(get_multirange_range(type));
	if (type_is_range(type))
		return list_make1_oid(get_range_subtype(type));
	if (get_typtype(type) != TYPTYPE_COMPOSITE)
		return NIL;

	columns = lookup_rowtype_tupdesc(type, -1);
	for (int i = 0; i < columns->natts; i++)
	{
		if (!TupleDescAttr(columns, i)->attisdropped)
			parts = lappend_oid(parts, TupleDescAttr(columns, i)->atttypid);
	}
	ReleaseTupleDesc(columns);
	return parts;
}

static bool
contains_type(Oid type, Oid part)
{
	ListCell *cell;

	foreach(cell, parts_of(type))
	{
		if (contains_type(lfirst_oid(cell), part))
			return true;
	}
	return type == part;
}

static void
note_columns(Inspection *inspection, Oid type)
{
	TupleDesc columns = lookup_rowtype_tupdesc(type, -1);

	inspect_watch(inspection, WATCH_RELATION, get_typ_typrelid(type));
	for (int i = 0; i < columns->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, i);

		inspect_note(inspection, "column %u %d %u %s", column->atttypid, column->atttypmod,
					 column->attcollation, NameStr(column->attname));
	}
	ReleaseTupleDesc(columns);
}

static void
note_labels(Inspection *inspection, Oid type)
{
	CatCList *members = SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type));

	for (int i = 0; i < members->n_members; i++)
	{
		Oid member = ((Form_pg_enum) GETSTRUCT(&members->members[i]->tuple))->oid;
		HeapTuple tuple = SearchSysCache1(ENUMOID, ObjectIdGetDatum(member));

		if (!HeapTupleIsValid(tuple))
			continue;
		inspect_note(inspection, "label %u", member);
		inspect_note_row(inspection, tuple, false);
		ReleaseSysCache(tuple);
	}
	ReleaseSysCacheList(members);
}

/* Adds the definition of a type, and of its parts, to the notes. */
void
inspect_type(Inspection *inspection, Oid type)
{
	HeapTuple tuple;
	Form_pg_type form;
	ListCell *cell;

	if (list_member_oid(inspection->types, type))
		return;
	inspection->types = lappend_oid(inspection->types, type);

	tuple = SearchSysCache1(TYPEOID, ObjectIdGetDatum(type));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for type %u", type);
	form = (Form_pg_type) GETSTRUCT(tuple);
	inspect_note(inspection, "type %u", type);
	inspect_watch(inspection, TYPEOID, GetSysCacheHashValue1(TYPEOID, ObjectIdGetDatum(type)));
	inspect_watch_name(inspection, TYPENAMENSP, NameStr(form->typname));
	if (form->typtype == TYPTYPE_COMPOSITE)
		note_columns(inspection, type);
	else if (form->typtype == TYPTYPE_ENUM)
		note_labels(inspection, type);
	else if (form->typtype == TYPTYPE_DOMAIN)
		inspect_type(inspection, form->typbasetype);
	ReleaseSysCache(tuple);

	foreach(cell, parts_of(type))
		inspect_type(inspection, lfirst_oid(cell));
}

/* Inspects the checks that a cast to a domain runs. */
void
inspect_domain(Inspection *inspection, Oid domain)
{
	DomainConstraintRef *checks = palloc(sizeof(DomainConstraintRef));
	ListCell *cell;

	check_stack_depth();
	InitDomainConstraintRef(domain, checks, CurrentMemoryContext, false);
	foreach(cell, checks->constraints)
		inspect_expression(inspection, (Node *) copyObjectImpl(
										   ((DomainConstraintState *) lfirst(cell))->check_expr));
}

/* Inspects what turns a value of this type into text or JSON. */
void
inspect_printing(Inspection *inspection, Oid type)
{
	List *parts = parts_of(type);
	Oid function;
	ListCell *cell;

	inspect_type(inspection, type);
	foreach(cell, parts)
		inspect_printing(inspection, lfirst_oid(cell));
	if (type == RECORDOID)
		inspection->prints_records = true;
	if (parts == NIL && !type_is_rowtype(type))
	{
		getTypeOutputInfo(type, &function, &(bool){false});
		inspect_support_function(inspection, function);
	}

	/* JSON functions use a type's cast to json, unless it is an array or a row. */
	if (type >= FirstNormalObjectId && !type_is_array_domain(type) && !type_is_rowtype(type) &&
		find_coercion_pathway(JSONOID, type, COERCION_EXPLICIT, &function) == COERCION_PATH_FUNC)
		inspect_support_function(inspection, function);
}

/* The same for the types of some expressions. */
void
inspect_printing_all(Inspection *inspection, List *expressions)
{
	ListCell *cell;

	foreach(cell, expressions)
		inspect_printing(inspection, exprType(lfirst(cell)));
}

static bool
is_moment(Oid type)
{
	return type == DATEOID || type == TIMEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

/* Inspects what makes a value of this type from text that is not known before the run. */
void
inspect_reading(Inspection *inspection, Oid type)
{
	List *parts;
	Oid function;
	ListCell *cell;

	if (!OidIsValid(type))
		return;
	if (is_moment(type) || type == TIMETZOID)
		inspect_refuse(inspection,
					   psprintf("converts text to %s, which reads the clock if the text is 'now'",
								format_type_be(type)),
					   "Use to_date() or to_timestamp() with a format, or a column of that type.");
	inspect_type(inspection, type);
	if (get_typtype(type) == TYPTYPE_DOMAIN)
		inspect_domain(inspection, type);
	parts = parts_of(type);
	foreach(cell, parts)
		inspect_reading(inspection, lfirst_oid(cell));
	if (parts != NIL || type_is_rowtype(type))
		return;

	getTypeInputInfo(type, &function, &(Oid){InvalidOid});
	inspect_support_function(inspection, function);
}

/* Whether reading the text as a date or time, or as a value made of them, may use the clock. */
bool
text_may_mean_now(const char *text)
{
	static const char *const words[] = {"now", "today", "tomorrow", "yesterday"};
	char *plain = palloc(strlen(text) + 1);
	char *end = plain;

	for (; *text != '\0'; text++)
	{
		if (*text != '\\' && *text != '"')
			*end++ = (char) pg_ascii_tolower((unsigned char) *text);
	}
	*end = '\0';

	for (size_t i = 0; i < lengthof(words); i++)
	{
		if (strstr(plain, words[i]) != NULL)
			return true;
	}
	return false;
}

/* The number of the memoized function's argument, if the expression is a string and just that. */
static int
own_string_argument(const Inspection *inspection, Node *expression)
{
	Oid type = getBaseType(exprType(expression));

	while (IsA(expression, RelabelType))
		expression = (Node *) ((RelabelType *) expression)->arg;
	if ((type != TEXTOID && type != VARCHAROID) || inspection->current->caller != NULL ||
		!IsA(expression, Param) || ((Param *) expression)->paramkind != PARAM_EXTERN)
		return 0;
	return ((Param *) expression)->paramid;
}

/* Inspects a cast that goes through text. */
void
inspect_text_cast(Inspection *inspection, CoerceViaIO *cast)
{
	int argument = own_string_argument(inspection, (Node *) cast->arg);

	inspect_printing(inspection, exprType((Node *) cast->arg));
	if (argument != 0 && is_moment(cast->resulttype))
	{
		inspection->clock_arguments = bms_add_member(inspection->clock_arguments, argument);
		inspect_use_setting(inspection, "timezone_abbreviations");
	}
	else
		inspect_reading(inspection, cast->resulttype);
}

/* A body that is kept as text has its literals read again for every run. */
void
inspect_literal(Inspection *inspection, const Const *literal)
{
	const Body *body = inspection->current;
	Oid type = literal->consttype;

	if (!body->is_text || literal->constisnull)
		return;
	if (contains_type(type, TIMETZOID) ||
		(list_member_int(body->clock_literals, literal->location) &&
		 (contains_type(type, DATEOID) || contains_type(type, TIMEOID) ||
		  contains_type(type, TIMESTAMPOID) || contains_type(type, TIMESTAMPTZOID))))
		inspect_refuse(
			inspection,
			psprintf("reads the clock through a literal of type %s", format_type_be(type)),
			"Pass the time as an argument, rounded to as much as may be shared.");
	if (contains_type(type, TIMESTAMPTZOID))
		inspect_use_setting(inspection, "timezone_abbreviations");
	if (contains_type(type, MONEYOID))
		inspect_use_setting(inspection, "lc_monetary");

	/* These name objects that the query need not otherwise use. */
	if (contains_type(type, REGCLASSOID) || contains_type(type, REGTYPEOID) ||
		contains_type(type, REGPROCEDUREOID) || contains_type(type, REGOPERATOROID))
		inspect_watch(inspection, WATCH_ANYTHING, 0);
}

/*
 * Whether an array, range or domain has a part that cannot be relied on to hash.  A row type can
 * gain a field that has no hash function, and the hash function of "name" ignores collations.
 */
static bool
has_unreliable_hash(Oid type)
{
	List *parts = parts_of(getBaseType(type));

	return type_is_rowtype(type) || (parts != NIL && (getBaseType(linitial_oid(parts)) == NAMEOID ||
													  has_unreliable_hash(linitial_oid(parts))));
}

/* The hash function and operator family of a column, or NULL if rows cannot be told apart by it. */
TypeCacheEntry *
column_hashing(Form_pg_attribute column)
{
	TypeCacheEntry *type =
		lookup_type_cache(column->atttypid, TYPECACHE_HASH_PROC_FINFO | TYPECACHE_HASH_OPFAMILY);
	bool is_simple = type->typtype == TYPTYPE_BASE && !OidIsValid(type->typelem);

	if (compat_is_virtual(column) || (!is_simple && has_unreliable_hash(column->atttypid)))
		return NULL;
	return OidIsValid(type->hash_proc) ? type : NULL;
}
