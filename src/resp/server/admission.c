/*
 * admission.c
 *		How many clients there may be.
 */
#include "postgres.h"

#include <sys/resource.h>
#include <unistd.h>

#include "resp/server/admission.h"
#include "resp/state/shared.h"

/* File descriptors that are left to PostgreSQL, beside those of the listeners. */
#define SPARE_FILES 64

static int file_limit;

/* Raises the limit on open files as far as it needs to and may, and returns what clients get. */
static int
claim_files(void)
{
	rlim_t spare = SPARE_FILES + resp_shared->address_count;
	rlim_t wanted = resp_settings.max_clients + spare;
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
		return resp_settings.max_clients;
	if (limit.rlim_cur < wanted)
	{
		struct rlimit raised = {.rlim_cur = Min(wanted, limit.rlim_max),
								.rlim_max = limit.rlim_max};

		if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
			limit = raised;
	}
	return (int) (Max(Min(limit.rlim_cur, wanted), spare + 1) - spare);
}

/* Takes over the settings, at the start and after a reload. */
void
admission_configure(void)
{
	int files = claim_files();

	if (files < resp_settings.max_clients && files != file_limit)
		ereport(LOG, errmsg("a worker of the Redis protocol can take only %d clients", files),
				errhint("Raise the server's limit on open files, or lower "
						"partmap.resp_max_clients."));
	file_limit = files;
}

/* Counts a new client until admission_leave().  Returns false if there are too many. */
bool
admission_enter(void)
{
	uint32 own = pg_atomic_add_fetch_u32(&resp_slot->clients, 1);
	uint32 all = 0;

	for (int i = 0; i < resp_shared->worker_count; i++)
		all += pg_atomic_read_u32(&resp_shared->workers[i].clients);
	if (own <= (uint32) file_limit && all <= (uint32) resp_settings.max_clients)
		return true;
	admission_leave();
	return false;
}

/* Counts a client out that was admitted. */
void
admission_leave(void)
{
	pg_atomic_fetch_sub_u32(&resp_slot->clients, 1);
}

/* Closes a socket that was not admitted.  Over TLS, giving the reason would cost a handshake. */
void
admission_turn_away(int socket)
{
	static const char refusal[] = "-ERR max number of clients reached\r\n";

	if (!resp_shared->tls)
		(void) send(socket, refusal, sizeof(refusal) - 1, 0);
	close(socket);
	pg_atomic_fetch_add_u64(&resp_slot->rejected, 1);
}
