/*
 * message.c
 *		Reads messages.
 *
 * A script may have taken its interpreter over, so a worker trusts these bytes no more than a
 * client's.  Nothing here recurses, and the time taken is in proportion to the bytes.
 */
#include <stdio.h>

#include "resp/script/message.h"

/* Holds a double with 17 digits, its sign and its exponent. */
#define DOUBLE_TEXT_BYTES 32

/* Moves so many bytes out of the front of the body, if it has them. */
static inline bool
take(Slice *body, void *to, size_t len)
{
	if (body->len < len)
		return false;
	memcpy(to, body->data, len);
	*body = (Slice){body->data + len, body->len - len};
	return true;
}

/* Returns false if the bytes are too few for a message. */
bool
message_open(Slice bytes, Message *message)
{
	message->body = bytes;
	return take(&message->body, &message->header, sizeof(message->header));
}

/* Steps over the string at the front of the body.  Returns false if there is none. */
bool
message_take_string(Slice *body, Slice *string)
{
	uint32_t len;

	if (!take(body, &len, sizeof(len)) || len > body->len)
		return false;
	*string = (Slice){body->data, len};
	*body = (Slice){body->data + len, body->len - len};
	return true;
}

/* Splits the body of a MESSAGE_CALL.  Returns the number of arguments, or 0 if it is malformed. */
uint32_t
message_command(Slice body, Slice arguments[SCRIPT_MAX_ARGUMENTS])
{
	uint32_t count = 0;

	while (body.len > 0)
	{
		if (count == SCRIPT_MAX_ARGUMENTS || !message_take_string(&body, &arguments[count++]))
			return 0;
	}
	return count;
}

/* Makes spaces of the line ends in the last so many bytes of the replies. */
static void
blank_line_ends(ByteBuffer *buffer, size_t len)
{
	for (size_t i = 1; !buffer->refused && i <= len; i++)
	{
		char *at = buffer_tail(buffer) - i;

		if (*at == '\r' || *at == '\n')
			*at = ' ';
	}
}

/* A reply of one line, or in RESP2 a bulk string if only RESP3 has the type. */
static void
write_line(Replies *replies, ValueTag type, Slice text)
{
	if (replies->resp3 || type == VALUE_STATUS || type == VALUE_ERROR)
		buffer_append(&replies->buffer, &(char){(char) type}, 1);
	else
		reply_header(replies, '$', (int64_t) text.len);
	buffer_append(&replies->buffer, text.data, text.len);
	blank_line_ends(&replies->buffer, text.len);
	buffer_append(&replies->buffer, "\r\n", 2);
}

static bool
write_verbatim(Replies *replies, Slice text)
{
	if (text.len < VERBATIM_FORMAT_BYTES || text.data[VERBATIM_FORMAT_BYTES - 1] != ':')
		return false;
	if (!replies->resp3)
	{
		reply_bulk(replies,
				   (Slice){text.data + VERBATIM_FORMAT_BYTES, text.len - VERBATIM_FORMAT_BYTES});
		return true;
	}
	reply_header(replies, '=', (int64_t) text.len);
	buffer_append(&replies->buffer, text.data, text.len);
	buffer_append(&replies->buffer, "\r\n", 2);
	return true;
}

/* Turns the value at the front of the body into a reply, but only counts its elements. */
static bool
write_value(Slice *body, Replies *replies, uint64_t *elements)
{
	char digits[DOUBLE_TEXT_BYTES];
	char tag;
	int64_t integer;
	double number;
	uint32_t count;
	Slice text;

	if (!take(body, &tag, 1))
		return false;
	switch (tag)
	{
		case VALUE_NULL:
			reply_null(replies);
			return true;
		case VALUE_TRUE:
		case VALUE_FALSE:
			if (replies->resp3)
				buffer_append(&replies->buffer, tag == VALUE_TRUE ? "#t\r\n" : "#f\r\n", 4);
			else
				reply_integer(replies, tag == VALUE_TRUE);
			return true;
		case VALUE_INTEGER:
			if (!take(body, &integer, sizeof(integer)))
				return false;
			reply_integer(replies, integer);
			return true;
		case VALUE_DOUBLE:
			if (!take(body, &number, sizeof(number)))
				return false;
			snprintf(digits, sizeof(digits), "%.17g", number);
			write_line(replies, VALUE_DOUBLE, slice_of(digits));
			return true;
		case VALUE_STRING:
			if (!message_take_string(body, &text))
				return false;
			reply_bulk(replies, text);
			return true;
		case VALUE_STATUS:
		case VALUE_ERROR:
		case VALUE_BIG_NUMBER:
			if (!message_take_string(body, &text))
				return false;
			write_line(replies, (ValueTag) tag, text);
			return true;
		case VALUE_VERBATIM:
			return message_take_string(body, &text) && write_verbatim(replies, text);
		case VALUE_ARRAY:
		case VALUE_SET:
		case VALUE_MAP:
			if (!take(body, &count, sizeof(count)))
				return false;
			(tag == VALUE_ARRAY ? reply_array
			 : tag == VALUE_SET ? reply_set
								: reply_map)(replies, count);
			*elements += (uint64_t) count * (tag == VALUE_MAP ? 2 : 1);
			return true;
		default:
			return false;
	}
}

/*
 * Turns the body of a MESSAGE_RESULT into one whole reply.  Returns false if it is malformed, and
 * the caller must then drop what has been written.
 */
bool
message_reply(Slice body, Replies *replies)
{
	uint64_t values = 1;

	for (; values > 0 && !replies->buffer.refused; values--)
	{
		if (values > body.len || !write_value(&body, replies, &values))
			return false;
	}
	return body.len == 0 || replies->buffer.refused;
}
