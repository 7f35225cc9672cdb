/*
 * roster.c
 *		The connections that have logged in, of all workers.
 *
 * It is what CLIENT LIST shows, and what the connection limits of the database and of the roles are
 * held against.  Each worker has a list, which only it changes.
 */
#include "postgres.h"

#include "resp/state/roster.h"

#define ROSTER_LOCK (&resp_shared->roster_lock.lock)

static Member *
member_at(dsa_pointer pointer)
{
	return dsa_get_address(resp_area, pointer);
}

/* Whether this role, or with InvalidOid all roles, have used up a limit without this member. */
static bool
is_at_limit(int limit, Oid role, const Member *except)
{
	int count = 0;

	Assert(LWLockHeldByMe(ROSTER_LOCK));
	for (int i = 0; i < resp_shared->worker_count; i++)
	{
		for (const Member *each = member_at(resp_shared->workers[i].members);
			 each != NULL && count < limit; each = member_at(each->next))
			count += each != except && (!OidIsValid(role) || each->role == role);
	}
	return count == limit;
}

/* Returns a new member, all zeroes but for its links; or NULL if there is no memory. */
static Member *
add_member(void)
{
	dsa_pointer pointer =
		dsa_allocate_extended(resp_area, sizeof(Member), DSA_ALLOC_NO_OOM | DSA_ALLOC_ZERO);
	Member *member = member_at(pointer);

	Assert(LWLockHeldByMeInMode(ROSTER_LOCK, LW_EXCLUSIVE));
	if (member == NULL)
		return NULL;
	member->self = pointer;
	member->next = resp_slot->members;
	if (DsaPointerIsValid(member->next))
		member_at(member->next)->previous = pointer;
	resp_slot->members = pointer;
	return member;
}

/*
 * Enters a connection whose password is right, if the database and the role take one more.  *member
 * is NULL, or its entry from an earlier login; unless it is admitted, that stays as it is.
 */
Admission
roster_enter(Member **member, const Role *role, int64 id, int64 connected_at, const char *peer)
{
	Admission admission = ADMITTED;

	if (role->database_is_closed)
		return DATABASE_CLOSED;
	LWLockAcquire(ROSTER_LOCK, LW_EXCLUSIVE);
	if (is_at_limit(role->own_limit, role->oid, *member))
		admission = ROLE_FULL;
	else if (is_at_limit(role->database_limit, InvalidOid, *member))
		admission = DATABASE_FULL;
	else if (*member == NULL && (*member = add_member()) == NULL)
		admission = ROSTER_FULL;
	else
	{
		(*member)->id = id;
		(*member)->connected_at = connected_at;
		(*member)->role = role->oid;
		strlcpy((*member)->peer, peer, ADDRESS_TEXT_BYTES);
	}
	LWLockRelease(ROSTER_LOCK);
	return admission;
}

/* Replaces the member's name.  Returns false, and changes nothing, if there is no memory. */
bool
roster_name(Member *member, Slice name)
{
	dsa_pointer old = member->name;
	dsa_pointer copy = InvalidDsaPointer;

	if (name.len > 0)
	{
		copy = dsa_allocate_extended(resp_area, name.len + 1, DSA_ALLOC_NO_OOM | DSA_ALLOC_ZERO);
		if (!DsaPointerIsValid(copy))
			return false;
		memcpy(dsa_get_address(resp_area, copy), name.data, name.len);
	}
	LWLockAcquire(ROSTER_LOCK, LW_EXCLUSIVE);
	member->name = copy;
	LWLockRelease(ROSTER_LOCK);
	if (DsaPointerIsValid(old))
		dsa_free(resp_area, old);
	return true;
}

/* Removes and frees a member of this worker's. */
void
roster_leave(Member *member)
{
	Assert(!LWLockHeldByMe(ROSTER_LOCK));
	LWLockAcquire(ROSTER_LOCK, LW_EXCLUSIVE);
	if (DsaPointerIsValid(member->previous))
		member_at(member->previous)->next = member->next;
	else
		resp_slot->members = member->next;
	if (DsaPointerIsValid(member->next))
		member_at(member->next)->previous = member->previous;
	LWLockRelease(ROSTER_LOCK);
	if (DsaPointerIsValid(member->name))
		dsa_free(resp_area, member->name);
	dsa_free(resp_area, member->self);
}

/*
 * Calls the visitor for each of the role's connections, and returns how many all roles have.  The
 * visitor runs under the lock, so it must not grow a ByteBuffer, which can close a client.
 */
uint32
roster_visit(Oid role, MemberVisitor visit, void *arg)
{
	uint32 count = 0;

	LWLockAcquire(ROSTER_LOCK, LW_SHARED);
	for (int i = 0; i < resp_shared->worker_count; i++)
	{
		for (const Member *each = member_at(resp_shared->workers[i].members); each != NULL;
			 each = member_at(each->next), count++)
		{
			if (each->role == role)
				visit(each, arg);
		}
	}
	LWLockRelease(ROSTER_LOCK);
	return count;
}

/* Its name, or "".  For the member's own worker, or for a visitor. */
const char *
member_name(const Member *member)
{
	return DsaPointerIsValid(member->name) ? dsa_get_address(resp_area, member->name) : "";
}
