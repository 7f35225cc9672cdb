/*
 * arguments.h
 *		Reads the arguments that many of the SQL functions share.
 */
#ifndef PARTMAP_MAP_ARGUMENTS_H
#define PARTMAP_MAP_ARGUMENTS_H

#include "fmgr.h"

#include "map/map.h"

#define ACL_WRITE (ACL_INSERT | ACL_UPDATE)

extern __attribute__((noreturn)) void argument_is_null(const char *name);
extern bool key_unpack(Datum datum, MapKey *key);
extern __attribute__((noreturn)) void key_refuse(Datum datum, bool is_null);
extern __attribute__((noreturn)) void key_refuse_length(Size len, bool exact);
extern ValueType *argument_type_lookup(FunctionCallInfo fcinfo, int number);

/* Raises an error that names the argument if it is NULL. */
static inline Datum
argument_required(FunctionCallInfo fcinfo, int number, const char *name)
{
	if (unlikely(PG_ARGISNULL(number)))
		argument_is_null(name);
	return PG_GETARG_DATUM(number);
}

/* Opens the map that an argument names, with the errors of map_open(). */
static inline Map *
argument_map(FunctionCallInfo fcinfo, int number, AclMode needs)
{
	return map_open(DatumGetObjectId(argument_required(fcinfo, number, "map")), needs);
}

/* The same for a call that sees no item, and so may be made on a sealed map. */
static inline Map *
argument_map_even_sealed(FunctionCallInfo fcinfo, int number, AclMode needs)
{
	return map_open_even_sealed(DatumGetObjectId(argument_required(fcinfo, number, "map")), needs);
}

/* False for a key that no item can have, which reads as a miss. */
static inline bool
key_from_datum(Datum datum, bool is_null, MapKey *key)
{
	Bytes bytes;

	if (unlikely(is_null))
		return false;
	if (unlikely(!value_plain_bytes(datum, &bytes)))
		return key_unpack(datum, key);
	map_key_init(key, bytes.data, bytes.len);
	return bytes.len > 0 && bytes.len <= STORE_MAX_KEY;
}

/* For a write, where such a key is an error. */
static inline void
key_require(Datum datum, bool is_null, MapKey *key)
{
	if (unlikely(!key_from_datum(datum, is_null, key)))
		key_refuse(datum, is_null);
}

/* The key is always the first argument. */
static inline bool
argument_key(FunctionCallInfo fcinfo, MapKey *key)
{
	return key_from_datum(PG_GETARG_DATUM(0), PG_ARGISNULL(0), key);
}

/* As argument_key(), but a key that no item can have is an error. */
static inline void
argument_key_required(FunctionCallInfo fcinfo, MapKey *key)
{
	key_require(PG_GETARG_DATUM(0), PG_ARGISNULL(0), key);
}

/* The type of a function's one polymorphic argument, which is remembered in fn_extra. */
static inline ValueType *
argument_type(FunctionCallInfo fcinfo, int number)
{
	if (likely(fcinfo->flinfo->fn_extra != NULL))
		return fcinfo->flinfo->fn_extra;
	return argument_type_lookup(fcinfo, number);
}

extern Ticks argument_lifetime(FunctionCallInfo fcinfo, int number, const Map *map);

#endif
