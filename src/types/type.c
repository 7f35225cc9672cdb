/*
 * type.c
 *		What is known of the types of values, and calls to their functions.
 *
 * Input functions and domain checks keep state between calls, which is not fit for two calls at
 * once, nor for use after an error.  Yet a check can run any SQL, partmap's included.  So a call
 * borrows that state: a nested call makes its own, and an error takes the borrowed one with it.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_type.h"
#include "fmgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "types/type.h"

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
