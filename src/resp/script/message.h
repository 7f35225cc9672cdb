/*
 * message.h
 *		What a worker and an interpreter say to each other.
 *
 * A message is a MessageHeader and a body.  In a body, a string is its uint32 length and its bytes.
 */
#ifndef PARTMAP_RESP_SCRIPT_MESSAGE_H
#define PARTMAP_RESP_SCRIPT_MESSAGE_H

#include "resp/wire/reply.h"

/* An interpreter's only argument, so that it serves no library that speaks otherwise. */
#define MESSAGE_PROTOCOL "protocol-1"

/* A script's name is its SHA-1, in so many lower-case hexadecimal digits. */
#define SCRIPT_NAME_BYTES 40

/* Of a script's command.  Lua passes at most 8,000 to a function. */
#define SCRIPT_MAX_ARGUMENTS 8192

/* An interpreter that needs more memory than this exits, with that status. */
#define SCRIPT_MEMORY_MB 128
#define SCRIPT_EXIT_MEMORY 3

typedef enum MessageKind
{
	/* From the worker. */
	MESSAGE_COMPILE, /* strings: a name and a source.  The result is null or an error. */
	MESSAGE_RUN,     /* strings: a name, "number" keys, and the other arguments */
	MESSAGE_ANSWER,  /* to one of the next three */

	/* From a script that is running. */
	MESSAGE_CALL,   /* strings: a command.  The answer is its reply in RESP. */
	MESSAGE_DIGEST, /* bytes.  The answer is their SHA-1, as in a name. */
	MESSAGE_LOG,    /* text.  The answer is empty. */

	/* The interpreter's last word on MESSAGE_COMPILE or MESSAGE_RUN. */
	MESSAGE_UNKNOWN, /* it has not compiled a script of that name */
	MESSAGE_RESULT,  /* one value */
} MessageKind;

/* Flags of MESSAGE_RUN and MESSAGE_CALL. */
#define MESSAGE_READ_ONLY 1
#define MESSAGE_RESP3 2

typedef struct MessageHeader
{
	uint16_t kind;
	uint16_t flags;
	uint32_t number;
} MessageHeader;

typedef struct Message
{
	MessageHeader header;
	Slice body;
} Message;

/* A value is one of these bytes, and what it says. */
typedef enum ValueTag
{
	VALUE_NULL = '_',
	VALUE_TRUE = 't',
	VALUE_FALSE = 'f',
	VALUE_INTEGER = ':', /* an int64 */
	VALUE_DOUBLE = ',',  /* a double */
	VALUE_STRING = '$',  /* a string, as for the next three */
	VALUE_STATUS = '+',
	VALUE_ERROR = '-',
	VALUE_BIG_NUMBER = '(',
	VALUE_VERBATIM = '=', /* a string that starts with its format, as in "txt:" */
	VALUE_ARRAY = '*',    /* a uint32, and so many values */
	VALUE_SET = '~',      /* the same */
	VALUE_MAP = '%',      /* a uint32, and twice so many */
} ValueTag;

#define VERBATIM_FORMAT_BYTES 4

extern bool message_open(Slice bytes, Message *message);
extern bool message_take_string(Slice *body, Slice *string);
extern uint32_t message_command(Slice body, Slice arguments[SCRIPT_MAX_ARGUMENTS]);
extern bool message_reply(Slice body, Replies *replies);

/* Starts a message in place of the buffer's bytes. */
static inline void
message_begin(ByteBuffer *buffer, MessageKind kind, int flags, uint32_t number)
{
	MessageHeader header = {(uint16_t) kind, (uint16_t) flags, number};

	buffer_truncate(buffer, 0);
	buffer_append(buffer, &header, sizeof(header));
}

static inline void
message_add_string(ByteBuffer *buffer, Slice string)
{
	uint32_t len = (uint32_t) string.len;

	buffer_append(buffer, &len, sizeof(len));
	buffer_append(buffer, string.data, string.len);
}

#endif
