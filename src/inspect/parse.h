/*
 * parse.h
 *		Parses and rewrites the body of an SQL function, as a run would.
 */
#ifndef PARTMAP_INSPECT_PARSE_H
#define PARTMAP_INSPECT_PARSE_H

#include "inspect/inspection.h"

extern void inspect_parse_body(Inspection *inspection, Body *body, HeapTuple function,
							   Oid collation);
extern __attribute__((noreturn)) void inspect_refuse_statement(const Inspection *inspection);

#endif
