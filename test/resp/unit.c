/*
 * unit.c
 *		Tests of src/resp/wire as a plain program, under ASan and UBSan.  It prints TAP.
 */
#include <arpa/inet.h>
#include <fnmatch.h>

#include "../unit/check.h"
#include "resp/wire/address.h"
#include "resp/wire/reply.h"
#include "resp/wire/request.h"

#define BYTES(literal) ((Slice){literal, sizeof(literal) - 1})

static const RequestLimits roomy = {.bytes = 1 << 20, .arguments = 100, .logged_in = true};

/*
 * Parses a copy of exactly the input's size, so that ASan sees a read past it.  Returns the
 * arguments, each followed by "|", or else the status or the problem.
 */
static const char *
parse_with(Slice input, const RequestLimits *limits, RequestProgress *progress)
{
	static char words[REQUEST_MAX_INLINE];
	static char result[256];
	Slice arguments[4];
	Request request = {.arguments = arguments, .room = LENGTH_OF(arguments), .words = words};
	char *copy = memcpy(malloc(input.len), input.data, input.len);
	RequestStatus status = request_parse((Slice){copy, input.len}, limits, progress, &request);
	int len = 0;

	result[0] = '\0';
	for (uint32_t i = 0; status == REQUEST_COMPLETE && i < request.count; i++)
		len += snprintf(result + len, sizeof(result) - len, "%.*s|", (int) arguments[i].len,
						arguments[i].data);
	if (status == REQUEST_INVALID)
		snprintf(result, sizeof(result), "%s", request.problem);
	free(copy);
	return status == REQUEST_INCOMPLETE ? "incomplete"
		   : status == REQUEST_NO_ROOM  ? "no room"
		   : status == REQUEST_HTTP     ? "http"
										: result;
}

/* The input must give this result whole, and also when it comes a byte at a time. */
static bool
parses_within(const RequestLimits *limits, const char *input, const char *expected)
{
	RequestProgress progress = {0};
	const char *result = "incomplete";

	for (size_t len = 1; len <= strlen(input) && strcmp(result, "incomplete") == 0; len++)
		result = parse_with((Slice){input, len}, limits, &progress);
	return strcmp(result, expected) == 0 &&
		   strcmp(parse_with(slice_of(input), limits, &(RequestProgress){0}), expected) == 0;
}

static bool
parses(const char *input, const char *expected)
{
	return parses_within(&roomy, input, expected);
}

static void
test_arrays(void)
{
	CHECK(parses("*2\r\n$3\r\nGET\r\n$1\r\nk\r\n", "GET|k|"));
	CHECK(parses("*2\r\n$0\r\n\r\n$4\r\n\r\n\r\n\r\n*1\r\n", "|\r\n\r\n|"));
	CHECK(parses("*1\r\n$12\r\nhello, world\r\n", "hello, world|"));
	CHECK(parses("*0\r\n", ""));
	CHECK(parses("*-9223372036854775808\r\n", ""));
	CHECK(parses("*2\r\n$3\r\nGET\r\n", "incomplete"));
	CHECK(parses("*5\r\n$0\r\n\r\n$0\r\n\r\n$0\r\n\r\n$0\r\n\r\n$0\r\n\r\n", "no room"));
}

static void
test_malformed_arrays(void)
{
	CHECK(parses("*\r\n", "invalid multibulk length"));
	CHECK(parses("*+1\r\n", "invalid multibulk length"));
	CHECK(parses("*01\r\n$1\r\na\r\n", "invalid multibulk length"));
	CHECK(parses("*1\rx", "invalid multibulk length"));
	CHECK(parses("*1111111111111111111111111", "invalid multibulk length"));
	CHECK(parses("*4294967297\r\n$1\r\na\r\n", "invalid multibulk length"));
	CHECK(parses("*1\r\n:1\r\n", "expected '$', got ':'"));
	CHECK(parses("*1\r\n\r\n", "expected '$', got ' '"));
	CHECK(parses("*1\r\n$-1\r\n", "invalid bulk length"));
	CHECK(parses("*1\r\n$9223372036854775807\r\n", "invalid bulk length"));
	CHECK(parses("*1\r\n$18446744073709551617\r\na\r\n", "invalid bulk length"));
	CHECK(parses("*1\r\n$1\r\nab\r\n", "expected CRLF after a bulk string"));
}

static void
test_limits(void)
{
	const RequestLimits small = {.bytes = 18, .arguments = 2};

	CHECK(parses_within(&small, "*2\r\n$1\r\na\r\n$1\r\nb\r\n", "a|b|"));
	CHECK(parses_within(&small, "*2\r\n$1\r\na\r\n$2\r\n", "unauthenticated bulk length"));
	CHECK(parses_within(&small, "*3\r\n", "unauthenticated multibulk length"));
	CHECK(parses_within(&small, "0123456789abcdef\r\n", "0123456789abcdef|"));
	CHECK(parses_within(&small, "0123456789abcdefg\r\n", "too big inline request"));
	CHECK(parses_within(&small, "a b c\n", "too big inline request"));
}

static void
test_inline(void)
{
	CHECK(parses(" SET\tk  v \r\n", "SET|k|v|"));
	CHECK(parses("\n", ""));
	CHECK(parses("\"a \\x41\\x4\\n\\\"\" ''\n", "a Ax4\n\"||"));
	CHECK(parses("'it\\'s \\n'\n", "it's \\n|"));
	CHECK(parses("\"a\\\n", "unbalanced quotes in request"));
	CHECK(parses("'a'b\n", "unbalanced quotes in request"));
	CHECK(parses("a b c d e\n", "no room"));
}

static void
test_http(void)
{
	CHECK(parses("GET / HTTP/1.1\r\n", "http"));
	CHECK(parses("GET /\"unbalanced HTTP/1.0\r\n", "http"));
	CHECK(parses("PRI * HTTP/2.0\r\n", "http"));
	CHECK(parses("post\r\n", "http"));
	CHECK(parses("Host: example\r\n", "http"));
	CHECK(parses("GET HTTP/1.1\r\n", "GET|HTTP/1.1|"));
	CHECK(parses("SET k HTTP/1.1\r\n", "SET|k|HTTP/1.1|"));
}

static void
test_integers(void)
{
	static const char *const malformed[] = {
		"", "-", "+1", " 1", "1 ", "01", "-0", "9223372036854775808", "-9223372036854775809"};
	static const int64_t numbers[] = {0, 9, 10, -1, -10, 1234567890123, INT64_MAX, INT64_MIN};
	int64_t parsed;

	for (size_t i = 0; i < LENGTH_OF(malformed); i++)
		CHECK(!number_parse(slice_of(malformed[i]), &parsed));
	for (size_t i = 0; i < LENGTH_OF(numbers); i++)
	{
		char digits[NUMBER_MAX_INTEGER];
		char expected[NUMBER_MAX_INTEGER + 1];
		Slice printed = {digits, number_print(numbers[i], digits)};

		snprintf(expected, sizeof(expected), "%lld", (long long) numbers[i]);
		CHECK(slice_equal(printed, slice_of(expected)));
		CHECK(number_parse(printed, &parsed) && parsed == numbers[i]);
	}
}

static void
test_floats(void)
{
	char text[NUMBER_MAX_FLOAT];
	long double number;

	CHECK(number_parse_float(BYTES("2.5e2"), &number) && number == 250);
	CHECK(!number_parse_float(BYTES("nan"), &number) && !number_parse_float(BYTES(" 1"), &number));
	CHECK(!number_parse_float(BYTES("1\0"), &number));
	CHECK(!number_parse_float(BYTES("1e99999"), &number));
	CHECK(slice_equal((Slice){text, number_print_float(250, text)}, BYTES("250")));
	CHECK(slice_equal((Slice){text, number_print_float(-0.25L, text)}, BYTES("-0.25")));
	CHECK(slice_equal((Slice){text, number_print_float(-1e-30L, text)}, BYTES("0")));
	CHECK(number_print_float(-__LDBL_MAX__, text) < sizeof(text));
}

/* Spells a number with these pieces for digits. */
static void
spell(unsigned number, const char *const *pieces, unsigned count, char *text, size_t size)
{
	int len = 0;

	text[0] = '\0';
	for (; number > 0; number = (number - 1) / count)
		len += snprintf(text + len, size - len, "%s", pieces[(number - 1) % count]);
}

/* On well-formed patterns the C library agrees with Redis. */
static void
test_patterns(void)
{
	static const char *const elements[] = {"a", "b", "*", "?", "[ab]", "[^a]", "[b-c]", "\\*"};
	static const char *const letters[] = {"a", "b", "*"};
	char many_as[4097] = {0};
	uint64_t work = 0;

	for (unsigned i = 0; i < 4681; i++)
	{
		for (unsigned j = 0; j < 121; j++)
		{
			char pattern[32];
			char text[8];

			spell(i, elements, LENGTH_OF(elements), pattern, sizeof(pattern));
			spell(j, letters, LENGTH_OF(letters), text, sizeof(text));
			CHECK(glob_matches(slice_of(pattern), slice_of(text), &work) ==
				  (fnmatch(pattern, text, 0) == 0));
		}
	}
	work = 0;
	memset(many_as, 'a', sizeof(many_as) - 1);
	CHECK(!glob_matches(BYTES("a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*b"), slice_of(many_as), &work));
	CHECK(work < 2 * sizeof(many_as));
}

/* Patterns that take many tries to match, so that the automaton has the last word. */
static void
test_costly_patterns(void)
{
	static const char *const elements[] = {"a",    "b",     "*",     "?",  "[ab]",
										   "[^a]", "[b-c]", "[!-~]", "\\*"};
	static const char *const letters[] = {"a", "b", "*"};
	static char pattern[GLOB_MAX_PATTERN + 1];
	static char text[4097];
	uint64_t work = 0;

	for (unsigned i = 0; i < 820; i++)
	{
		size_t run = 58 + i % 8;

		pattern[0] = '*';
		memset(pattern + 1, 'a', run);
		pattern[1 + run] = 'c';
		spell(i, elements, LENGTH_OF(elements), pattern + 2 + run, 32);
		for (unsigned j = 0; j < 40; j++)
		{
			memset(text, 'a', 300);
			text[300] = 'c';
			spell(j, letters, LENGTH_OF(letters), text + 301, 8);
			CHECK(glob_matches(slice_of(pattern), slice_of(text), &work) ==
				  (fnmatch(pattern, text, 0) == 0));
		}
	}

	/* The longest, of which half the elements are tried at every byte. */
	memset(text, 'a', sizeof(text) - 1);
	for (size_t len = GLOB_MAX_PATTERN / 2; len <= GLOB_MAX_PATTERN; len += GLOB_MAX_PATTERN / 4)
	{
		memset(pattern + 1, '?', len - 2);
		pattern[len - 1] = 'b';
		for (int matches = 0; matches <= 1; matches++)
		{
			work = 0;
			text[sizeof(text) - 2] = matches ? 'b' : 'a';
			CHECK(glob_matches((Slice){pattern, len}, slice_of(text), &work) == matches);
			CHECK(work < 100 * sizeof(text));
		}
	}
}

static void
test_replies(void)
{
	Replies replies = {0};

	for (int version = 2; version <= 3; version++)
	{
		replies.resp3 = version == 3;
		reply_map(&replies, 1);
		reply_null(&replies);
		reply_text(&replies, BYTES("t"));
		reply_set(&replies, 0);
	}
	reply_error(&replies, "ERR %s", "a\r\n+OK");
	reply_integer(&replies, -5);
	CHECK(slice_equal(buffer_bytes(&replies.buffer),
					  BYTES("*2\r\n$-1\r\n$1\r\nt\r\n*0\r\n%1\r\n_\r\n=5\r\ntxt:t\r\n~0\r\n"
							"-ERR a  +OK\r\n:-5\r\n")));
	buffer_free(&replies.buffer);
}

static void
test_bulk_in_place(void)
{
	char value[1100];

	for (size_t i = 0; i < sizeof(value); i++)
		value[i] = (char) (i * 7);
	for (size_t len = 0; len <= sizeof(value); len++)
	{
		Replies copied = {0};
		Replies in_place = {0};
		size_t capacity = 0;
		char *to = reply_begin_bulk(&in_place, len, &capacity);

		CHECK(to != NULL && capacity >= len);
		if (to == NULL)
			return;
		memcpy(to, value, len);
		reply_finish_bulk(&in_place, len);
		reply_bulk(&copied, (Slice){value, len});
		CHECK(slice_equal(buffer_bytes(&in_place.buffer), buffer_bytes(&copied.buffer)));
		buffer_free(&copied.buffer);
		buffer_free(&in_place.buffer);
	}
}

static void
test_borrowing(void)
{
	char shared[8];
	ByteBuffer buffer = {0};

	buffer_borrow(&buffer, shared, sizeof(shared));
	buffer_append(&buffer, "abcd", 4);
	CHECK(buffer_budget.used == 0);
	buffer_consume(&buffer, 1);
	CHECK(buffer_settle(&buffer) && buffer_budget.used == 3);
	memset(shared, 0, sizeof(shared));
	buffer_borrow(&buffer, shared, sizeof(shared));
	buffer_append(&buffer, "efghijklm", 9);
	CHECK(slice_equal(buffer_bytes(&buffer), BYTES("bcdefghijklm")));
	buffer_consume(&buffer, 12);
	CHECK(buffer_settle(&buffer) && buffer_budget.used == 0);
}

static ByteBuffer hoard;

static bool
free_hoard(size_t wanted)
{
	bool had_memory = hoard.data != NULL;

	buffer_free(&hoard);
	return had_memory;
}

static void
test_budget(void)
{
	ByteBuffer buffer = {0};

	buffer_budget = (BufferBudget){.limit = 1000, .each = 600};
	CHECK(!buffer_reserve(&buffer, 601) && buffer.refused && !buffer_reserve(&buffer, SIZE_MAX));
	CHECK(buffer_reserve(&hoard, 600) && !buffer_reserve(&buffer, 401));
	buffer_budget.make_room = free_hoard;
	CHECK(buffer_reserve(&buffer, 401) && hoard.data == NULL && buffer_budget.used == 401);
	buffer_free(&buffer);
}

/* The addresses are only looked at: nothing here opens a socket. */
static bool
needs_tls(TlsMode mode, const char *first, const char *second)
{
	const char *texts[] = {first, second};
	struct sockaddr_storage addresses[2] = {0};

	for (int i = 0; i < 2; i++)
	{
		bool is_v6 = strchr(texts[i], ':') != NULL;

		addresses[i].ss_family = is_v6 ? AF_INET6 : AF_INET;
		CHECK(inet_pton(addresses[i].ss_family, texts[i],
						is_v6 ? (void *) &((struct sockaddr_in6 *) &addresses[i])->sin6_addr
							  : (void *) &((struct sockaddr_in *) &addresses[i])->sin_addr) == 1);
	}
	return address_needs_tls(mode, addresses, 2);
}

static void
test_tls_decision(void)
{
	static const char *const others[] = {"0.0.0.0",   "::",          "192.0.2.127",
										 "128.0.0.1", "2001:db8::1", "::ffff:192.0.2.1"};

	CHECK(!needs_tls(TLS_MODE_AUTO, "127.0.0.1", "::1"));
	CHECK(!needs_tls(TLS_MODE_AUTO, "127.8.9.10", "::ffff:127.0.0.1"));
	CHECK(needs_tls(TLS_MODE_ON, "127.0.0.1", "::1"));
	for (size_t i = 0; i < LENGTH_OF(others); i++)
	{
		CHECK(needs_tls(TLS_MODE_AUTO, "127.0.0.1", others[i]));
		CHECK(needs_tls(TLS_MODE_AUTO, others[i], "::1"));
		CHECK(!needs_tls(TLS_MODE_OFF, others[i], others[i]));
	}
}

static void
check_buffers_are_freed(void)
{
	CHECK(buffer_budget.used == 0);
}

int
main(void)
{
	static const Test tests[] = {{"arrays", test_arrays},
								 {"malformed arrays", test_malformed_arrays},
								 {"limits of a request", test_limits},
								 {"inline commands", test_inline},
								 {"HTTP", test_http},
								 {"integers", test_integers},
								 {"floats", test_floats},
								 {"patterns, beside fnmatch", test_patterns},
								 {"costly patterns, beside fnmatch", test_costly_patterns},
								 {"replies", test_replies},
								 {"a bulk string written in place", test_bulk_in_place},
								 {"borrowed memory", test_borrowing},
								 {"the budget of buffers", test_budget},
								 {"which addresses need TLS", test_tls_decision}};
	Tally tally = {0};

	buffer_budget = (BufferBudget){.limit = 1 << 20, .each = 1 << 20};
	for (size_t i = 0; i < LENGTH_OF(tests); i++)
		run_test(&tally, "resp", &tests[i], check_buffers_are_freed);
	return finish_tests(tally);
}
