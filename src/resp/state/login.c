/*
 * login.c
 *		Logins: a worker's queue of passwords, and the supervisor's check of each.
 *
 * Passwords queue up for the supervisor, which checks one at a time.  Some clients connect anew for
 * each request, so the worker remembers a salted digest of each role's secret and right password,
 * and lets those who match it pass the queue.  A flood of wrong passwords thus delays only a role's
 * first login.
 */
#include "postgres.h"

#include "common/cryptohash.h"
#include "common/sha2.h"
#include "libpq/crypt.h"
#include "utils/hsearch.h"
#include "utils/resowner.h"

#include "resp/state/command_lock.h"
#include "resp/state/login.h"

/* In each queue.  About as many as can be checked in the time that a client has to log in. */
#define MAX_QUEUED 1000

typedef struct Digest
{
	uint8 bytes[PG_SHA256_DIGEST_LENGTH];
} Digest;

typedef struct KnownPassword
{
	Oid role;
	Digest digest;
} KnownPassword;

typedef struct Attempt
{
	const Role *role; /* NULL if it is not listed */
	Slice password;
	const char *refusal; /* why no password can be right, or NULL */
	char secret[RESP_PASSWORD_BYTES];
	Digest digest;
} Attempt;

static HTAB *known_passwords;
static uint64 known_changes;
static uint8 salt[16];

/* Connections that have not failed yet go first. */
static dlist_head queues[2] = {DLIST_STATIC_INIT(queues[0]), DLIST_STATIC_INIT(queues[1])};
static int queued[2];

/* Whose password the supervisor has, unless that connection is gone. */
static Login *checking;
static Digest checking_digest;

/* Attempts that ended without a check, and have not been logged yet. */
static uint64 unchecked;

#define SCRAM_PREFIX "SCRAM-SHA-256$"

/* A role can set its own secret, and with billions of iterations would stop all logins. */
#define MAX_ITERATIONS 1000000

/* Matches no password, and takes as long to check as a secret made with the defaults. */
#define NOTHING "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define MOCK_SECRET SCRAM_PREFIX "4096:AAAAAAAAAAAAAAAAAAAAAA==$" NOTHING ":" NOTHING

static void
compute_digest(Attempt *attempt)
{
	pg_cryptohash_ctx *hash = pg_cryptohash_create(PG_SHA256);

	if (pg_cryptohash_init(hash) < 0 || pg_cryptohash_update(hash, salt, sizeof(salt)) < 0 ||
		pg_cryptohash_update(hash, (uint8 *) attempt->secret, strlen(attempt->secret) + 1) < 0 ||
		pg_cryptohash_update(hash, (const uint8 *) attempt->password.data, attempt->password.len) <
			0 ||
		pg_cryptohash_final(hash, attempt->digest.bytes, sizeof(attempt->digest.bytes)) < 0)
		elog(ERROR, "could not compute a digest: %s", pg_cryptohash_error(hash));
	pg_cryptohash_free(hash);
}

static const char *
fetch_secret(Attempt *attempt)
{
	Slice password = attempt->password;
	const char *detail;
	const char *secret;

	if (attempt->role == NULL)
		return "The role is not in partmap.resp_roles.";
	if (attempt->role->refusal != NULL)
		return attempt->role->refusal;
	if (password.len == 0 || password.len >= RESP_PASSWORD_BYTES ||
		memchr(password.data, '\0', password.len) != NULL)
		return "The password is empty, is too long, or holds a zero byte.";
	secret = get_role_password(attempt->role->name, &detail);
	if (secret == NULL || strlen(secret) >= sizeof(attempt->secret))
		return "The role has no password, or it has expired.";
	strlcpy(attempt->secret, secret, sizeof(attempt->secret));
	return NULL;
}

static void
examine(void *arg)
{
	Attempt *attempt = arg;

	if (known_passwords == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(KnownPassword)};

		if (!pg_strong_random(salt, sizeof(salt)))
			elog(ERROR, "could not generate a random salt");
		known_passwords = hash_create("partmap passwords", 8, &control, HASH_ELEM | HASH_BLOBS);
	}
	attempt->refusal = fetch_secret(attempt);
	if (attempt->refusal == NULL)
		compute_digest(attempt);
}

/* Nobody else knows the salt, so the time that this takes gives nothing away. */
static bool
has_digest(const Attempt *attempt, const Digest *digest)
{
	return memcmp(&attempt->digest, digest, sizeof(Digest)) == 0;
}

static bool
is_known(const Attempt *attempt)
{
	KnownPassword *known = attempt->refusal == NULL
							   ? hash_search(known_passwords, &attempt->role->oid, HASH_FIND, NULL)
							   : NULL;

	return known != NULL && has_digest(attempt, &known->digest);
}

static void
remember(const Attempt *attempt)
{
	KnownPassword *known = hash_search(known_passwords, &attempt->role->oid, HASH_ENTER, NULL);

	known->digest = attempt->digest;
	known_changes++;
}

static CheckState
check_state(void)
{
	return pg_atomic_read_u32(&resp_slot->check.state);
}

static bool
is_next(const Login *login)
{
	dlist_head *queue = &queues[dlist_is_empty(&queues[0])];

	return checking == NULL && check_state() != CHECK_ASKED &&
		   dlist_head_node(queue) == &login->node;
}

static void
leave(Login *login)
{
	if (login->stage == LOGIN_QUEUED)
	{
		dlist_delete(&login->node);
		queued[login->has_failed]--;
	}
	else if (login->stage == LOGIN_CHECKING)
		checking = NULL;
	login->stage = LOGIN_IDLE;
}

/* An attempt that cannot succeed is submitted too, so that it takes as long. */
static void
submit(Login *login, const Attempt *attempt)
{
	PasswordCheck *check = &resp_slot->check;
	Size len = attempt->refusal == NULL ? attempt->password.len : 0;

	leave(login);
	login->stage = LOGIN_CHECKING;
	checking = login;
	checking_digest = attempt->digest;

	strlcpy(check->role, attempt->role != NULL ? attempt->role->name : "", sizeof(check->role));
	strlcpy(check->secret, attempt->secret, sizeof(check->secret));
	memcpy(check->password, attempt->password.data, len);
	check->password[len] = '\0';
	pg_write_barrier();
	pg_atomic_write_u32(&check->state, CHECK_ASKED);
	SetLatch(resp_shared->supervisor_latch);
}

static LoginResult
refuse(Login *login, Slice name, const Attempt *attempt)
{
	char printable[NAMEDATALEN] = {0};

	if (attempt->role != NULL)
		name = slice_of(attempt->role->name);
	for (Size i = 0; i < Min(name.len, sizeof(printable) - 1); i++)
		printable[i] = (char) (name.data[i] >= ' ' && name.data[i] <= '~' ? name.data[i] : '?');
	ereport(LOG, errcode(ERRCODE_INVALID_PASSWORD),
			errmsg("Redis protocol authentication failed for role \"%s\" from %s", printable,
				   login->peer),
			errdetail_internal("%s", attempt->refusal != NULL ? attempt->refusal
															  : "The password does not match."));
	login->has_failed = true;
	return LOGIN_REFUSED;
}

/*
 * Takes a login one step further, in a transaction of its own.  Sets *role if it is accepted, and
 * logs a refusal.
 */
LoginResult
login_try(Login *login, Slice name, Slice password, const Role **role)
{
	Attempt attempt = {.role = role_named(name), .password = password};
	Problem problem;

	command_lock_release();
	if (!resp_transaction(examine, &attempt, &problem))
	{
		leave(login);
		unchecked++;
		return LOGIN_BUSY;
	}

	/* If the role has changed since the supervisor was asked, its answer is of no use. */
	if (login->stage == LOGIN_CHECKING)
	{
		bool matched = check_state() == CHECK_MATCHES;

		leave(login);
		if (attempt.refusal != NULL || (!matched && has_digest(&attempt, &checking_digest)))
			return refuse(login, name, &attempt);
		if (has_digest(&attempt, &checking_digest))
			remember(&attempt);
	}
	if (is_known(&attempt))
	{
		leave(login);
		*role = attempt.role;
		return LOGIN_ACCEPTED;
	}

	if (login->stage == LOGIN_IDLE)
	{
		if (queued[login->has_failed] == MAX_QUEUED)
		{
			unchecked++;
			return LOGIN_BUSY;
		}
		dlist_push_tail(&queues[login->has_failed], &login->node);
		login->stage = LOGIN_QUEUED;
		queued[login->has_failed]++;
	}
	login->known_changes = known_changes;
	if (is_next(login))
		submit(login, &attempt);
	return LOGIN_PENDING;
}

/* Whether login_try() can get further with a pending login. */
bool
login_can_resume(const Login *login)
{
	if (login->stage == LOGIN_CHECKING)
		return check_state() != CHECK_ASKED;
	return login->known_changes != known_changes || is_next(login);
}

/* Gives up a pending login, as when its connection is closed.  Cannot fail. */
void
login_abandon(Login *login)
{
	unchecked += login->stage != LOGIN_IDLE;
	leave(login);
}

/* Logs the attempts that got no verdict, in one line, as there is no bound on their rate. */
void
login_report_unchecked(void)
{
	if (unchecked > 0)
		ereport(LOG, errcode(ERRCODE_INVALID_PASSWORD),
				errmsg("Redis protocol authentication was given up for " UINT64_FORMAT " attempts",
					   unchecked),
				errdetail("Their connections ended, too many were waiting, or the catalog of roles "
						  "was locked."));
	unchecked = 0;
}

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
