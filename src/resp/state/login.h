/*
 * login.h
 *		Logins: a worker's queue of passwords, and the supervisor's check of each.
 */
#ifndef PARTMAP_RESP_STATE_LOGIN_H
#define PARTMAP_RESP_STATE_LOGIN_H

#include "common/sha2.h"
#include "lib/ilist.h"

#include "resp/state/catalog.h"
#include "resp/state/shared.h"

/* Stands for a role, its secret and a password together. */
typedef struct Digest
{
	uint8 bytes[PG_SHA256_DIGEST_LENGTH];
} Digest;

typedef enum LoginStage
{
	LOGIN_IDLE,
	LOGIN_QUEUED,  /* waits for the verdict on its digest */
	LOGIN_MATCHED, /* this and the next are the verdicts */
	LOGIN_DIFFERED,
	LOGIN_DELAYED, /* it is refused, and waits to be told so */
} LoginStage;

/* One connection's attempts.  All zeroes but for the peer before the first. */
typedef struct Login
{
	const char *peer;
	LoginStage stage;
	int failures;
	int64 began_at; /* of the attempt at hand */
	Digest digest;
	uint32 source;   /* a hash of its host and its role */
	dlist_node node; /* while it is queued */
} Login;

typedef enum LoginResult
{
	LOGIN_ACCEPTED,
	LOGIN_REFUSED,
	LOGIN_PENDING, /* try the same again once login_can_resume() */
	LOGIN_BUSY,    /* it could not be checked */
} LoginResult;

/* What log_connections and log_disconnections ask for. */
typedef struct LoginLogging
{
	bool receipt;
	bool authorization;
	bool disconnection;
} LoginLogging;

extern LoginLogging login_logging;

extern void login_configure(void);
extern LoginResult login_try(Login *login, Slice name, Slice password, const Role **role);
extern bool login_can_resume(const Login *login);
extern void login_abandon(Login *login);
extern bool login_may_log_refusal(void);
extern void login_housekeep(void);

extern bool password_answer(PasswordCheck *check);

#endif
