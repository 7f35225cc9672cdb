/*
 * arguments.c
 *		Reads the arguments that many of the SQL functions share.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "utils/timestamp.h"

#include "map/arguments.h"
#include "types/interval.h"

/* Raises the error for a required argument of this name that is NULL. */
pg_noinline void
argument_is_null(const char *name)
{
	ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be null", name),
			strcmp(name, "value") == 0 ? errhint("To remove an item, delete it.") : 0);
}

/* A TOASTed key is measured before it is unpacked. */
pg_noinline bool
key_unpack(Datum datum, MapKey *key)
{
	Size len = toast_raw_datum_size(datum) - VARHDRSZ;
	text *plain;

	if (len == 0 || len > STORE_MAX_KEY)
		return false;
	plain = DatumGetTextPP(datum);
	map_key_init(key, VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain));
	return true;
}

/* Raises the error for a key of this many bytes, or of at least so many if that is not exact. */
pg_noinline void
key_refuse_length(Size len, bool exact)
{
	ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("key is too long"),
			exact ? errdetail("The key has %zu bytes, and the limit is %d.", len, STORE_MAX_KEY)
				  : errdetail("The key has at least %zu bytes, and the limit is %d.", len,
							  STORE_MAX_KEY),
			errhint("Use a digest of it as the key, such as md5() gives."));
}

/* Raises the error for a key that key_from_datum() has turned down. */
pg_noinline void
key_refuse(Datum datum, bool is_null)
{
	Size len;

	if (is_null)
		argument_is_null("key");
	len = toast_raw_datum_size(datum) - VARHDRSZ;
	if (len == 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("key must not be empty"));
	key_refuse_length(len, true);
}

/* The slow path of argument_type().  Raises an error if the call does not tell the type. */
pg_noinline ValueType *
argument_type_lookup(FunctionCallInfo fcinfo, int number)
{
	Oid type = get_fn_expr_argtype(fcinfo->flinfo, number);

	if (!OidIsValid(type))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("could not determine the type of the value"));
	fcinfo->flinfo->fn_extra = value_type(type);
	return fcinfo->flinfo->fn_extra;
}

/* A "ttl" argument, where NULL stands for the map's own. */
Ticks
argument_lifetime(FunctionCallInfo fcinfo, int number, const Map *map)
{
	if (PG_ARGISNULL(number))
		return map->definition.options.lifetime;
	return lifetime_from_interval(PG_GETARG_INTERVAL_P(number));
}
