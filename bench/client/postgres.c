/*
 * postgres.c
 *		Round trips to PostgreSQL, through libpq.
 *
 * libpq leaves an array as one string, where hiredis allocates and copies each element.  To do as
 * much work, so does this.  The benchmark's values are letters, which arrays do not quote.
 */
#include <arpa/inet.h>
#include <libpq-fe.h>
#include <stdlib.h>

#include "client.h"

/* Dimensions, null flag, element type, length and lower bound. */
#define ARRAY_HEADER_BYTES 20

static void *
postgres_connect(const Request *request)
{
	PGconn *connection = PQsetdb("127.0.0.1", request->port, NULL, NULL, NULL);
	PGresult *result = PQprepare(connection, "", request->command, 0, NULL);

	if (PQresultStatus(result) != PGRES_COMMAND_OK)
		errx(1, "%s", PQerrorMessage(connection));
	PQclear(result);
	return connection;
}

static int
split_text_array(const char *array, char **elements)
{
	int found = 0;

	while (*array != '}' && found < MAX_BATCH)
	{
		size_t length = strcspn(++array, ",}");

		if (length != 4 || strncmp(array, "NULL", length) != 0)
			elements[found++] = strndup(array, length);
		array += length;
	}
	return found;
}

static int
split_binary_array(const char *array, int bytes, char **elements)
{
	int found = 0;

	for (int at = ARRAY_HEADER_BYTES; at < bytes && found < MAX_BATCH;)
	{
		int32_t length;

		memcpy(&length, array + at, sizeof(length));
		length = (int32_t) ntohl(length);
		at += sizeof(length);
		if (length < 0)
			continue;
		elements[found++] = strndup(array + at, length);
		at += length;
	}
	return found;
}

static void
format_keys(const char *keys, int count, char *text)
{
	for (int i = 0; i < count; i++)
	{
		if (count > 1)
			*text++ = i == 0 ? '{' : ',';
		memcpy(text, keys + i * KEY_BYTES, KEY_BYTES);
		text += KEY_BYTES;
	}
	if (count > 1)
		*text++ = '}';
	*text = '\0';
}

static int
postgres_call(void *connection, const Request *request, const char *keys)
{
	char text[MAX_BATCH * (KEY_BYTES + 1) + 2];
	const char *parameters[] = {text, request->value};
	int count = request->value != NULL ? 2 : 1;
	char *elements[MAX_BATCH];
	PGresult *result;
	int found = 0;

	format_keys(keys, request->batch, text);
	if (request->unprepared)
		result = PQexecParams(connection, request->command, count, NULL, parameters, NULL, NULL,
							  request->binary);
	else
		result = PQexecPrepared(connection, "", count, parameters, NULL, NULL, request->binary);
	if (PQresultStatus(result) != PGRES_TUPLES_OK)
		errx(1, "%s", PQerrorMessage(connection));

	if (request->batch == 1 || PQntuples(result) != 1)
	{
		for (int row = 0; row < PQntuples(result); row++)
			found += !PQgetisnull(result, row, 0);
	}
	else
	{
		const char *array = PQgetvalue(result, 0, 0);

		found = request->binary ? split_binary_array(array, PQgetlength(result, 0, 0), elements)
								: split_text_array(array, elements);
		for (int i = 0; i < found; i++)
			free(elements[i]);
	}
	PQclear(result);
	return found;
}

const Protocol postgres_protocol = {postgres_connect, postgres_call};
