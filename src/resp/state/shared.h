/*
 * shared.h
 *		What the supervisor and its workers share, in one DSM segment.
 */
#ifndef PARTMAP_RESP_STATE_SHARED_H
#define PARTMAP_RESP_STATE_SHARED_H

#include <sys/socket.h>

#include "port/atomics.h"
#include "postmaster/bgworker.h"
#include "storage/dsm.h"
#include "storage/latch.h"
#include "storage/lwlock.h"
#include "utils/dsa.h"

#include "resp/state/config.h"

/* As many as PostgreSQL itself listens on. */
#define RESP_MAX_ADDRESSES 64

/* The longest password and the longest secret, with the terminator. */
#define RESP_PASSWORD_BYTES 1025

/* What the area has before it needs a segment of its own: enough for some thousand clients. */
#define RESP_AREA_BYTES ((Size) 1 << 20)

/* An error, as one process hands it to another. */
typedef struct Problem
{
	int code; /* a SQLSTATE, or 0 if there is no problem */
	char message[256];
	char advice[256]; /* the detail and the hint */
} Problem;

typedef enum CheckState
{
	CHECK_IDLE,
	CHECK_ASKED,
	CHECK_MATCHES,
	CHECK_DIFFERS,
} CheckState;

/* A password for the supervisor to check.  It owns this while the state is CHECK_ASKED. */
typedef struct PasswordCheck
{
	pg_atomic_uint32 state;
	char role[NAMEDATALEN];
	char secret[RESP_PASSWORD_BYTES];
	char password[RESP_PASSWORD_BYTES];
} PasswordCheck;

/* How many errors of one class, such as "OOM", a worker has replied with. */
typedef struct ErrorCount
{
	char name[24];
	uint64 count; /* 0 until the name is set */
} ErrorCount;

/* What a worker knows of its errors: see commands/error_stats.c. */
#define RESP_ERROR_CLASSES 64
#define RESP_UNKNOWN_COMMANDS 256

typedef struct ErrorStats
{
	uint64 total;
	ErrorCount classes[RESP_ERROR_CLASSES];
	uint32 logged[RESP_UNKNOWN_COMMANDS]; /* hashes of names, and then zeroes */
} ErrorStats;

/* Only the worker writes its slot while it runs, but for the lock, the check and the inbox. */
typedef struct WorkerSlot
{
	LWLockPadded command_lock;

	pg_atomic_uint32 listening; /* set once the next three fields are final */
	Problem failure;            /* why the worker could not start */
	Problem unserved;           /* the first map that it could not serve then */
	int maps_served;

	pg_atomic_uint32 clients;
	pg_atomic_uint64 connections;
	pg_atomic_uint64 rejected;
	pg_atomic_uint64 commands;
	ErrorStats errors;

	PasswordCheck check;
	dsa_pointer members; /* its part of the roster, under the roster_lock */

	/* Messages for its subscribers, the oldest first, under the channel_lock. */
	pid_t pid;
	dsa_pointer inbox;
	dsa_pointer inbox_last;
	Size inbox_bytes;

	/* Why this worker's preparer failed, for each database. */
	Problem unprepared[RESP_MAX_DATABASES];
} WorkerSlot;

/* A hash table of the channels, or of the patterns, that have subscribers. */
typedef struct TopicTable
{
	dsa_pointer buckets;
	uint32 bucket_count; /* a power of two, or 0 */
	uint32 count;
} TopicTable;

typedef struct RespShared
{
	/* Fixed before the first worker starts. */
	Latch *supervisor_latch;
	int64 started_at; /* by resp_clock() */
	char database[NAMEDATALEN];
	int port;
	bool tls;
	int address_count;
	struct sockaddr_storage addresses[RESP_MAX_ADDRESSES];
	int worker_count;
	uint64 hash_seed;
	Size area_offset; /* from the start of this structure to resp_area */

	/* These come after the command lock.  No other is taken under either, but the area's. */
	LWLockPadded roster_lock;
	LWLockPadded channel_lock;
	TopicTable topics[2]; /* by TopicKind */

	WorkerSlot workers[FLEXIBLE_ARRAY_MEMBER];
} RespShared;

/* What a worker or a preparer is started with. */
typedef struct Assignment
{
	dsm_handle shared;
	int worker;

	/* For a preparer. */
	int database;
	Oid relation;
	bool needs_segment;
} Assignment;

extern RespShared *resp_shared;
extern WorkerSlot *resp_slot; /* NULL in the supervisor */

/* In a worker, the shared memory for what comes and goes with clients. */
extern dsa_area *resp_area;

/* In a worker, resp_clock() at the start of this round of its loop. */
extern int64 resp_now;

extern BackgroundWorkerHandle *resp_launch(const char *type, const char *function,
										   Assignment assignment);
extern Assignment resp_join(void);
extern const Assignment *resp_assignment(void);
extern void resp_attach_area(void);
extern void resp_connect(int lock_timeout_ms);
extern bool resp_transaction(void (*work)(void *arg), void *arg, Problem *problem);

extern void problem_set(Problem *problem, const ErrorData *error);
extern void problem_report(int elevel, const Problem *problem);
extern void problem_catch_fatal(Problem *problem);
extern void problem_note_error(ErrorData *error);

extern int64 resp_clock(void);

#endif
