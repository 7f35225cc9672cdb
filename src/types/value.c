/*
 * value.c
 *		Between PostgreSQL's datums and the bytes that a map stores.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/tupmacs.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/bytea.h"
#include "utils/float.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
#include "utils/xml.h"

#include "types/value.h"

/*
 * ---- Types, and calls to their functions ----
 *
 * Input functions and domain checks keep state between calls, which is not fit for two calls at
 * once, nor for use after an error.  Yet a check can run any SQL, partmap's included.  So a call
 * borrows that state: a nested call makes its own, and an error takes the borrowed one with it.
 */

struct TypeFunctions
{
	ValueType *type;
	MemoryContext context;
	MemoryContextCallback on_delete;
	Oid io_param;
	FmgrInfo input;
	FmgrInfo output;
	void *domain_cache;
};

static uint64 type_changes;

/* The type inside an array, a range or a domain, however deep. */
static Oid
innermost_type(Oid oid)
{
	for (;;)
	{
		Oid inner;

		oid = getBaseType(oid);
		inner = get_element_type(oid);
		if (!OidIsValid(inner))
			inner = get_multirange_range(oid);
		if (!OidIsValid(inner))
			inner = get_range_subtype(oid);
		if (!OidIsValid(inner))
			return oid;
		oid = inner;
	}
}

/* Whether the type's text form may depend on search_path or lc_monetary. */
static bool
prints_names(Oid oid)
{
	switch (oid)
	{
		case REGPROCOID:
		case REGPROCEDUREOID:
		case REGOPEROID:
		case REGOPERATOROID:
		case REGCLASSOID:
		case REGCOLLATIONOID:
		case REGTYPEOID:
		case REGROLEOID:
		case REGNAMESPACEOID:
		case REGCONFIGOID:
		case REGDICTIONARYOID:
		case MONEYOID:
			return true;
		default:
			return type_is_rowtype(oid);
	}
}

static TypeFunctions *
look_up_functions(Oid oid, MemoryContext context)
{
	TypeFunctions *functions = MemoryContextAllocZero(context, sizeof(TypeFunctions));
	Oid function;
	bool is_varlena;

	functions->context = context;
	getTypeInputInfo(oid, &function, &functions->io_param);
	fmgr_info_cxt(function, &functions->input, context);
	getTypeOutputInfo(oid, &function, &is_varlena);
	fmgr_info_cxt(function, &functions->output, context);
	return functions;
}

/* Reads the catalog, and chooses the form in which the type's values are stored. */
static ValueType
describe_type(Oid oid)
{
	ValueType type = {.oid = oid, .base_typmod = -1, .described_at = type_changes};
	Oid inner = innermost_type(oid);
	char delimiter;
	Oid io_param;
	Oid receive;

	type.base = getBaseTypeAndTypmod(oid, &type.base_typmod);
	get_type_io_data(type.base, IOFunc_receive, &type.len, &type.by_value, &type.align, &delimiter,
					 &io_param, &receive);
	type.has_receive = OidIsValid(receive);
	type.prints_names = prints_names(inner);

	if (type.base == TEXTOID || type.base == VARCHAROID || type.base == BPCHAROID)
		type.form = VALUE_TEXT;
	else if (type.base >= FirstUnpinnedObjectId || type.len < -1 ||
			 get_typtype(inner) != TYPTYPE_BASE)
		type.form = VALUE_PRINTED;
	else
		type.form = type.len == -1 ? VALUE_VARLENA : VALUE_FIXED;

	if (type.form != VALUE_PRINTED)
		type.builtin = type.base == oid ? look_up_functions(oid, TopMemoryContext)
										: value_type(type.base)->builtin;
	return type;
}

static void
on_type_change(Datum arg, int cache, uint32 hash)
{
	type_changes++;
}

/*
 * What is known of a type.  The result lasts as long as the backend, and is kept up to date by
 * each call.
 */
ValueType *
value_type(Oid oid)
{
	static HTAB *types;
	ValueType *type;

	if (types == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(ValueType)};

		types = hash_create("partmap types", 16, &control, HASH_ELEM | HASH_BLOBS);
		CacheRegisterSyscacheCallback(TYPEOID, on_type_change, 0);
	}
	type = hash_search(types, &oid, HASH_FIND, NULL);

	/* No DDL changes what is known here, but a dropped type's OID can pass to another. */
	if (type == NULL || (oid >= FirstUnpinnedObjectId && type->described_at != type_changes))
	{
		ValueType described = describe_type(oid);

		type = hash_search(types, &oid, HASH_ENTER, NULL);
		*type = described;
	}
	return type;
}

static void
forget_functions(void *arg)
{
	TypeFunctions *functions = arg;

	if (functions->type->spare == functions)
		functions->type->spare = NULL;
}

/* Takes the type's spare functions, or looks up more.  An error frees what was borrowed. */
static TypeFunctions *
borrow_functions(ValueType *type)
{
	TypeFunctions *functions = type->spare;

	if (functions != NULL)
	{
		type->spare = NULL;
		MemoryContextSetParent(functions->context, CurrentMemoryContext);
		return functions;
	}
	functions =
		look_up_functions(type->base, AllocSetContextCreate(CurrentMemoryContext, "partmap type",
															ALLOCSET_SMALL_SIZES));
	functions->type = type;
	functions->on_delete = (MemoryContextCallback){.func = forget_functions, .arg = functions};
	MemoryContextRegisterResetCallback(functions->context, &functions->on_delete);
	return functions;
}

/* Keeps them for the next call in this transaction. */
static void
return_functions(TypeFunctions *functions)
{
	if (functions->type->spare != NULL)
	{
		MemoryContextDelete(functions->context);
		return;
	}
	MemoryContextSetParent(functions->context, TopTransactionContext);
	functions->type->spare = functions;
}

/* Parses text as the base type, under the session's settings.  Raises the type's own errors. */
Datum
type_input(ValueType *type, char *text, int32 typmod)
{
	TypeFunctions *functions = type->builtin;
	Datum datum;

	if (functions != NULL)
		return InputFunctionCall(&functions->input, text, functions->io_param, typmod);
	functions = borrow_functions(type);
	datum = InputFunctionCall(&functions->input, text, functions->io_param, typmod);
	return_functions(functions);
	return datum;
}

/* Prints a datum under the session's settings, in the current memory context. */
char *
type_output(ValueType *type, Datum datum)
{
	TypeFunctions *functions = type->builtin;
	char *text;

	if (functions != NULL)
		return OutputFunctionCall(&functions->output, datum);
	functions = borrow_functions(type);
	text = OutputFunctionCall(&functions->output, datum);
	return_functions(functions);
	return text;
}

/* Raises an error if the datum breaks a constraint of the domain.  The checks may run any SQL. */
void
type_check_domain(ValueType *type, Datum datum)
{
	TypeFunctions *functions;

	/* domain_check() insists on a binary input function, though it does not call it. */
	if (!type->has_receive)
	{
		(void) OidInputFunctionCall(F_DOMAIN_IN, type_output(type, datum), type->oid, -1);
		return;
	}
	functions = borrow_functions(type);
	domain_check(datum, false, type->oid, &functions->domain_cache, functions->context);
	return_functions(functions);
}

/*
 * ---- Encoding and decoding ----
 *
 * Built-in types are stored raw: no DDL can change what their bytes mean.  Any other type could
 * be altered while its values sit in a map, so it is stored as text, and checked again by its
 * input function when read.  Text forms are made and read under fixed settings, so that every
 * session gets back exactly what was stored.
 */

/* Fits most values at the first try, and is one of the allocator's own sizes. */
#define FIRST_BUFFER_BYTES 256

/* How many times larger than its converted form a datum may be before it is refused unseen. */
#define MAX_SHRINKAGE 16

/* Sets a setting until unpin_settings(), or an error.  *level starts as 0. */
static void
pin_setting(int *level, const char *name, const char *value)
{
	if (*level == 0)
		*level = NewGUCNestLevel();
	(void) set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
							 false);
}

static void
unpin_settings(int level)
{
	if (level != 0)
		AtEOXact_GUC(true, level);
}

static void
pin_exact_floats(int *level)
{
	if (extra_float_digits <= 0)
		pin_setting(level, "extra_float_digits", "1");
}

/* Fixes the settings that prints_names() is about, until unpin_settings(). */
static void
pin_names(int *level, const char *search_path)
{
	pin_setting(level, "search_path", search_path);
	if (quote_all_identifiers)
		pin_setting(level, "quote_all_identifiers", "off");
	if (strcmp(GetConfigOption("lc_monetary", false, false), "C") != 0)
		pin_setting(level, "lc_monetary", "C");
}

/* A datum's text form, the same whatever the session's settings, but for its time zone. */
char *
value_print(ValueType *type, Datum datum, bool in_utc)
{
	int level = 0;
	char *printed;

	if (DateStyle != USE_ISO_DATES)
		pin_setting(&level, "DateStyle", "ISO");
	if (IntervalStyle != INTSTYLE_POSTGRES)
		pin_setting(&level, "IntervalStyle", "postgres");
	pin_exact_floats(&level);
	if (bytea_output != BYTEA_OUTPUT_HEX)
		pin_setting(&level, "bytea_output", "hex");
	if (type->prints_names)
		pin_names(&level, "pg_catalog, pg_temp");
	if (in_utc)
		pin_setting(&level, "TimeZone", "UTC");

	printed = type_output(type, datum);
	unpin_settings(level);
	return printed;
}

/* Reads what value_print() wrote, perhaps with names or money.  The caller checks a domain. */
static Datum
parse_printed(ValueType *type, char *printed, int32 typmod, bool with_names)
{
	int level = 0;
	Datum datum;

	if (IntervalStyle == INTSTYLE_SQL_STANDARD)
		pin_setting(&level, "IntervalStyle", "postgres");
	if (!Array_nulls)
		pin_setting(&level, "array_nulls", "on");
	if (xmloption != XMLOPTION_CONTENT)
		pin_setting(&level, "xmloption", "content");
	if (with_names && type->prints_names)
	{
		/* The session's own path stays behind ours, for the checks of domains inside a row. */
		const char *own = namespace_search_path;

		own += strspn(own, " \t\n\r\f");
		pin_names(&level, psprintf("pg_catalog, %s%spg_temp", own, own[0] != '\0' ? ", " : ""));
	}

	datum = type_input(type, printed, typmod);
	unpin_settings(level);
	return datum;
}

/* The datum, once it has passed the constraints of the type, if that is a domain. */
static Datum
checked(ValueType *type, Datum datum)
{
	if (unlikely(type->oid != type->base))
		type_check_domain(type, datum);
	return datum;
}

/* Whether a datum of one type is, as it is, a datum of the other's base type. */
static inline bool
same_bytes(const ValueType *one, const ValueType *other)
{
	return one->base == other->base || (one->form == VALUE_TEXT && other->form == VALUE_TEXT);
}

/* Turns a datum into another type: as it is where that will do, and otherwise by its text form. */
static Datum
convert(ValueType *source, Datum datum, ValueType *target, int32 typmod)
{
	if (typmod < 0)
		typmod = target->base_typmod;

	if (typmod < 0 && same_bytes(source, target))
		return checked(target, datum);

	/* Text is what somebody typed, so it is read under that session's settings. */
	if (source->form == VALUE_TEXT)
		datum = type_input(target, TextDatumGetCString(datum), typmod);
	else
		datum =
			parse_printed(target, value_print(source, datum, false), typmod, source->prints_names);
	return checked(target, datum);
}

/* A size that the stored form of a variable-length datum of this size is taken to reach. */
Size
value_size_at_least(const ValueColumn *column, ValueType *source, Size size, bool *exact)
{
	const ValueType *type = column->type;

	*exact = column->typmod < 0 && type->base_typmod < 0 && type->form != VALUE_PRINTED &&
			 same_bytes(source, type);
	return *exact ? size : size / MAX_SHRINKAGE;
}

/* The stored form of a datum that already is a valid value of the type. */
Bytes
value_to_bytes(ValueType *type, Datum datum)
{
	char *data;

	switch (type->form)
	{
		case VALUE_TEXT:
		case VALUE_VARLENA:
			data = DatumGetPointer(datum);
			if (unlikely(!value_is_plain(datum)))
				data = (char *) PG_DETOAST_DATUM_PACKED(datum);
			return (Bytes){VARDATA_ANY(data), VARSIZE_ANY_EXHDR(data)};
		case VALUE_FIXED:
			if (!type->by_value)
				return (Bytes){DatumGetPointer(datum), type->len};
			data = palloc(sizeof(Datum));
			store_att_byval(data, datum, type->len);
			return (Bytes){data, type->len};
		default:
			data = value_print(type, datum, false);
			return (Bytes){data, strlen(data)};
	}
}

/* The stored form of a datum of any type, after the column's modifier and domain checks. */
Bytes
value_encode(const ValueColumn *column, ValueType *source, Datum datum)
{
	ValueType *type = column->type;

	return value_to_bytes(type, convert(source, datum, type, column->typmod));
}

/* Prepares a string for a value to be read into, with room for a length word before it. */
void
value_buffer_init(StringInfo buffer)
{
	*buffer = (StringInfoData){
		.data = palloc(FIRST_BUFFER_BYTES), .len = VARHDRSZ, .maxlen = FIRST_BUFFER_BYTES};
}

/* The value in the buffer, terminated in place. */
static char *
buffer_string(StringInfo buffer)
{
	buffer->data[buffer->len] = '\0';
	return buffer->data + VARHDRSZ;
}

static void
explain_parse_error(void *arg)
{
	errcontext("reading a value from a map (if its type was altered, clear the map)");
}

/* Reads a value that is stored in its text form. */
static pg_noinline Datum
parse_stored(ValueType *type, StringInfo buffer)
{
	ErrorContextCallback context = {.previous = error_context_stack,
									.callback = explain_parse_error};
	Datum datum;

	error_context_stack = &context;
	datum = parse_printed(type, buffer_string(buffer), -1, true);
	error_context_stack = context.previous;
	return datum;
}

/* This may run SQL that alters the map, so callers read its column once, beforehand. */
static inline Datum
decode(ValueType *type, StringInfo buffer)
{
	switch (type->form)
	{
		case VALUE_TEXT:
		case VALUE_VARLENA:
			SET_VARSIZE(buffer->data, buffer->len);
			return PointerGetDatum(buffer->data);
		case VALUE_FIXED:
			memmove(buffer->data, buffer->data + VARHDRSZ, type->len);
			return fetch_att(buffer->data, type->by_value, type->len);
		default:
			return parse_stored(type, buffer);
	}
}

/* The value as the column's own type. */
Datum
value_decode(const ValueColumn *column, StringInfo buffer)
{
	return decode(column->type, buffer);
}

/* A stored value as a datum of another type.  Raises that type's error if it is no such value. */
Datum
value_decode_as(const ValueColumn *column, StringInfo buffer, ValueType *target)
{
	ValueType *type = column->type;

	if (target == type)
		return decode(type, buffer);
	if (target->form == VALUE_TEXT)
	{
		Datum printed = PointerGetDatum(value_decode_text(column, buffer));

		return convert(value_type(TEXTOID), printed, target, -1);
	}

	/* Stored text came from another session, or from value_print(). */
	if (type->form == VALUE_TEXT)
		return checked(target,
					   parse_printed(target, buffer_string(buffer), target->base_typmod, true));
	return convert(type, decode(type, buffer), target, -1);
}

/* A stored value as this session would print it, but with every digit of a float. */
static pg_noinline text *
print_for_session(ValueType *type, StringInfo buffer)
{
	Datum datum = decode(type, buffer);
	int level = 0;
	char *printed;

	pin_exact_floats(&level);
	printed = type_output(type, datum);
	unpin_settings(level);
	return cstring_to_text(printed);
}

/* The value as this session would print it, but with no float rounded. */
text *
value_decode_text(const ValueColumn *column, StringInfo buffer)
{
	if (unlikely(column->type->form != VALUE_TEXT))
		return print_for_session(column->type, buffer);
	SET_VARSIZE(buffer->data, buffer->len);
	return (text *) buffer->data;
}
