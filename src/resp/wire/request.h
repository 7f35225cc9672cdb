/*
 * request.h
 *		Reads requests of the Redis protocol: arrays of bulk strings, and inline commands.
 */
#ifndef PARTMAP_RESP_WIRE_REQUEST_H
#define PARTMAP_RESP_WIRE_REQUEST_H

#include "resp/wire/slice.h"

/* The longest inline command, with its line end. */
#define REQUEST_MAX_INLINE ((size_t) 64 << 10)

typedef struct RequestLimits
{
	size_t bytes; /* of a whole request, as sent */
	uint32_t arguments;
	bool logged_in; /* only chooses the wording of an error */
} RequestLimits;

/* How much of an incomplete request has been checked.  All zeroes at the start of a request. */
typedef struct RequestProgress
{
	size_t checked;
	uint32_t arguments_left;
} RequestProgress;

typedef enum RequestStatus
{
	REQUEST_COMPLETE,
	REQUEST_INCOMPLETE, /* call again when more bytes have come */
	REQUEST_NO_ROOM,    /* complete, with more arguments than "room"; "count" says how many */
	REQUEST_INVALID,    /* "problem" says why; nothing after it can be trusted */
	REQUEST_HTTP,       /* a line of an HTTP request */
} RequestStatus;

typedef struct Request
{
	/* Set by the caller. */
	Slice *arguments;
	uint32_t room;
	char *words; /* REQUEST_MAX_INLINE bytes, for the arguments of an inline command */

	/* Results. */
	uint32_t count; /* 0 for an empty request, which gets no reply */
	size_t size;
	bool is_inline;
	char problem[48];
} Request;

extern RequestStatus request_parse(Slice input, const RequestLimits *limits,
								   RequestProgress *progress, Request *request);

#endif
