/*
 * password.c
 *		The supervisor's half of a login.
 *
 * Checking a password against a SCRAM secret takes milliseconds by design, in which a worker would
 * serve nobody.
 */
#include "postgres.h"

#include "libpq/crypt.h"
#include "utils/resowner.h"

#include "resp/state/password.h"

#define SCRAM_PREFIX "SCRAM-SHA-256$"

/* A role can set its own secret, and with billions of iterations would stop all logins. */
#define MAX_ITERATIONS 1000000

/* Matches no password, and takes as long to check as a secret made with the defaults. */
#define NOTHING "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define MOCK_SECRET SCRAM_PREFIX "4096:AAAAAAAAAAAAAAAAAAAAAA==$" NOTHING ":" NOTHING

static bool
verify(const PasswordCheck *check, const char *secret)
{
	const char *detail;

	return plain_crypt_verify(check->role, secret, check->password, &detail) == STATUS_OK;
}

/* A refusal takes about as long whatever its cause, so its time does not tell which roles exist. */
static bool
matches(const PasswordCheck *check)
{
	PasswordType type = get_password_type(check->secret);

	if (type == PASSWORD_TYPE_SCRAM_SHA_256)
	{
		if (strtoul(strchr(check->secret, '$') + 1, NULL, 10) <= MAX_ITERATIONS)
			return verify(check, check->secret);
		ereport(LOG, errmsg("the password of role \"%s\" has over %d SCRAM iterations", check->role,
							MAX_ITERATIONS));
	}
	if (type == PASSWORD_TYPE_MD5 && verify(check, check->secret))
		return true;
	(void) verify(check, MOCK_SECRET);
	return false;
}

/* Answers the check if one is asked for, and returns whether it did.  An error is a refusal. */
bool
password_answer(PasswordCheck *check)
{
	static ResourceOwner owner;
	volatile CheckState answer = CHECK_DIFFERS;

	if (pg_atomic_read_u32(&check->state) != CHECK_ASKED)
		return false;
	pg_read_barrier();

	/* PostgreSQL's hash functions register their contexts with a resource owner. */
	if (owner == NULL)
		owner = ResourceOwnerCreate(NULL, "partmap passwords");
	CurrentResourceOwner = owner;
	PG_TRY();
	{
		if (matches(check))
			answer = CHECK_MATCHES;
	}
	PG_FINALLY();
	{
		CurrentResourceOwner = NULL;
		explicit_bzero(check->password, sizeof(check->password));
		pg_write_barrier();
		pg_atomic_write_u32(&check->state, answer);
	}
	PG_END_TRY();
	return true;
}
