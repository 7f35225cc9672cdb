/*
 * wrapper.c
 *		Cached functions in the catalog.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/namespace.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_language.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_ts_config.h"
#include "catalog/pg_ts_dict.h"
#include "catalog/pg_type.h"
#include "commands/proclang.h"
#include "funcapi.h"
#include "parser/parse_func.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/regproc.h"
#include "utils/rel.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "compat.h"
#include "catalog/definition.h"
#include "memo/wrapper.h"

/* The words of a body, of which these are at the even positions. */
typedef struct BodyText
{
	List *function;
	List *map;
	char *label;
	int64 clock;
} BodyText;

/* The names of the input arguments, of which some may be NULL.  Returns 0 if none has a name. */
int
function_argument_names(HeapTuple function, char ***names)
{
	bool no_names;
	bool no_modes;
	Datum all_names = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proargnames, &no_names);
	Datum modes = SysCacheGetAttr(PROCOID, function, Anum_pg_proc_proargmodes, &no_modes);

	return get_func_input_arg_names(no_names ? 0 : all_names, no_modes ? 0 : modes, names);
}

/* A function's name with its schema, quoted for SQL. */
char *
qualified_function_name(Oid function)
{
	char *name = get_func_name(function);

	if (name == NULL)
		elog(ERROR, "cache lookup failed for function %u", function);
	return quote_qualified_identifier(get_namespace_name(get_func_namespace(function)), name);
}

/* The same for a relation. */
char *
qualified_relation_name(Oid relation)
{
	char *name = get_rel_name(relation);

	if (name == NULL)
		elog(ERROR, "cache lookup failed for relation %u", relation);
	return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)), name);
}

/* The body that the wrapper is to have, with the names that its function and its map have now. */
char *
wrapper_body(const Wrapper *wrapper)
{
	return psprintf("%s IN %s AS %s%s", qualified_function_name(wrapper->function),
					qualified_relation_name(wrapper->map), quote_identifier(wrapper->label),
					wrapper->clock > 0 ? psprintf(" CLOCK " INT64_FORMAT, wrapper->clock) : "");
}

static HeapTuple
copy_function(Oid function)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function));

	if (!HeapTupleIsValid(tuple))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
				errmsg("function with OID %u does not exist", function));
	return tuple;
}

/* For a column of type text or pg_node_tree.  NULL for NULL. */
static char *
text_of(HeapTuple function, AttrNumber column)
{
	bool is_null;
	Datum value = SysCacheGetAttr(PROCOID, function, column, &is_null);

	return is_null ? NULL : TextDatumGetCString(value);
}

static __attribute__((noreturn)) void
refuse_wrapper(Oid oid, const char *detail)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
			errmsg("%s is not a valid cached function", format_procedure(oid)),
			errdetail("%s", detail), errhint("Make cached functions with pm_memoize."));
}

/* Splits at the spaces outside double quotes. */
static List *
split_words(char *text)
{
	List *words = list_make1(text);
	bool quoted = false;

	for (; *text != '\0'; text++)
	{
		quoted ^= *text == '"';
		if (*text == ' ' && !quoted)
		{
			*text = '\0';
			words = lappend(words, text + 1);
		}
	}
	return words;
}

/* A name of exactly so many parts, as String nodes, or NIL. */
static List *
split_name(char *word, int parts)
{
	List *names;
	ListCell *cell;

	if (!SplitIdentifierString(word, '.', &names) || list_length(names) != parts)
		return NIL;
	foreach(cell, names)
		lfirst(cell) = makeString(lfirst(cell));
	return names;
}

static BodyText
parse_body(HeapTuple wrapper)
{
	List *words = split_words(text_of(wrapper, Anum_pg_proc_prosrc));
	bool has_clock = list_length(words) == 7 && strcmp(list_nth(words, 5), "CLOCK") == 0;

	if ((list_length(words) == 5 || has_clock) && strcmp(lsecond(words), "IN") == 0 &&
		strcmp(lfourth(words), "AS") == 0)
	{
		List *function = split_name(linitial(words), 2);
		List *map = split_name(lthird(words), 2);
		List *label = split_name(list_nth(words, 4), 1);

		if (function != NIL && map != NIL && label != NIL)
			return (BodyText){function, map, strVal(linitial(label)),
							  has_clock ? pg_strtoint64(llast(words)) : 0};
	}
	refuse_wrapper(((Form_pg_proc) GETSTRUCT(wrapper))->oid,
				   "Its body must read \"schema.function IN schema.map AS label\".");
}

/* Copies of the rows of pg_depend for what an object depends on, or for what depends on it. */
static List *
find_dependencies(Oid class, Oid object, bool dependents)
{
	Relation catalog = table_open(DependRelationId, AccessShareLock);
	List *rows = NIL;
	ScanKeyData keys[2];
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&keys[0], dependents ? Anum_pg_depend_refclassid : Anum_pg_depend_classid,
				BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(class));
	ScanKeyInit(&keys[1], dependents ? Anum_pg_depend_refobjid : Anum_pg_depend_objid,
				BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(object));
	scan = systable_beginscan(catalog, dependents ? DependReferenceIndexId : DependDependerIndexId,
							  true, NULL, lengthof(keys), keys);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
		rows = lappend(rows, GETSTRUCT(heap_copytuple(tuple)));
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return rows;
}

/* False if the function is gone, or is no wrapper. */
static bool
try_read(Oid oid, Wrapper *wrapper)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(oid));
	BodyText body;
	ListCell *cell;

	*wrapper = (Wrapper){.oid = oid};
	if (!HeapTupleIsValid(tuple) ||
		((Form_pg_proc) GETSTRUCT(tuple))->prolang != get_language_oid(WRAPPER_LANGUAGE, true))
		return false;
	foreach(cell, find_dependencies(ProcedureRelationId, oid, false))
	{
		Form_pg_depend link = lfirst(cell);

		if (link->refclassid == ProcedureRelationId &&
			link->refobjid != ((Form_pg_proc) GETSTRUCT(tuple))->prosupport)
			wrapper->function = link->refobjid;
		else if (link->refclassid == RelationRelationId)
			wrapper->map = link->refobjid;
	}
	body = parse_body(tuple);
	wrapper->label = body.label;
	wrapper->clock = body.clock;
	return OidIsValid(wrapper->function) && OidIsValid(wrapper->map);
}

/* Raises an error if the function is no wrapper. */
Wrapper
wrapper_read(Oid oid)
{
	Wrapper wrapper;

	if (!try_read(oid, &wrapper))
		refuse_wrapper(oid, "It is not linked to a function and a map.");
	return wrapper;
}

/* The function that a wrapper caches, or InvalidOid if this is no wrapper. */
Oid
wrapper_unwrap(Oid function)
{
	Wrapper wrapper;

	return function >= FirstNormalObjectId && try_read(function, &wrapper) ? wrapper.function
																		   : InvalidOid;
}

/* The Wrappers of this database. */
List *
wrapper_list_all(void)
{
	List *wrappers = NIL;
	ListCell *cell;

	foreach(cell,
			find_dependencies(LanguageRelationId, get_language_oid(WRAPPER_LANGUAGE, true), true))
	{
		Form_pg_depend use = lfirst(cell);
		Wrapper *wrapper = palloc(sizeof(Wrapper));

		if (use->classid == ProcedureRelationId && try_read(use->objid, wrapper))
			wrappers = lappend(wrappers, wrapper);
	}
	return wrappers;
}

static bool
same_column(HeapTuple a, HeapTuple b, AttrNumber column)
{
	bool a_is_null;
	bool b_is_null;
	Datum a_value = SysCacheGetAttr(PROCOID, a, column, &a_is_null);
	Datum b_value = SysCacheGetAttr(PROCOID, b, column, &b_is_null);

	return a_is_null || b_is_null ? a_is_null == b_is_null
								  : datum_image_eq(a_value, b_value, false, -1);
}

/* Arguments and results are passed on as they are.  Nothing can alter these parts of a function. */
static bool
same_signature(HeapTuple wrapper, HeapTuple function)
{
	Form_pg_proc a = (Form_pg_proc) GETSTRUCT(wrapper);
	Form_pg_proc b = (Form_pg_proc) GETSTRUCT(function);

	return a->prokind == PROKIND_FUNCTION && b->prokind == PROKIND_FUNCTION &&
		   a->prorettype == b->prorettype && a->proretset == b->proretset &&
		   (a->prorettype != RECORDOID ||
			(same_column(wrapper, function, Anum_pg_proc_proallargtypes) &&
			 same_column(wrapper, function, Anum_pg_proc_proargmodes)));
}

static bool
has_pseudo_type(Form_pg_proc form)
{
	for (int i = 0; i < form->pronargs; i++)
	{
		if (get_typtype(form->proargtypes.values[i]) == TYPTYPE_PSEUDO)
			return true;
	}
	return get_typtype(form->prorettype) == TYPTYPE_PSEUDO && form->prorettype != RECORDOID &&
		   form->prorettype != VOIDOID;
}

/*
 * The links are the wrapper's only dependencies on a function or a relation.  Its types and
 * defaults need none, as they are those of its function, and one would outlast a default.
 */
static void
record_links(const Wrapper *wrapper)
{
	const ObjectAddress self = {ProcedureRelationId, wrapper->oid, 0};
	const ObjectAddress links[] = {{ProcedureRelationId, wrapper->function, 0},
								   {RelationRelationId, wrapper->map, 0}};
	const Oid classes[] = {ProcedureRelationId,   RelationRelationId,  TypeRelationId,
						   OperatorRelationId,    CollationRelationId, TSConfigRelationId,
						   TSDictionaryRelationId};

	for (size_t i = 0; i < lengthof(classes); i++)
		deleteDependencyRecordsForClass(self.classId, self.objectId, classes[i], DEPENDENCY_NORMAL);
	recordMultipleDependencies(&self, links, lengthof(links), DEPENDENCY_NORMAL);
}

/*
 * Checks a wrapper that has just been created or replaced, and links it to its function and its
 * map, which the current user must own.  Their links also put the three in order in a dump.
 */
void
wrapper_validate(Oid oid)
{
	HeapTuple tuple = copy_function(oid);
	Form_pg_proc form = (Form_pg_proc) GETSTRUCT(tuple);
	BodyText body = parse_body(tuple);
	Wrapper wrapper = {.oid = oid, .label = body.label, .clock = body.clock};

	if (!compat_owns_function(oid, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FUNCTION, NameStr(form->proname));
	wrapper.function =
		LookupFuncName(body.function, form->pronargs, form->proargtypes.values, false);
	wrapper.map = RangeVarGetRelid(makeRangeVarFromNameList(body.map), AccessShareLock, false);
	if (!compat_owns_function(wrapper.function, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FUNCTION, get_func_name(wrapper.function));
	if (!compat_owns_relation(wrapper.map, GetUserId()))
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_FOREIGN_TABLE, get_rel_name(wrapper.map));
	if (!definition_is_map(wrapper.map))
		refuse_wrapper(oid, "The relation that it names is not a map.");
	if (wrapper.function == oid || has_pseudo_type(form) ||
		!same_signature(tuple, copy_function(wrapper.function)))
		refuse_wrapper(oid,
					   "It must have the concrete arguments and the result of another function.");
	record_links(&wrapper);
	wrapper_follow(&wrapper);
}

static Node *
defaults_of(HeapTuple function)
{
	char *text = text_of(function, Anum_pg_proc_proargdefaults);

	return text != NULL ? stringToNode(text) : NULL;
}

/*
 * Brings a wrapper up to date with the names of its function and its map, with the function's
 * volatility, and with the names, modes and defaults of its arguments.  Whoever changed those need
 * not own the wrapper, so this writes to the catalog directly.
 */
void
wrapper_follow(const Wrapper *wrapper)
{
	const AttrNumber copied[] = {Anum_pg_proc_proargnames,     Anum_pg_proc_proargmodes,
								 Anum_pg_proc_proallargtypes,  Anum_pg_proc_provariadic,
								 Anum_pg_proc_pronargdefaults, Anum_pg_proc_proargdefaults,
								 Anum_pg_proc_provolatile};
	HeapTuple tuple = copy_function(wrapper->oid);
	HeapTuple function = copy_function(wrapper->function);
	bool same_defaults = equal(defaults_of(tuple), defaults_of(function));
	char *body = wrapper_body(wrapper);
	Datum values[Natts_pg_proc] = {[Anum_pg_proc_prosrc - 1] = CStringGetTextDatum(body)};
	bool replace[Natts_pg_proc] = {[Anum_pg_proc_prosrc - 1] = true};
	bool nulls[Natts_pg_proc] = {0};
	Relation catalog;

	if (same_defaults && func_volatile(wrapper->oid) == func_volatile(wrapper->function) &&
		same_column(tuple, function, Anum_pg_proc_proargnames) &&
		same_column(tuple, function, Anum_pg_proc_proargmodes) &&
		strcmp(body, text_of(tuple, Anum_pg_proc_prosrc)) == 0)
		return;
	for (size_t i = 0; i < lengthof(copied); i++)
	{
		values[copied[i] - 1] =
			SysCacheGetAttr(PROCOID, function, copied[i], &nulls[copied[i] - 1]);
		replace[copied[i] - 1] = true;
	}

	catalog = table_open(ProcedureRelationId, RowExclusiveLock);
	CatalogTupleUpdate(catalog, &tuple->t_self,
					   heap_modify_tuple(tuple, RelationGetDescr(catalog), values, nulls, replace));
	table_close(catalog, RowExclusiveLock);
	CommandCounterIncrement();
}
