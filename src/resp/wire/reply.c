/*
 * reply.c
 *		Writes replies in RESP2 or RESP3.
 */
#include <stdarg.h>
#include <stdio.h>

#include "resp/wire/reply.h"

static inline size_t
print_header(char *to, char type, int64_t number)
{
	size_t len = 1 + number_print(number, to + 1);

	to[0] = type;
	to[len] = '\r';
	to[len + 1] = '\n';
	return len + 2;
}

/* A line such as ":12" or "*3". */
void
reply_header(Replies *replies, char type, int64_t number)
{
	ByteBuffer *buffer = &replies->buffer;

	if (buffer_reserve(buffer, REPLY_MAX_HEADER))
		buffer->end += print_header(buffer_tail(buffer), type, number);
}

static void
reply_line(Replies *replies, char type, const char *line)
{
	buffer_append(&replies->buffer, &type, 1);
	buffer_append(&replies->buffer, line, strlen(line));
	buffer_append(&replies->buffer, "\r\n", 2);
}

/* The status holds no line end. */
void
reply_status(Replies *replies, const char *status)
{
	reply_line(replies, '+', status);
}

/* The message starts with its class, such as "ERR".  It may quote a client's bytes. */
void
reply_error(Replies *replies, const char *format, ...)
{
	char message[REPLY_MAX_ERROR];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	for (char *at = message; (at = strpbrk(at, "\r\n")) != NULL;)
		*at = ' ';
	reply_line(replies, '-', message);
}

/* A string of any bytes. */
void
reply_bulk(Replies *replies, Slice bytes)
{
	if (!buffer_reserve(&replies->buffer, bytes.len + REPLY_MAX_HEADER + 2))
		return;
	reply_header(replies, '$', (int64_t) bytes.len);
	buffer_append(&replies->buffer, bytes.data, bytes.len);
	buffer_append(&replies->buffer, "\r\n", 2);
}

/* Adds the bulk string that has been put where reply_begin_bulk() said. */
void
reply_finish_bulk(Replies *replies, size_t len)
{
	char *to = buffer_tail(&replies->buffer);
	size_t header_len = REPLY_USUAL_HEADER;

	if (len >= 10 && len <= 99)
	{
		to[0] = '$';
		to[1] = (char) ('0' + len / 10);
		to[2] = (char) ('0' + len % 10);
		to[3] = '\r';
		to[4] = '\n';
	}
	else
	{
		char header[REPLY_MAX_HEADER];

		header_len = print_header(header, '$', (int64_t) len);
		memmove(to + header_len, to + REPLY_USUAL_HEADER, len);
		memcpy(to, header, header_len);
	}
	to[header_len + len] = '\r';
	to[header_len + len + 1] = '\n';
	replies->buffer.end += header_len + len + 2;
}

/* A score, which RESP2 has as a string. */
void
reply_double(Replies *replies, double number)
{
	char text[NUMBER_MAX_DOUBLE];
	size_t len = number_print_double(number, text);

	text[len] = '\0';
	if (replies->resp3)
		reply_line(replies, ',', text);
	else
		reply_bulk(replies, (Slice){text, len});
}

/* No value, in the client's version of the protocol. */
void
reply_null(Replies *replies)
{
	if (replies->resp3)
		buffer_append(&replies->buffer, "_\r\n", 3);
	else
		buffer_append(&replies->buffer, "$-1\r\n", 5);
}

/* The same where there would be an array. */
void
reply_null_array(Replies *replies)
{
	if (replies->resp3)
		reply_null(replies);
	else
		reply_array(replies, -1);
}

/* The keys and values follow in turn. */
void
reply_map(Replies *replies, int64_t pairs)
{
	reply_header(replies, replies->resp3 ? '%' : '*', replies->resp3 ? pairs : 2 * pairs);
}

/* The members follow.  RESP2 has no sets, and gets an array. */
void
reply_set(Replies *replies, int64_t members)
{
	reply_header(replies, replies->resp3 ? '~' : '*', members);
}

/* Text for people, which RESP3 marks to be shown as it is. */
void
reply_text(Replies *replies, Slice text)
{
	if (!replies->resp3)
	{
		reply_bulk(replies, text);
		return;
	}
	reply_header(replies, '=', (int64_t) text.len + 4);
	buffer_append(&replies->buffer, "txt:", 4);
	buffer_append(&replies->buffer, text.data, text.len);
	buffer_append(&replies->buffer, "\r\n", 2);
}
