/*
 * login.c
 *		Logins: a worker's queue of passwords, and the supervisor's check of each.
 *
 * Checking a password against a SCRAM secret takes milliseconds by design, in which a worker would
 * serve nobody.  So passwords queue up for the supervisor, which checks one at a time.  Guesses
 * must not keep others waiting there:
 *
 * - The worker remembers a salted digest of each role's right password, and whoever matches that
 *	 passes the queue.  Some clients connect anew for each request.
 * - One verdict answers all who have sent the same password, as a fleet with an outdated one does.
 * - Sources take turns, a source being a host and a role.  Within one, connections that have failed
 *	 least go first, and of those the newest, so that a backlog holds up only itself.
 * - A refusal comes late, and twice as late for each further one.  That also hides its cause.
 */
#include "postgres.h"

#include "common/cryptohash.h"
#include "common/hashfn.h"
#include "libpq/crypt.h"
#include "utils/builtins.h"
#include "utils/formatting.h"
#include "utils/guc.h"
#include "utils/hsearch.h"
#include "utils/resowner.h"

#include "resp/state/command_lock.h"
#include "resp/state/login.h"

/* From an attempt to a connection's first refusal, and how often that doubles. */
#define REFUSAL_MS 100
#define MAX_DOUBLINGS 5

/* Sources whose hashes are equal modulo this take their turns as one. */
#define SOURCES 1024

/* Between two calls of login_housekeep().  Further refusals are only counted. */
#define MAX_LOGGED 20

/* A role can set its own secret, and with billions of iterations would stop all logins. */
#define MAX_ITERATIONS 1000000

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

LoginLogging login_logging;

static HTAB *known_passwords;
static uint8 salt[16];

/* The newest is first. */
static dlist_head queue = DLIST_STATIC_INIT(queue);

/* Whose turn it is, or NULL if that has to be worked out. */
static const Login *chosen;

/* What the supervisor is checking.  The role is InvalidOid if nothing. */
static KnownPassword asked;

/* Checks so far, and the number of each source's last. */
static uint64 checks;
static uint64 last_check[SOURCES];

/* Since the last login_housekeep(). */
static uint64 refusals;
static uint64 unchecked;

/* Whether a setting is on, or is a list that has this aspect, as log_connections can be from 18. */
static bool
asks_for(const char *name, const char *aspect)
{
	const char *value = setting_in_files(name);
	bool is_on;

	/* A reload leaves these settings alone in a process that is running, as a worker is. */
	(void) set_config_option(name, value != NULL ? value : "off", PGC_SU_BACKEND, PGC_S_FILE,
							 GUC_ACTION_SET, true, DEBUG2, false);
	value = GetConfigOption(name, false, false);
	if (parse_bool(value, &is_on))
		return is_on;
	value = asc_tolower(value, strlen(value));
	return strstr(value, aspect) != NULL || strstr(value, "all") != NULL;
}

/* Takes over the settings, at the start and after a reload. */
void
login_configure(void)
{
	login_logging = (LoginLogging){.receipt = asks_for("log_connections", "receipt"),
								   .authorization = asks_for("log_connections", "auth"),
								   .disconnection = asks_for("log_disconnections", "all")};
}

static void
compute_digest(Attempt *attempt)
{
	pg_cryptohash_ctx *hash = pg_cryptohash_create(PG_SHA256);

	if (pg_cryptohash_init(hash) < 0 || pg_cryptohash_update(hash, salt, sizeof(salt)) < 0 ||
		pg_cryptohash_update(hash, (const uint8 *) &attempt->role->oid, sizeof(Oid)) < 0 ||
		pg_cryptohash_update(hash, (uint8 *) attempt->secret, strlen(attempt->secret) + 1) < 0 ||
		pg_cryptohash_update(hash, (const uint8 *) attempt->password.data, attempt->password.len) <
			0 ||
		pg_cryptohash_final(hash, attempt->digest.bytes, sizeof(attempt->digest.bytes)) < 0)
		elog(ERROR, "could not compute a digest: %s", pg_cryptohash_error(hash));
	pg_cryptohash_free(hash);
}

/* Copies the role's secret into the attempt, or returns why no password can be right. */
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

/* Gives the Attempt its refusal, or else its secret and its digest.  Needs a transaction. */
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
digest_equal(const Digest *one, const Digest *other)
{
	return memcmp(one, other, sizeof(Digest)) == 0;
}

/* Whether the password has been found right before. */
static bool
is_known(const Attempt *attempt)
{
	KnownPassword *known = hash_search(known_passwords, &attempt->role->oid, HASH_FIND, NULL);

	return known != NULL && digest_equal(&attempt->digest, &known->digest);
}

/* Moves the login to a stage, and so into the queue or out of it. */
static void
set_stage(Login *login, LoginStage stage)
{
	if (login->stage == LOGIN_QUEUED)
		dlist_delete(&login->node);
	if (stage == LOGIN_QUEUED)
		dlist_push_head(&queue, &login->node);
	if (login == chosen)
		chosen = NULL;
	login->stage = stage;
}

/* Hands out the supervisor's verdict, if there is one.  Returns whether it can take a password. */
static bool
collect_verdict(void)
{
	CheckState state = pg_atomic_read_u32(&resp_slot->check.state);
	dlist_mutable_iter each;

	if (state == CHECK_ASKED || !OidIsValid(asked.role))
		return state != CHECK_ASKED;
	dlist_foreach_modify(each, &queue)
	{
		Login *login = dlist_container(Login, node, each.cur);

		if (digest_equal(&login->digest, &asked.digest))
			set_stage(login, state == CHECK_MATCHES ? LOGIN_MATCHED : LOGIN_DIFFERED);
	}
	if (state == CHECK_MATCHES)
		*(KnownPassword *) hash_search(known_passwords, &asked.role, HASH_ENTER, NULL) = asked;
	asked.role = InvalidOid;
	return true;
}

static bool
goes_before(const Login *login, const Login *other)
{
	if (last_check[login->source] != last_check[other->source])
		return last_check[login->source] < last_check[other->source];
	return login->failures < other->failures;
}

/* Whose password the supervisor should get next, or NULL if nobody waits. */
static const Login *
next_in_queue(void)
{
	dlist_iter each;

	if (chosen != NULL)
		return chosen;
	dlist_foreach(each, &queue)
	{
		const Login *login = dlist_container(Login, node, each.cur);

		if (chosen == NULL || goes_before(login, chosen))
			chosen = login;
	}
	return chosen;
}

static void
enqueue(Login *login, const Attempt *attempt)
{
	const char *port = strrchr(login->peer, ':');
	uint32 host = hash_bytes((const uint8 *) login->peer, (int) (port - login->peer));

	login->source = hash_combine(host, string_hash(attempt->role->name, NAMEDATALEN)) % SOURCES;
	login->digest = attempt->digest;
	set_stage(login, LOGIN_QUEUED);
}

/* Hands the password to the supervisor.  The login stays in the queue for the verdict. */
static void
submit(const Login *login, const Attempt *attempt)
{
	PasswordCheck *check = &resp_slot->check;

	Assert(login->stage == LOGIN_QUEUED && !OidIsValid(asked.role));
	asked = (KnownPassword){.role = attempt->role->oid, .digest = attempt->digest};
	last_check[login->source] = ++checks;

	strlcpy(check->role, attempt->role->name, sizeof(check->role));
	strlcpy(check->secret, attempt->secret, sizeof(check->secret));
	memcpy(check->password, attempt->password.data, attempt->password.len);
	check->password[attempt->password.len] = '\0';
	pg_write_barrier();
	pg_atomic_write_u32(&check->state, CHECK_ASKED);
	SetLatch(resp_shared->supervisor_latch);
}

/* Counts a refused login, and returns whether it should have a line of its own in the log. */
bool
login_may_log_refusal(void)
{
	return ++refusals <= MAX_LOGGED;
}

static void
log_refusal(const Login *login, Slice name, const Attempt *attempt)
{
	char printable[NAMEDATALEN] = {0};

	if (!login_may_log_refusal())
		return;
	if (attempt->role != NULL)
		name = slice_of(attempt->role->name);
	for (Size i = 0; i < Min(name.len, sizeof(printable) - 1); i++)
		printable[i] = (char) (name.data[i] >= ' ' && name.data[i] <= '~' ? name.data[i] : '?');
	ereport(LOG, errcode(ERRCODE_INVALID_PASSWORD),
			errmsg("Redis protocol authentication failed for role \"%s\" from %s", printable,
				   login->peer),
			errdetail_internal("%s", attempt->refusal != NULL ? attempt->refusal
															  : "The password does not match."));
}

/* Whether a login that is refused may be told so. */
static bool
delay_is_over(const Login *login)
{
	return resp_now - login->began_at >= REFUSAL_MS << Min(login->failures, MAX_DOUBLINGS);
}

/* Takes an examined attempt one stage further, and returns whether it is accepted. */
static bool
advance(Login *login, Slice name, const Attempt *attempt)
{
	/* If the role has changed meanwhile, the verdict that it has or awaits is of no use. */
	if (!digest_equal(&login->digest, &attempt->digest))
		set_stage(login, LOGIN_IDLE);

	if (attempt->refusal != NULL || login->stage == LOGIN_DIFFERED)
	{
		log_refusal(login, name, attempt);
		set_stage(login, LOGIN_DELAYED);
		return false;
	}
	if (login->stage == LOGIN_MATCHED || is_known(attempt))
		return true;
	if (login->stage == LOGIN_IDLE)
		enqueue(login, attempt);
	if (collect_verdict() && next_in_queue() == login)
		submit(login, attempt);
	return false;
}

/*
 * Takes a login one step further, in a transaction of its own, and so releases the command lock.
 * Sets *role if the password is right, and logs a refusal.
 */
LoginResult
login_try(Login *login, Slice name, Slice password, const Role **role)
{
	Attempt attempt = {.role = role_named(name), .password = password};
	Problem problem;

	if (login->stage == LOGIN_DELAYED)
	{
		if (!delay_is_over(login))
			return LOGIN_PENDING;
		login->failures = Min(login->failures, MAX_DOUBLINGS) + 1;
		set_stage(login, LOGIN_IDLE);
		return LOGIN_REFUSED;
	}
	if (login->stage == LOGIN_IDLE)
		login->began_at = resp_now;

	command_lock_release();
	if (!resp_transaction(examine, &attempt, &problem))
	{
		set_stage(login, LOGIN_IDLE);
		unchecked++;
		return LOGIN_BUSY;
	}
	if (!advance(login, name, &attempt))
		return LOGIN_PENDING;
	set_stage(login, LOGIN_IDLE);
	*role = attempt.role;
	return LOGIN_ACCEPTED;
}

/* Whether login_try() can get further with a pending login. */
bool
login_can_resume(const Login *login)
{
	bool supervisor_is_free = collect_verdict();

	if (login->stage == LOGIN_QUEUED)
		return supervisor_is_free && next_in_queue() == login;
	return login->stage != LOGIN_DELAYED || delay_is_over(login);
}

/* Gives up a pending login, as when its connection is closed.  Cannot fail. */
void
login_abandon(Login *login)
{
	unchecked += login->stage != LOGIN_IDLE && login->stage != LOGIN_DELAYED;
	set_stage(login, LOGIN_IDLE);
}

/* Sums up the attempts that have no line in the log, as there is no bound on their rate. */
void
login_housekeep(void)
{
	if (refusals > MAX_LOGGED)
		ereport(LOG, errcode(ERRCODE_INVALID_PASSWORD),
				errmsg("Redis protocol authentication failed for " UINT64_FORMAT " more attempts",
					   refusals - MAX_LOGGED));
	if (unchecked > 0)
		ereport(LOG, errcode(ERRCODE_INVALID_PASSWORD),
				errmsg("Redis protocol authentication was given up for " UINT64_FORMAT " attempts",
					   unchecked),
				errdetail("Their connections ended, or the catalog of roles was locked."));
	refusals = unchecked = 0;
}

/* From here on it is the supervisor that runs. */
static bool
password_matches(const PasswordCheck *check)
{
	const char *detail;

	if (get_password_type(check->secret) == PASSWORD_TYPE_SCRAM_SHA_256 &&
		strtoul(strchr(check->secret, '$') + 1, NULL, 10) > MAX_ITERATIONS)
	{
		ereport(LOG, errmsg("the password of role \"%s\" has over %d SCRAM iterations", check->role,
							MAX_ITERATIONS));
		return false;
	}
	return plain_crypt_verify(check->role, check->secret, check->password, &detail) == STATUS_OK;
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
		if (password_matches(check))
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
