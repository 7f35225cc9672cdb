/*
 * main.c
 *		Prints how many round trips per second a server answers, with one thread for each client.
 *
 *	round-trips [-uz] redis|text|binary PORT CLIENTS SECONDS KEYS BATCH COMMAND [VALUE]
 *
 * With -u the statement is not prepared.  With -z keys follow Zipf's law, and are otherwise
 * uniform.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "client.h"

#define USAGE "arguments: [-uz] redis|text|binary PORT CLIENTS SECONDS KEYS BATCH COMMAND [VALUE]"

/* Keys that a client handles before the clock starts, by when it has met most pages of the data. */
#define WARM_UP_KEYS 5000

typedef struct Client
{
	_Alignas(128) atomic_long trips;
	pthread_t thread;
	void *connection;
	uint64_t random;
	uint32_t next_draw;
} Client;

static const Protocol *protocol;
static Request request;
static uint32_t key_count;
static const uint32_t *zipf_draws;
static atomic_bool stop;

static uint32_t
choose_key(Client *client)
{
	return zipf_draws != NULL ? zipf_draws[client->next_draw++ % ZIPF_DRAWS]
							  : random_below(&client->random, key_count);
}

static void *
run_client(void *arg)
{
	Client *client = arg;
	char keys[MAX_BATCH * KEY_BYTES];

	while (!stop)
	{
		for (int i = 0; i < request.batch; i++)
			key_format(choose_key(client), keys + i * KEY_BYTES);
		if (protocol->call(client->connection, &request, keys) != request.batch)
			errx(1, "a key is missing for %s", request.command);
		client->trips++;
	}
	return NULL;
}

/* Sleeps, then gives the time and the round trips made so far. */
static long
trips_after(double seconds, Client *clients, int count, double *now)
{
	struct timespec time;
	long trips = 0;

	usleep((useconds_t) (seconds * 1e6));
	clock_gettime(CLOCK_MONOTONIC, &time);
	*now = time.tv_sec + time.tv_nsec / 1e9;
	for (int i = 0; i < count; i++)
		trips += clients[i].trips;
	return trips;
}

int
main(int argc, char **argv)
{
	Client *clients;
	int count;
	double seconds, start, end;
	long before, after;
	bool unprepared = false;
	bool zipf = false;

	for (int flag; (flag = getopt(argc, argv, "+uz")) != -1;)
	{
		if (flag == '?')
			errx(2, USAGE);
		*(flag == 'u' ? &unprepared : &zipf) = true;
	}
	argc -= optind - 1;
	argv += optind - 1;
	if (argc != 8 && argc != 9)
		errx(2, USAGE);
	protocol = strcmp(argv[1], "redis") == 0 ? &redis_protocol : &postgres_protocol;
	count = atoi(argv[3]);
	seconds = atof(argv[4]);
	key_count = atoi(argv[5]);
	request = (Request){.port = argv[2],
						.command = argv[7],
						.value = argv[8],
						.batch = atoi(argv[6]),
						.binary = strcmp(argv[1], "binary") == 0,
						.unprepared = unprepared};
	if (count < 1 || key_count < 1 || request.batch < 1 || request.batch > MAX_BATCH)
		errx(2, "CLIENTS and KEYS must be at least 1, and BATCH from 1 to %d", MAX_BATCH);
	if (zipf)
		zipf_draws = zipf_draw(key_count);

	clients = aligned_alloc(_Alignof(Client), count * sizeof(Client));
	if (clients == NULL)
		err(1, "aligned_alloc");
	for (int i = 0; i < count; i++)
		clients[i] = (Client){.connection = protocol->connect(&request),
							  .random = i,
							  .next_draw = ZIPF_DRAWS / count * i};
	for (int i = 0; i < count; i++)
		if (pthread_create(&clients[i].thread, NULL, run_client, &clients[i]) != 0)
			errx(1, "cannot start client %d", i + 1);

	do
		before = trips_after(0.1, clients, count, &start);
	while (before * request.batch < (long) count * WARM_UP_KEYS);
	after = trips_after(seconds, clients, count, &end);
	stop = true;
	for (int i = 0; i < count; i++)
		pthread_join(clients[i].thread, NULL);
	free(clients);

	printf("%.0f\n", (after - before) / (end - start));
	return 0;
}
