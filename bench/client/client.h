/*
 * client.h
 *		One client for PostgreSQL and for Redis, so that both get the same keys in the same way.
 */
#ifndef BENCH_CLIENT_H
#define BENCH_CLIENT_H

#include <err.h>
#include <stdbool.h>

#include "../key.h"

#define MAX_BATCH 1000

typedef struct Request
{
	const char *port;    /* on 127.0.0.1 */
	const char *command; /* SQL with $1 for the key or keys and $2 for the value, or Redis's verb */
	const char *value;   /* NULL for a read */
	int batch;           /* keys in each round trip */
	bool binary;         /* PostgreSQL's result format */
	bool unprepared;     /* PostgreSQL parses and plans the command each time */
} Request;

/* Both functions end the program on an error. */
typedef struct Protocol
{
	void *(*connect)(const Request *request);

	/* Sends the keys, KEY_BYTES each, copies out each result, and returns how many are not null. */
	int (*call)(void *connection, const Request *request, const char *keys);
} Protocol;

extern const Protocol postgres_protocol;
extern const Protocol redis_protocol;

/* Key numbers below key_count, drawn by Zipf's law.  The array has ZIPF_DRAWS of them. */
#define ZIPF_DRAWS (1 << 20)
extern const uint32_t *zipf_draw(uint32_t key_count);

#endif
