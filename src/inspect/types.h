/*
 * types.h
 *		Inspects the types that a query uses, and their conversions from and to text.
 */
#ifndef PARTMAP_INSPECT_TYPES_H
#define PARTMAP_INSPECT_TYPES_H

#include "utils/typcache.h"

#include "inspect/inspection.h"

extern void inspect_type(Inspection *inspection, Oid type);
extern void inspect_printing(Inspection *inspection, Oid type);
extern void inspect_printing_all(Inspection *inspection, List *expressions);
extern void inspect_reading(Inspection *inspection, Oid type);
extern void inspect_text_cast(Inspection *inspection, CoerceViaIO *cast);
extern void inspect_literal(Inspection *inspection, const Const *literal);
extern void inspect_domain(Inspection *inspection, Oid domain);

extern bool text_may_mean_now(const char *text);
extern TypeCacheEntry *column_hashing(Form_pg_attribute column);

#endif
