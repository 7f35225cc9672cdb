/*
 * identity.h
 *		What makes two statements the same.
 */
#ifndef PARTMAP_QUERY_IDENTITY_H
#define PARTMAP_QUERY_IDENTITY_H

#include "nodes/params.h"
#include "nodes/parsenodes.h"
#include "nodes/plannodes.h"

#include "ops/bytes.h"

/* What is known of a statement once it is planned.  Its plan carries this. */
typedef struct Identity
{
	uint64 meaning; /* a hash of the objects that it names and of its constants */
	uint64 kind;    /* the same without the constants */
	uint32 shape;   /* environment_shape() */
	uint16 planning_raised_notice;
	uint16 planning_read_clock;
	uint64 text[2]; /* a digest of it without its comments; zeros until one is needed */
} Identity;

extern Identity identity_of(Query *query, bool *has_parameters);
extern void identity_attach(const Identity *identity, PlannedStmt *plan);
extern bool identity_find(const PlannedStmt *plan, Identity *identity);
extern uint64 identity_with_values(const Identity *identity, ParamListInfo parameters);
extern void identity_digest_text(Identity *identity, Bytes text);
extern bool identity_add_to_key(Identity *identity, Bytes text, ParamListInfo parameters);
extern Bytes statement_text(const char *source, int location, int length);

#endif
