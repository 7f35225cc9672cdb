/*
 * members.h
 *		What the commands on hashes, sets, sorted sets and lists share.
 *
 * Such a command checks its arguments, and hands over an action that works on the collection and
 * writes the reply.  An absent key is a collection with no members.
 *
 * The action runs under the shard's lock, so it must not allocate or raise an error, and it may be
 * run again from the start.  If it calls call_fail(), or its result finds no room, what it has done
 * is dropped.
 */
#ifndef PARTMAP_RESP_COMMANDS_MEMBERS_H
#define PARTMAP_RESP_COMMANDS_MEMBERS_H

#include "ops/collection.h"
#include "resp/commands/item_access.h"

/* To remove members is to change an item, or with the last to delete it. */
#define ACL_TO_REMOVE (ACL_UPDATE | ACL_DELETE)
#define ACL_TO_POP (ACL_SELECT | ACL_TO_REMOVE)

typedef void (*MembersAction)(Call *call, Collection *c, void *arg);

typedef struct Visit
{
	MapKey *key;
	CollectionKind kind;
	CollectionAccess access;
	int flags;           /* READ_USE and READ_FOR_CLIENT */
	ByteBuffer *gathers; /* what the action adds to by members_gather(), if it does not reply */
	MembersAction action;
	void *arg;
} Visit;

/* Ranks from "first" on. */
typedef struct Ranks
{
	uint32 first;
	uint32 count;
} Ranks;

/* Flags of members_reply(). */
#define WITH_NAMES 1
#define WITH_VALUES 2
#define IN_PAIRS 4
#define IN_REVERSE 8

extern bool members_visit(Call *call, const Visit *visit);
extern void members_read(Call *call, CollectionKind kind, MembersAction action, void *arg);
extern void members_change(Call *call, CollectionKind kind, MembersAction action, void *arg);
extern void members_pop(Call *call, CollectionKind kind, MembersAction action, void *arg);
extern const char *members_type(Call *call, MapKey *key, const ItemInfo *info);

extern void members_reply_span(Call *call, const Collection *c, Span span);
extern void members_reply(Call *call, Collection *c, Ranks ranks, int flags);
extern void members_gather(ByteBuffer *buffer, const Collection *c, Span span);
extern Slice members_take(Slice *gathered);

extern Ranks ranks_between(const Collection *c, int64 start, int64 stop);
extern bool call_count(Call *call, Slice text, int64 *count);

/* Actions and commands that several kinds have. */
extern void members_count(Call *call, Collection *c, void *arg);
extern void members_have(Call *call, Collection *c, void *arg);
extern void members_remove(Call *call, Collection *c, void *arg);
extern void members_scan(Call *call, CollectionKind kind);

static inline Span
span_from(Slice slice)
{
	return span_of(slice.data, slice.len);
}

#endif
