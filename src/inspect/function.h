/*
 * function.h
 *		Finds all that a function's result depends on, or refuses the function.
 */
#ifndef PARTMAP_INSPECT_FUNCTION_H
#define PARTMAP_INSPECT_FUNCTION_H

#include "inspect/inspection.h"

extern Inspection *inspect_function(Oid function, Oid collation, InspectionPurpose purpose,
									Unwrap unwrap);
extern void inspect_require_access(Oid cached_as, Oid function);

#endif
