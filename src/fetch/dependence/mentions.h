/*
 * mentions.h
 *		Finds what the source text of a function may refer to.
 */
#ifndef PARTMAP_DEPENDENCE_MENTIONS_H
#define PARTMAP_DEPENDENCE_MENTIONS_H

#include "nodes/pg_list.h"

typedef enum MentionKind
{
	MENTION_FUNCTION,     /* "object" may be called */
	MENTION_RELATION,     /* "object" may be read */
	MENTION_SETTING,      /* the setting "name" may be read */
	MENTION_IMPLICIT,     /* the setting "name" may shape a conversion */
	MENTION_CALLER_STATE, /* "name" describes something else of the caller's that may be read */
	MENTION_DYNAMIC_SQL,  /* a statement may be put together as the function runs */
} MentionKind;

typedef struct Mention
{
	MentionKind kind;
	Oid object;
	const char *name;

	/* The names of the settings that the function is sure to have set itself by then. */
	List *assigned;
} Mention;

typedef struct Source
{
	const char *text;
	bool is_sql;      /* or PL/pgSQL */
	Oid user;         /* whom it runs as */
	const char *path; /* its search_path; NULL if that is not known */

	/* Set by mentions_find(). */
	bool changes_path;
	bool may_write; /* or lock rows */
} Source;

extern List *mentions_find(Source *source);
extern Oid mentions_temporary_schema(void);

#endif
