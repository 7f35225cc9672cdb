/*
 * redis.c
 *		Round trips to Redis, through hiredis.
 */
#include <hiredis/hiredis.h>
#include <stdlib.h>

#include "client.h"

static void *
redis_connect(const Request *request)
{
	redisContext *connection = redisConnect("127.0.0.1", atoi(request->port));

	if (connection == NULL || connection->err)
		errx(1, "cannot connect to Redis on port %s", request->port);
	return connection;
}

static int
redis_call(void *connection, const Request *request, const char *keys)
{
	const char *words[MAX_BATCH + 2];
	size_t lengths[MAX_BATCH + 2];
	int count = 0;
	int found = 0;
	redisReply *reply;

	words[count] = request->command;
	lengths[count++] = strlen(request->command);
	for (int i = 0; i < request->batch; i++)
	{
		words[count] = keys + i * KEY_BYTES;
		lengths[count++] = KEY_BYTES;
	}
	if (request->value != NULL)
	{
		words[count] = request->value;
		lengths[count++] = strlen(request->value);
	}

	reply = redisCommandArgv(connection, count, words, lengths);
	if (reply == NULL || reply->type == REDIS_REPLY_ERROR)
		errx(1, "%s", reply != NULL ? reply->str : ((redisContext *) connection)->errstr);
	if (reply->type != REDIS_REPLY_ARRAY)
		found = reply->type != REDIS_REPLY_NIL;
	for (size_t i = 0; i < reply->elements; i++)
		found += reply->element[i]->type != REDIS_REPLY_NIL;
	freeReplyObject(reply);
	return found;
}

const Protocol redis_protocol = {redis_connect, redis_call};
