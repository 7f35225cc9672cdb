/*
 * tls.c
 *		TLS on sockets that never block, with the server's certificate.
 *
 * PostgreSQL's own TLS code serves one connection and waits for it, and keeps its context private.
 * So this makes another context, from the same settings.
 */
#include "postgres.h"

#include "resp/server/tls.h"

#ifdef USE_OPENSSL

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "utils/guc.h"

/* From libpq/libpq.h, which cannot be included without the headers of Kerberos. */
extern PGDLLIMPORT void (*openssl_tls_init_hook)(SSL_CTX *context, bool is_server_start);
extern bool check_ssl_key_file_permissions(const char *file, bool is_server_start);

static SSL_CTX *context;

/* Empty for a setting that this version of PostgreSQL lacks. */
static const char *
setting(const char *name)
{
	const char *value = GetConfigOption(name, true, false);

	return value != NULL ? value : "";
}

/* Raises an error unless a call that applied this setting succeeded. */
static void
require(bool succeeded, const char *name)
{
	unsigned long code = ERR_get_error();
	const char *reason = ERR_GET_LIB(code) == ERR_LIB_SYS ? strerror(ERR_GET_REASON(code))
														  : ERR_reason_error_string(code);

	ERR_clear_error();
	if (!succeeded)
		ereport(ERROR, errcode(ERRCODE_CONFIG_FILE_ERROR),
				errmsg("could not set up TLS for the Redis protocol with %s \"%s\": %s", name,
					   setting(name), reason != NULL ? reason : "it cannot be used"),
				errhint("Give the server a certificate and a key, or listen on loopback only with "
						"partmap.resp_tls at \"auto\"."));
}

/* 0 stands for any. */
static int
protocol_version(const char *name)
{
	static const char *const versions[] = {"TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"};

	for (int i = 0; i < (int) lengthof(versions); i++)
	{
		if (strcmp(setting(name), versions[i]) == 0)
			return TLS1_VERSION + i;
	}
	return 0;
}

static void
load_identity(SSL_CTX *fresh)
{
	const char *key_file = setting("ssl_key_file");

	/* Sets the passphrase callback as for a reload, when there is no terminal to ask on. */
	openssl_tls_init_hook(fresh, false);

	require(SSL_CTX_use_certificate_chain_file(fresh, setting("ssl_cert_file")) == 1,
			"ssl_cert_file");
	require(check_ssl_key_file_permissions(key_file, false) &&
				SSL_CTX_use_PrivateKey_file(fresh, key_file, SSL_FILETYPE_PEM) == 1 &&
				SSL_CTX_check_private_key(fresh) == 1,
			"ssl_key_file");
}

static void
choose_ciphers(SSL_CTX *fresh)
{
	require(SSL_CTX_set_min_proto_version(fresh, protocol_version("ssl_min_protocol_version")),
			"ssl_min_protocol_version");
	require(SSL_CTX_set_max_proto_version(fresh, protocol_version("ssl_max_protocol_version")),
			"ssl_max_protocol_version");
	require(SSL_CTX_set_cipher_list(fresh, setting("ssl_ciphers")) == 1, "ssl_ciphers");
	if (setting("ssl_tls13_ciphers")[0] != '\0')
		require(SSL_CTX_set_ciphersuites(fresh, setting("ssl_tls13_ciphers")) == 1,
				"ssl_tls13_ciphers");

	/* Newer versions know ssl_groups by this name too. */
	require(SSL_CTX_set1_groups_list(fresh, unconstify(char *, setting("ssl_ecdh_curve"))) == 1,
			"ssl_ecdh_curve");
	if (strcmp(setting("ssl_prefer_server_ciphers"), "on") == 0)
		SSL_CTX_set_options(fresh, SSL_OP_CIPHER_SERVER_PREFERENCE);
}

/* Reads the certificate, the key and the settings.  After an error the earlier ones stay in use. */
void
tls_configure(void)
{
	SSL_CTX *fresh = SSL_CTX_new(TLS_server_method());

	if (fresh == NULL)
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("could not create a TLS context"));
	SSL_CTX_set_mode(fresh, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
								SSL_MODE_RELEASE_BUFFERS);

	/* Each record comes back to the event loop, so a stream of empty ones holds up nobody. */
	SSL_CTX_clear_mode(fresh, SSL_MODE_AUTO_RETRY);
	SSL_CTX_set_options(fresh, SSL_OP_NO_TICKET | SSL_OP_NO_COMPRESSION);
#ifdef SSL_OP_NO_RENEGOTIATION
	SSL_CTX_set_options(fresh, SSL_OP_NO_RENEGOTIATION);
#endif
	SSL_CTX_set_session_cache_mode(fresh, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_num_tickets(fresh, 0);

	PG_TRY();
	{
		load_identity(fresh);
		choose_ciphers(fresh);
	}
	PG_CATCH();
	{
		SSL_CTX_free(fresh);
		PG_RE_THROW();
	}
	PG_END_TRY();
	SSL_CTX_free(context);
	context = fresh;
}

/* Starts TLS on a socket, or returns NULL without memory.  The first reads do the handshake. */
Tls *
tls_begin(int socket)
{
	SSL *tls = SSL_new(context);

	if (tls == NULL || SSL_set_fd(tls, socket) != 1)
	{
		SSL_free(tls);
		return NULL;
	}
	SSL_set_accept_state(tls);
	return tls;
}

/* Whether the handshake has yet to end. */
bool
tls_in_handshake(const Tls *tls)
{
	return !SSL_is_init_finished(tls);
}

static ssize_t
outcome(Tls *tls, int result)
{
	if (result > 0)
		return result;
	switch (SSL_get_error(tls, result))
	{
		case SSL_ERROR_WANT_READ:
			return IO_WANTS_READ;
		case SSL_ERROR_WANT_WRITE:
			return IO_WANTS_WRITE;
		case SSL_ERROR_ZERO_RETURN:
			return IO_ENDED;
		default:
			SSL_set_quiet_shutdown(tls, 1);
			return IO_BROKEN;
	}
}

/* Reads one record.  Returns its length, or one of the IO_ results. */
ssize_t
tls_read(Tls *tls, char *data, size_t room)
{
	Assert(room >= TLS_RECORD_BYTES);
	ERR_clear_error();
	return outcome(tls, SSL_read(tls, data, TLS_RECORD_BYTES));
}

/*
 * Writes one record.  Returns how many bytes it took, or one of the IO_ results.  After
 * IO_WANTS_WRITE, the next call must start with the same bytes.
 */
ssize_t
tls_write(Tls *tls, const char *data, size_t len)
{
	ERR_clear_error();
	return outcome(tls, SSL_write(tls, data, (int) Min(len, TLS_RECORD_BYTES)));
}

/* Says goodbye if the socket takes it at once, and frees the connection, but not the socket. */
void
tls_end(Tls *tls)
{
	if (!tls_in_handshake(tls))
		(void) SSL_shutdown(tls);
	SSL_free(tls);
	ERR_clear_error();
}

#else

void
tls_configure(void)
{
	ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("the Redis protocol needs TLS, and PostgreSQL was built without OpenSSL"),
			errhint("Listen on loopback only with partmap.resp_tls at \"auto\", or set that to "
					"\"off\" on a network that you trust."));
}

/* The worker does not get past that error, so it never has a connection for the rest. */
Tls *
tls_begin(int socket)
{
	return NULL;
}

bool
tls_in_handshake(const Tls *tls)
{
	return false;
}

ssize_t
tls_read(Tls *tls, char *data, size_t room)
{
	return IO_BROKEN;
}

ssize_t
tls_write(Tls *tls, const char *data, size_t len)
{
	return IO_BROKEN;
}

void
tls_end(Tls *tls)
{
}

#endif
