/*
 * request.c
 *		Reads requests of the Redis protocol: arrays of bulk strings, and inline commands.
 *
 * The parser allocates nothing and never changes its input.  A request that comes in pieces is
 * checked as they come and split once it is whole, so no byte is looked at more than twice, and
 * the arguments that a client merely announces cost no memory.
 */
#include <stdio.h>

#include "resp/wire/request.h"

/* A type byte, a sign, the 19 digits of the largest length, and the line end. */
#define MAX_HEADER 23

/* More digits than this may overflow, and are left to number_parse(). */
#define SAFE_DIGITS 9

static RequestStatus
invalid(Request *request, const char *problem)
{
	snprintf(request->problem, sizeof(request->problem), "%s", problem);
	return REQUEST_INVALID;
}

static RequestStatus
parse_unusual_header(const char **at, const char *end, int64_t *number)
{
	size_t available = (size_t) (end - *at);
	const char *line_end = memchr(*at, '\r', available < MAX_HEADER ? available : MAX_HEADER - 1);

	if (line_end == NULL)
		return available < MAX_HEADER ? REQUEST_INCOMPLETE : REQUEST_INVALID;
	if (line_end + 1 == end)
		return REQUEST_INCOMPLETE;
	if (line_end[1] != '\n' ||
		!number_parse((Slice){*at + 1, (size_t) (line_end - *at - 1)}, number))
		return REQUEST_INVALID;
	*at = line_end + 2;
	return REQUEST_COMPLETE;
}

/* Reads a line such as "$12\r\n", whose type byte the caller has checked, and steps over it. */
static inline RequestStatus
parse_header(const char **at, const char *end, int64_t *number)
{
	const char *digits = *at + 1;

	if (end - digits >= SAFE_DIGITS + 2 && *digits != '0')
	{
		uint32_t value = 0;
		int count = 0;

		while (count < SAFE_DIGITS && (unsigned char) (digits[count] - '0') <= 9)
			value = value * 10 + (uint32_t) (digits[count++] - '0');
		if (count > 0 && digits[count] == '\r' && digits[count + 1] == '\n')
		{
			*number = value;
			*at = digits + count + 2;
			return REQUEST_COMPLETE;
		}
	}
	return parse_unusual_header(at, end, number);
}

/* Steps over one bulk string of the request that starts the input. */
static inline RequestStatus
parse_bulk(Slice input, const RequestLimits *limits, const char **at, Slice *bulk, Request *request)
{
	const char *end = input.data + input.len;
	const char *data = *at;
	RequestStatus status;
	int64_t len;

	if (data == end)
		return REQUEST_INCOMPLETE;
	if (*data != '$')
	{
		snprintf(request->problem, sizeof(request->problem), "expected '$', got '%c'",
				 *data >= ' ' && *data <= '~' ? *data : ' ');
		return REQUEST_INVALID;
	}
	status = parse_header(&data, end, &len);
	if (status == REQUEST_INCOMPLETE)
		return status;
	if (status == REQUEST_INVALID || len < 0)
		return invalid(request, "invalid bulk length");
	if ((uint64_t) len + (uint64_t) (data - input.data) + 2 > limits->bytes)
		return invalid(request,
					   limits->logged_in ? "invalid bulk length" : "unauthenticated bulk length");
	if (end - data < len + 2)
		return REQUEST_INCOMPLETE;
	if (data[len] != '\r' || data[len + 1] != '\n')
		return invalid(request, "expected CRLF after a bulk string");
	*bulk = (Slice){data, (size_t) len};
	*at = data + len + 2;
	return REQUEST_COMPLETE;
}

/* Goes on checking an array from where the last call ran out of bytes. */
static RequestStatus
check_rest(Slice input, const RequestLimits *limits, RequestProgress *progress, Request *request)
{
	const char *at = input.data + progress->checked;

	for (; progress->arguments_left > 0; progress->arguments_left--)
	{
		Slice bulk;
		RequestStatus status = parse_bulk(input, limits, &at, &bulk, request);

		if (status != REQUEST_COMPLETE)
			return status;
		progress->checked = (size_t) (at - input.data);
	}
	*progress = (RequestProgress){0};
	return REQUEST_COMPLETE;
}

static inline RequestStatus
parse_array(Slice input, const RequestLimits *limits, RequestProgress *progress, Request *request)
{
	const char *at = input.data;
	int64_t count;
	RequestStatus status = parse_header(&at, input.data + input.len, &count);

	if (status == REQUEST_INCOMPLETE)
		return status;
	if (status == REQUEST_INVALID || count > INT32_MAX)
		return invalid(request, "invalid multibulk length");
	if (count > (int64_t) limits->arguments)
		return invalid(request, limits->logged_in ? "invalid multibulk length"
												  : "unauthenticated multibulk length");

	request->count = count > 0 ? (uint32_t) count : 0;
	for (uint32_t i = 0; i < request->count; i++)
	{
		Slice bulk;

		status = parse_bulk(input, limits, &at, &bulk, request);
		if (status == REQUEST_INCOMPLETE)
			*progress = (RequestProgress){(size_t) (at - input.data), request->count - i};
		if (status != REQUEST_COMPLETE)
			return status;
		if (i < request->room)
			request->arguments[i] = bulk;
	}
	request->size = (size_t) (at - input.data);
	return request->count <= request->room ? REQUEST_COMPLETE : REQUEST_NO_ROOM;
}

static bool
is_space(char byte)
{
	return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

/* -1 for a byte that is no hexadecimal digit. */
static int
hex_value(char byte)
{
	byte = slice_lower(byte);
	if (byte >= '0' && byte <= '9')
		return byte - '0';
	return byte >= 'a' && byte <= 'f' ? byte - 'a' + 10 : -1;
}

/* Reads what follows a backslash between double quotes.  There is at least one byte. */
static char
unescape(const char **at, const char *end)
{
	static const char letters[] = "nrtba";
	static const char meanings[] = "\n\r\t\b\a";
	char byte = *(*at)++;
	const char *letter = memchr(letters, byte, sizeof(letters) - 1);

	if (byte == 'x' && end - *at >= 2 && hex_value((*at)[0]) >= 0 && hex_value((*at)[1]) >= 0)
	{
		*at += 2;
		return (char) (hex_value((*at)[-2]) * 16 + hex_value((*at)[-1]));
	}
	return (char) (letter != NULL ? meanings[letter - letters] : byte);
}

/* Copies one word without its quotes.  False if a quote is not closed, or not at the word's end. */
static bool
copy_word(const char **at, const char *end, char **out)
{
	char quote = '\0';

	while (*at < end)
	{
		char byte = *(*at)++;

		if (quote == '\0' && is_space(byte))
			return true;
		if (quote == '\0' && (byte == '"' || byte == '\''))
			quote = byte;
		else if (quote != '\0' && byte == quote)
			return *at == end || is_space(**at);
		else if (byte == '\\' && *at < end && (quote == '"' || (quote == '\'' && **at == '\'')))
			*(*out)++ = unescape(at, end);
		else
			*(*out)++ = byte;
	}
	return quote == '\0';
}

/*
 * A web page can make a browser send a request to any port, with commands in its body.  Its first
 * line gives it away, or else its Host header.
 */
static bool
is_http(Slice line)
{
	static const char *const methods[] = {"get",   "head",    "put",     "delete", "patch",
										  "trace", "options", "connect", "pri"};
	const size_t version_len = sizeof(" HTTP/1.1") - 1;
	const char *space = memchr(line.data, ' ', line.len);
	Slice first = {line.data, space != NULL ? (size_t) (space - line.data) : line.len};

	if (slice_is(first, "post") || (line.len >= 5 && slice_is((Slice){line.data, 5}, "host:")))
		return true;
	if (line.len <= first.len + version_len ||
		memcmp(line.data + line.len - version_len, " HTTP/", 6) != 0)
		return false;
	for (size_t i = 0; i < sizeof(methods) / sizeof(methods[0]); i++)
	{
		if (slice_is(first, methods[i]))
			return true;
	}
	return false;
}

static RequestStatus
split_line(Slice line, const RequestLimits *limits, Request *request)
{
	const char *end = line.data + line.len;
	char *out = request->words;

	request->count = 0;
	for (const char *at = line.data; at < end;)
	{
		char *word = out;

		if (is_space(*at))
		{
			at++;
			continue;
		}
		if (!copy_word(&at, end, &out))
			return invalid(request, "unbalanced quotes in request");
		if (request->count == limits->arguments)
			return invalid(request, "too big inline request");
		if (request->count < request->room)
			request->arguments[request->count] = (Slice){word, (size_t) (out - word)};
		request->count++;
	}
	return request->count <= request->room ? REQUEST_COMPLETE : REQUEST_NO_ROOM;
}

static RequestStatus
parse_inline(Slice input, const RequestLimits *limits, RequestProgress *progress, Request *request)
{
	size_t longest = limits->bytes < REQUEST_MAX_INLINE ? limits->bytes : REQUEST_MAX_INLINE;
	size_t span = input.len < longest ? input.len : longest;
	const char *line_end = progress->checked < span ? memchr(input.data + progress->checked, '\n',
															 span - progress->checked)
													: NULL;
	Slice line;

	if (line_end == NULL)
	{
		progress->checked = span;
		return span < longest ? REQUEST_INCOMPLETE : invalid(request, "too big inline request");
	}
	progress->checked = 0;
	line = (Slice){input.data, (size_t) (line_end - input.data)};
	request->size = line.len + 1;
	if (line.len > 0 && line.data[line.len - 1] == '\r')
		line.len--;
	return is_http(line) ? REQUEST_HTTP : split_line(line, limits, request);
}

/*
 * Reads the request at the start of the input.  Its arguments point into the input, or, for an
 * inline command, into request->words.  After REQUEST_INCOMPLETE the next call must be given the
 * same bytes and more, at any address, with the same progress.  A complete request resets that.
 */
RequestStatus
request_parse(Slice input, const RequestLimits *limits, RequestProgress *progress, Request *request)
{
	if (input.len == 0)
		return REQUEST_INCOMPLETE;
	request->is_inline = input.data[0] != '*';
	if (request->is_inline)
		return parse_inline(input, limits, progress, request);
	if (progress->checked != 0)
	{
		RequestStatus status = check_rest(input, limits, progress, request);

		if (status != REQUEST_COMPLETE)
			return status;
	}
	return parse_array(input, limits, progress, request);
}
