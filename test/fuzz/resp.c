/*
 * resp.c
 *		A libFuzzer target: the input is what a client of the Redis protocol sends.
 *
 * Its first byte chooses the limits, and the size of the pieces that the rest arrives in.  The
 * requests must be the same in pieces as whole, keep to the limits, and, written out again, give
 * back the bytes that they were read from.  Their arguments also go to all that reads one.
 */
#include <assert.h>
#include <stdlib.h>

#include "resp/wire/reply.h"
#include "resp/wire/request.h"

#define MAX_ARGUMENTS 64

static void
read_argument(Slice argument, Slice next)
{
	char text[NUMBER_MAX_FLOAT];
	uint64_t work = 0;
	long double real;
	int64_t integer;

	if (number_parse(argument, &integer))
		assert(slice_equal(argument, (Slice){text, number_print(integer, text)}));
	if (number_parse_float(argument, &real) && __builtin_isfinite(real))
		assert(number_print_float(real, text) < sizeof(text));
	(void) glob_matches(argument, next, &work);
	assert(work <= (argument.len + 1) * (next.len + 1));
}

/* Appends the request to the transcript in the form of an array. */
static void
record(Replies *transcript, const Request *request, Slice input, const RequestLimits *limits)
{
	size_t start = buffer_length(&transcript->buffer);
	Slice written;

	assert(request->size > 0 && request->size <= input.len && request->size <= limits->bytes);
	assert(request->count <= limits->arguments);
	reply_array(transcript, request->count);
	for (uint32_t i = 0; i < request->count; i++)
	{
		reply_bulk(transcript, request->arguments[i]);
		read_argument(request->arguments[i], request->arguments[(i + 1) % request->count]);
	}
	written = buffer_bytes(&transcript->buffer);
	if (!request->is_inline && request->count > 0)
		assert(slice_equal((Slice){written.data + start, written.len - start},
						   (Slice){input.data, request->size}));
}

/* Takes the next request off the input.  The parser gets a copy, so that ASan sees an overrun. */
static RequestStatus
take_request(ByteBuffer *input, const RequestLimits *limits, RequestProgress *progress,
			 Replies *transcript)
{
	static char words[REQUEST_MAX_INLINE];
	Slice arguments[MAX_ARGUMENTS];
	Request request = {.arguments = arguments, .room = 1, .words = words};
	Slice bytes = buffer_bytes(input);
	char *copy = malloc(bytes.len);
	RequestStatus status;

	assert(copy != NULL);
	bytes.data = memcpy(copy, bytes.data, bytes.len);
	status = request_parse(bytes, limits, progress, &request);
	if (status == REQUEST_NO_ROOM)
	{
		request.room = request.count;
		status = request_parse(bytes, limits, progress, &request);
		assert(status == REQUEST_COMPLETE);
	}
	if (status == REQUEST_COMPLETE)
	{
		record(transcript, &request, bytes, limits);
		buffer_consume(input, request.size);
	}
	else if (status == REQUEST_INCOMPLETE)
		assert(bytes.len < limits->bytes + REPLY_MAX_HEADER);
	else
		reply_error(transcript, "%s", status == REQUEST_HTTP ? "HTTP" : request.problem);
	free(copy);
	return status;
}

static Replies
transcribe(Slice stream, size_t piece, const RequestLimits *limits)
{
	RequestStatus status = REQUEST_INCOMPLETE;
	RequestProgress progress = {0};
	ByteBuffer input = {0};
	Replies transcript = {0};

	for (size_t at = 0; at < stream.len && status == REQUEST_INCOMPLETE; at += piece)
	{
		char shared[16];

		buffer_borrow(&input, shared, sizeof(shared));
		buffer_append(&input, stream.data + at, stream.len - at < piece ? stream.len - at : piece);
		do
			status = buffer_length(&input) > 0
						 ? take_request(&input, limits, &progress, &transcript)
						 : REQUEST_INCOMPLETE;
		while (status == REQUEST_COMPLETE);
		if (!buffer_settle(&input))
			abort();
	}
	assert(!input.refused && !transcript.buffer.refused);
	buffer_free(&input);
	return transcript;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	RequestLimits limits = {.bytes = 1 << 20, .arguments = MAX_ARGUMENTS, .logged_in = true};
	Replies whole;
	Replies in_pieces;
	Slice stream;

	if (size == 0)
		return 0;
	if (data[0] & 0x80)
		limits = (RequestLimits){.bytes = 40, .arguments = 3};
	buffer_budget = (BufferBudget){.limit = SIZE_MAX / 2, .each = SIZE_MAX / 4};
	stream = (Slice){(const char *) data + 1, size - 1};

	whole = transcribe(stream, size, &limits);
	in_pieces = transcribe(stream, 1 + data[0] % 32, &limits);
	assert(slice_equal(buffer_bytes(&whole.buffer), buffer_bytes(&in_pieces.buffer)));
	buffer_free(&whole.buffer);
	buffer_free(&in_pieces.buffer);
	assert(buffer_budget.used == 0);
	return 0;
}
