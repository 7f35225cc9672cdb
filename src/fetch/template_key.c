/*
 * template_key.c
 *		Makes the key that a template gives for a row.
 *
 * Every writer must arrive at the same key, so no setting of its own has a say in it.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"
#include "utils/rel.h"
#include "utils/varlena.h"

#include "fetch/template.h"
#include "fetch/template_key.h"
#include "store/store.h"
#include "types/value.h"

typedef struct Part
{
	TemplateSpan span;
	AttrNumber column; /* invalid if the span is text */
	ValueType *type;
} Part;

static __attribute__((noreturn)) void
refuse(const char *template, const char *detail)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("invalid key template: \"%s\"", template), errdetail("%s", detail),
			errhint("Write it like 'user:{id}', and double a brace that is part of the key."));
}

/* A name is taken as it stands, or else as SQL would read it. */
static AttrNumber
find_column(Relation table, const char *name)
{
	int column = attnameAttNum(table, name, false);
	List *names;
	char generated;

	if (column == InvalidAttrNumber && SplitIdentifierString(pstrdup(name), ',', &names) &&
		list_length(names) == 1)
		column = attnameAttNum(table, linitial(names), false);
	if (column == InvalidAttrNumber)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
				errmsg("column \"%s\" of relation \"%s\" does not exist", name,
					   RelationGetRelationName(table)),
				errhint("Create the trigger again, with a template that suits the table."));

	generated = TupleDescAttr(RelationGetDescr(table), column - 1)->attgenerated;
	if (generated != '\0' && generated != ATTRIBUTE_GENERATED_STORED)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("a key template cannot use the virtual column \"%s\"", name),
				errdetail("Triggers do not see the values of virtual columns."),
				errhint("Make it a stored column, or use the columns that it is computed from."));
	return (AttrNumber) column;
}

/*
 * The parts of a template for one table, in the current memory context.  Raises an error if the
 * template is malformed, or names a column that is missing or virtual.
 */
List *
template_bind(const char *template, Relation table)
{
	const char *rest = pstrdup(template);
	List *parts = NIL;
	TemplateSpan span;
	TemplateToken token;

	while ((token = template_next(&rest, &span)) == TEMPLATE_TEXT || token == TEMPLATE_COLUMN)
	{
		Part *part = palloc(sizeof(Part));

		*part = (Part){.span = span};
		if (token == TEMPLATE_COLUMN)
		{
			part->column = find_column(table, pnstrdup(span.data, span.len));
			part->type = value_type(attnumTypeId(table, part->column));
		}
		parts = lappend(parts, part);
	}

	if (token == TEMPLATE_UNCLOSED)
		refuse(template, "A \"{\" has no matching \"}\".");
	if (token == TEMPLATE_UNOPENED)
		refuse(template, "A \"}\" has no matching \"{\".");
	if (token == TEMPLATE_UNNAMED)
		refuse(template, "A pair of braces names no column.");
	if (parts == NIL)
		refuse(template, "It is empty.");
	return parts;
}

/* Setting the time zone costs more than the rest of the trigger, so the usual keys do without. */
static bool
may_print_time_zone(const ValueType *type)
{
	return type->base != INT2OID && type->base != INT4OID && type->base != INT8OID &&
		   type->base != NUMERICOID && type->base != UUIDOID && type->base != DATEOID;
}

static bool
append(StringInfo key, const char *data, Size len)
{
	if (key->len + len > STORE_MAX_KEY)
		return false;
	appendBinaryStringInfo(key, data, (int) len);
	return true;
}

/* Whether a value is known to be too long without unpacking it. */
static bool
exceeds_any_key(const ValueType *type, Datum datum)
{
	return (type->base == TEXTOID || type->base == VARCHAROID || type->base == BYTEAOID) &&
		   toast_raw_datum_size(datum) - VARHDRSZ > STORE_MAX_KEY;
}

static bool
append_column(StringInfo key, ValueType *type, Datum datum)
{
	Bytes bytes;

	if (exceeds_any_key(type, datum))
		return false;
	if (type->form != VALUE_TEXT)
	{
		const char *printed = value_print(type, datum, may_print_time_zone(type));

		return append(key, printed, strlen(printed));
	}
	bytes = value_to_bytes(type, datum);

	/* The padding is gone once such a column has been passed to pm_fetch(). */
	if (type->base == BPCHAROID)
		bytes.len = bpchartruelen(unconstify(char *, bytes.data), (int) bytes.len);
	return append(key, bytes.data, bytes.len);
}

/*
 * Writes a row's key into an empty buffer.  Returns false if the key is empty or too long, so that
 * no item can have it.
 */
bool
template_key(const List *parts, Relation table, HeapTuple row, StringInfo key)
{
	ListCell *cell;

	foreach(cell, parts)
	{
		const Part *part = lfirst(cell);
		bool is_null;
		Datum datum;

		if (part->column == InvalidAttrNumber)
		{
			if (!append(key, part->span.data, part->span.len))
				return false;
			continue;
		}
		datum = heap_getattr(row, part->column, RelationGetDescr(table), &is_null);
		if (!is_null && !append_column(key, part->type, datum))
			return false;
	}
	return key->len > 0;
}
