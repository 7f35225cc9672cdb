/*
 * roster.h
 *		The connections that have logged in, of all workers.
 */
#ifndef PARTMAP_RESP_STATE_ROSTER_H
#define PARTMAP_RESP_STATE_ROSTER_H

#include "resp/state/catalog.h"
#include "resp/state/shared.h"

/* An address and a port as text, with the terminator. */
#define ADDRESS_TEXT_BYTES 80

/* What changes with a connection's commands.  Its worker writes this without a lock. */
typedef struct MemberActivity
{
	int64 active_at; /* by resp_clock() */
	uint64 memory;
	int32 database;
	int32 queued; /* commands since MULTI, or -1 */
	int32 channels;
	int32 patterns;
	bool resp3;
} MemberActivity;

/* A connection, in shared memory.  Its own worker may keep its address until roster_leave(). */
typedef struct Member
{
	dsa_pointer self;
	dsa_pointer previous;
	dsa_pointer next;
	dsa_pointer name; /* a C string, if it has a name */
	int64 id;
	int64 connected_at;
	Oid role;
	MemberActivity activity;
	char peer[ADDRESS_TEXT_BYTES];
} Member;

typedef enum Admission
{
	ADMITTED,
	DATABASE_CLOSED,
	DATABASE_FULL,
	ROLE_FULL,
	ROSTER_FULL, /* there is no shared memory */
} Admission;

typedef void (*MemberVisitor)(const Member *member, void *arg);

extern Admission roster_enter(Member **member, const Role *role, int64 id, int64 connected_at,
							  const char *peer);
extern bool roster_name(Member *member, Slice name);
extern void roster_leave(Member *member);
extern uint32 roster_visit(Oid role, MemberVisitor visit, void *arg);
extern const char *member_name(const Member *member);

#endif
