/*
 * login.h
 *		Logins: a worker's queue of passwords, and the supervisor's check of each.
 */
#ifndef PARTMAP_RESP_STATE_LOGIN_H
#define PARTMAP_RESP_STATE_LOGIN_H

#include "lib/ilist.h"

#include "resp/state/catalog.h"
#include "resp/state/shared.h"

typedef enum LoginStage
{
	LOGIN_IDLE,
	LOGIN_QUEUED,   /* waits for its turn with the supervisor */
	LOGIN_CHECKING, /* the supervisor has its password */
} LoginStage;

/* One connection's attempts.  All zeroes but for the peer before the first. */
typedef struct Login
{
	const char *peer;
	LoginStage stage;
	bool has_failed;
	dlist_node node;      /* while it is queued */
	uint64 known_changes; /* as they were when it last tried */
} Login;

typedef enum LoginResult
{
	LOGIN_ACCEPTED,
	LOGIN_REFUSED,
	LOGIN_PENDING, /* try the same again once login_can_resume() */
	LOGIN_BUSY,    /* it could not be checked */
} LoginResult;

extern LoginResult login_try(Login *login, Slice name, Slice password, const Role **role);
extern bool login_can_resume(const Login *login);
extern void login_abandon(Login *login);
extern void login_report_unchecked(void);

extern bool password_answer(PasswordCheck *check);

#endif
