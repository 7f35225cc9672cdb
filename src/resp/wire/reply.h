/*
 * reply.h
 *		Writes replies in RESP2 or RESP3.
 *
 * None of these fails.  What finds no room is left out, and sets the buffer's "refused".
 */
#ifndef PARTMAP_RESP_WIRE_REPLY_H
#define PARTMAP_RESP_WIRE_REPLY_H

#include "resp/wire/buffer.h"

/* A type byte, a number and the line end. */
#define REPLY_MAX_HEADER (NUMBER_MAX_INTEGER + 3)

/* The longest error message, with its terminator.  A longer one is cut short. */
#define REPLY_MAX_ERROR 512

typedef struct Replies
{
	ByteBuffer buffer;
	bool resp3;
} Replies;

extern void reply_header(Replies *replies, char type, int64_t number);
extern void reply_status(Replies *replies, const char *status);
extern void reply_error(Replies *replies, const char *format, ...)
	__attribute__((format(__printf__, 2, 3)));
extern void reply_bulk(Replies *replies, Slice bytes);
extern void reply_double(Replies *replies, double number);
extern void reply_null(Replies *replies);
extern void reply_null_array(Replies *replies);
extern void reply_map(Replies *replies, int64_t pairs);
extern void reply_set(Replies *replies, int64_t members);
extern void reply_text(Replies *replies, Slice text);
extern void reply_finish_bulk(Replies *replies, size_t len);

static inline void
reply_ok(Replies *replies)
{
	buffer_append(&replies->buffer, "+OK\r\n", 5);
}

static inline void
reply_integer(Replies *replies, int64_t number)
{
	reply_header(replies, ':', number);
}

/* The elements follow as replies of their own. */
static inline void
reply_array(Replies *replies, int64_t elements)
{
	reply_header(replies, '*', elements);
}

/* A bulk string, from a C string. */
static inline void
reply_string(Replies *replies, const char *string)
{
	reply_bulk(replies, slice_of(string));
}

/* The header of a bulk string of 10 to 99 bytes.  Others have to move for theirs. */
#define REPLY_USUAL_HEADER 5

/*
 * Where to put a bulk string of yet unknown length, so that it need not be copied twice.  There is
 * room for at least "len" bytes, and *capacity says how many.  NULL if there is not.  Nothing is
 * added to the replies until reply_finish_bulk().
 */
static inline char *
reply_begin_bulk(Replies *replies, size_t len, size_t *capacity)
{
	if (!buffer_reserve(&replies->buffer, len + REPLY_MAX_HEADER + 2))
		return NULL;
	*capacity = buffer_room(&replies->buffer) - REPLY_MAX_HEADER - 2;
	return buffer_tail(&replies->buffer) + REPLY_USUAL_HEADER;
}

#endif
