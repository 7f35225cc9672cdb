/*
 * declarations.c
 *		Tells whether a compiled function in PL/pgSQL still has the types that its text asks for.
 *
 * A backend looks a variable's type up once.  It keeps that if the column of a %TYPE is altered, or
 * if the name comes to mean another type.  What such a function returns must not reach connections
 * that have compiled it since.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "compat.h"
#include "results/declarations.h"
#include "results/environment.h"

/* The table of a column's dotted name, or InvalidOid.  It raises no error. */
static Oid
table_of(List *name)
{
	int parts = list_length(name);

	if (parts < 3)
		return parts == 2 ? RelnameGetRelid(linitial(name)) : InvalidOid;
	return get_relname_relid(list_nth(name, parts - 2),
							 get_namespace_oid(list_nth(name, parts - 3), true));
}

/* NULL if the datum is no variable of this name. */
static const PLpgSQL_variable *
variable_named(const PLpgSQL_datum *datum, const char *name)
{
	const PLpgSQL_variable *variable = (PLpgSQL_variable *) datum;

	return (datum->dtype == PLPGSQL_DTYPE_VAR || datum->dtype == PLPGSQL_DTYPE_REC) &&
				   strcmp(variable->refname, name) == 0
			   ? variable
			   : NULL;
}

static bool
has_type(const PLpgSQL_variable *variable, Oid type, int32 typmod)
{
	const PLpgSQL_type *declared =
		variable->dtype == PLPGSQL_DTYPE_VAR ? ((PLpgSQL_var *) variable)->datatype : NULL;

	if (declared == NULL)
		return ((PLpgSQL_rec *) variable)->rectypeid == type;
	return declared->atttypmod == typmod &&
		   (declared->typoid == type || declared->typoid == get_array_type(type));
}

/* Whether a variable of this name has the type of the column, if there are such. */
static bool
column_agrees(const PLpgSQL_function *function, const char *variable_name, List *column_name)
{
	Oid table = table_of(column_name);
	AttrNumber column = OidIsValid(table) ? get_attnum(table, llast(column_name)) : 0;
	bool differs = false;
	Oid type;
	int32 typmod;

	if (column == InvalidAttrNumber)
		return true;
	get_atttypetypmodcoll(table, column, &type, &typmod, &(Oid){InvalidOid});
	for (int i = 0; i < function->ndatums; i++)
	{
		const PLpgSQL_variable *variable = variable_named(function->datums[i], variable_name);

		if (variable == NULL)
			continue;
		if (has_type(variable, type, typmod))
			return true;
		differs = true;
	}
	return !differs;
}

/* Tenants' schemas often have tables that are alike, and then either's row type will do. */
static bool
have_same_columns(Oid one, Oid other)
{
	TupleDesc ones;
	TupleDesc others;
	bool same;

	if (get_typtype(one) != TYPTYPE_COMPOSITE || get_typtype(other) != TYPTYPE_COMPOSITE)
		return false;
	ones = lookup_rowtype_tupdesc_copy(one, -1);
	others = lookup_rowtype_tupdesc_copy(other, -1);
	same = ones->natts == others->natts;
	for (int i = 0; same && i < ones->natts; i++)
	{
		Form_pg_attribute a = TupleDescAttr(ones, i);
		Form_pg_attribute b = TupleDescAttr(others, i);

		same = a->atttypid == b->atttypid && a->atttypmod == b->atttypmod &&
			   a->attcollation == b->attcollation &&
			   strcmp(NameStr(a->attname), NameStr(b->attname)) == 0;
	}
	return same;
}

/* Whether the word after a variable's name, if it is that of its type, still means that type. */
static bool
name_agrees(const PLpgSQL_function *function, const char *variable_name, const char *word)
{
	for (int i = 0; i < function->ndatums; i++)
	{
		const PLpgSQL_variable *variable = variable_named(function->datums[i], variable_name);
		Oid type;
		HeapTuple tuple;

		if (variable == NULL)
			continue;
		type = variable->dtype == PLPGSQL_DTYPE_VAR ? ((PLpgSQL_var *) variable)->datatype->typoid
													: ((PLpgSQL_rec *) variable)->rectypeid;
		type = type_is_array(type) ? get_element_type(type) : type;
		tuple = SearchSysCacheCopy1(TYPEOID, ObjectIdGetDatum(type));
		if (HeapTupleIsValid(tuple) &&
			strcmp(NameStr(((Form_pg_type) GETSTRUCT(tuple))->typname), word) == 0 &&
			TypenameGetTypid(word) != type && !have_same_columns(type, TypenameGetTypid(word)))
			return false;
	}
	return true;
}

static bool
begins_word(char first)
{
	return isalpha((unsigned char) first) || IS_HIGHBIT_SET(first) || first == '_' || first == '"';
}

/* Looks at each "variable [CONSTANT] dotted.name[%TYPE]" of the text. */
static bool
all_agree(const PLpgSQL_function *function, const char *text)
{
	core_yy_extra_type extra;
	core_yyscan_t scanner = scanner_init(text, &extra, &ScanKeywords, ScanKeywordTokens);
	core_YYSTYPE value;
	int location;
	const char *variable = "";
	List *name = NIL;
	char before = 0;
	bool all = true;

	compat_silence_scanner(&extra);
	for (; all && core_yylex(&value, &location, scanner) != 0; before = text[location])
	{
		if (!begins_word(text[location]))
			continue;
		if (before == '%' && strcmp(value.str, "type") == 0)
			all = column_agrees(function, variable, name);
		if (before == '.')
		{
			name = lappend(name, value.str);
			continue;
		}
		if (name != NIL && strcmp(llast(name), "constant") != 0)
			variable = llast(name);
		name = list_make1(value.str);
		all = all && name_agrees(function, variable, value.str);
	}
	scanner_finish(scanner);
	return all;
}

/* Says what may be out of date, or returns NULL.  Leaves garbage in the current memory context. */
const char *
declarations_find_doubt(const PLpgSQL_function *function)
{
	HeapTuple tuple = SearchSysCacheCopy1(PROCOID, ObjectIdGetDatum(function->fn_oid));
	const char *source;

	if (!HeapTupleIsValid(tuple))
		return "a function that has been dropped";
	source =
		TextDatumGetCString(SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_prosrc, &(bool){false}));
	if (environment_doubts_strings(source))
		return DOUBTFUL_STRING;
	return all_agree(function, source)
			   ? NULL
			   : "a variable whose type has changed since this connection compiled it";
}
