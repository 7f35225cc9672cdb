/*
 * wrapper.h
 *		Cached functions in the catalog.
 *
 * A cached function, or wrapper, is written in the language "partmap".  Its body reads
 *
 * 	public.spent IN public.spent_cached_map AS spent_cached
 *
 * and names the function, the map, and the label that triggers know it by.  "CLOCK 5000000" may
 * follow, with the microseconds that a result which read the clock is kept for.  The text is for
 *dumps: the validator turns it into rows of pg_depend, and all else goes by those.
 */
#ifndef PARTMAP_MEMO_WRAPPER_H
#define PARTMAP_MEMO_WRAPPER_H

#include "access/htup.h"
#include "nodes/pg_list.h"

#define WRAPPER_LANGUAGE "partmap"

typedef struct Wrapper
{
	Oid oid;
	Oid function;
	Oid map;
	char *label;
	int64 clock; /* in microseconds */
} Wrapper;

extern Wrapper wrapper_read(Oid oid);
extern Oid wrapper_unwrap(Oid function);
extern List *wrapper_list_all(void);
extern char *wrapper_body(const Wrapper *wrapper);
extern void wrapper_validate(Oid oid);
extern void wrapper_follow(const Wrapper *wrapper);

extern int function_argument_names(HeapTuple function, char ***names);
extern char *qualified_function_name(Oid function);
extern char *qualified_relation_name(Oid relation);

#endif
