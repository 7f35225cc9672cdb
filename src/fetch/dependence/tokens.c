/*
 * tokens.c
 *		Splits the source text of a function into tokens.
 *
 * PostgreSQL's own scanner will not do here.  It obeys the session's settings, and raises errors
 * and notices about text that may never run or is not SQL at all.  This one accepts anything.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "parser/scansup.h"

#include "fetch/dependence/tokens.h"

#define OPERATOR_CHARACTERS "+-*/<>=~!@#%^&|`?"

static bool
starts_name(char c)
{
	return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || IS_HIGHBIT_SET(c);
}

static const char *
skip_name(const char *at, bool with_dollars)
{
	while (starts_name(*at) || (*at >= '0' && *at <= '9') || (with_dollars && *at == '$'))
		at++;
	return at;
}

static bool
starts_comment(const char *at)
{
	return strncmp(at, "--", 2) == 0 || strncmp(at, "/*", 2) == 0;
}

static const char *
skip_comment(const char *at)
{
	int depth = 0;

	if (*at == '-')
		return at + strcspn(at, "\r\n");
	do
	{
		int change = (strncmp(at, "/*", 2) == 0) - (strncmp(at, "*/", 2) == 0);

		depth += change;
		at += change != 0 ? 2 : 1;
	} while (depth > 0 && *at != '\0');
	return at;
}

/* Reads from an opening quote.  An escaped character stands for itself. */
static const char *
read_quoted(const char *at, bool has_escapes, const char **text)
{
	char quote = *at++;
	const char *end = at;
	char *copy;

	while (*end != '\0' && (*end != quote || end[1] == quote))
		end += (*end == quote || (has_escapes && *end == '\\' && end[1] != '\0')) ? 2 : 1;

	*text = copy = palloc0(end - at + 1);
	while (at < end)
	{
		if ((*at == quote || (has_escapes && *at == '\\')) && at + 1 < end)
			at++;
		*copy++ = *at++;
	}
	return *end != '\0' ? end + 1 : end;
}

/* The length of the $tag$ that starts here, or 0. */
static size_t
dollar_quote_length(const char *at)
{
	const char *end;

	if (*at != '$')
		return 0;
	end = starts_name(at[1]) ? skip_name(at + 1, false) : at + 1;
	return *end == '$' ? (size_t) (end + 1 - at) : 0;
}

static const char *
read_dollar_quoted(const char *at, const char **text)
{
	size_t len = dollar_quote_length(at);
	const char *start = at + len;
	const char *end = strstr(start, pnstrdup(at, len));

	*text = end != NULL ? pnstrdup(start, end - start) : start;
	return end != NULL ? end + len : start + strlen(start);
}

/* As in SQL, "=-" is two operators, and "@-" is one. */
static const char *
read_operator(const char *at, const char **text)
{
	size_t len = 1;

	while (at[len] != '\0' && strchr(OPERATOR_CHARACTERS, at[len]) && !starts_comment(at + len))
		len++;
	if (strspn(at, "+-*/<>=") >= len)
	{
		while (len > 1 && (at[len - 1] == '+' || at[len - 1] == '-'))
			len--;
	}
	*text = pnstrdup(at, Min(len, NAMEDATALEN - 1));
	return at + len;
}

/* Reads a token that only SQL has, or returns NULL. */
static const char *
read_sql_token(const char *at, Token *token)
{
	token->kind = TOKEN_STRING;
	if (*at == '\'')
		return read_quoted(at, false, &token->text);
	if ((*at == 'e' || *at == 'E') && at[1] == '\'')
		return read_quoted(at + 1, true, &token->text);
	if (dollar_quote_length(at) > 0)
		return read_dollar_quoted(at, &token->text);
	if (*at != '"')
		return NULL;

	token->kind = TOKEN_NAME;
	at = read_quoted(at, false, &token->text);
	truncate_identifier(unconstify(char *, token->text), (int) strlen(token->text), false);
	return at;
}

static const char *
read_token(const char *at, bool is_sql, Token *token)
{
	const char *end = is_sql ? read_sql_token(at, token) : NULL;

	if (end != NULL)
		return end;
	if (starts_name(*at))
	{
		end = skip_name(at, is_sql);
		*token = (Token){TOKEN_NAME, downcase_truncate_identifier(at, (int) (end - at), false)};
		return end;
	}
	if (strchr(OPERATOR_CHARACTERS, *at) != NULL)
	{
		token->kind = TOKEN_OPERATOR;
		return read_operator(at, &token->text);
	}
	*token = (Token){TOKEN_OTHER, pnstrdup(at, 1)};
	return at + 1;
}

/*
 * Returns the first of an array of tokens, in the current memory context.  Unless the source is SQL
 * or PL/pgSQL, quotes and comments mean nothing, so the SQL inside its strings is split up too.
 */
const Token *
tokens_split(const char *source, bool is_sql)
{
	const Token none = {TOKEN_NONE, ""};
	Size capacity = 256;
	Token *tokens = palloc(capacity * sizeof(Token));
	Size count = 0;

	while (count < TOKEN_MARGIN)
		tokens[count++] = none;
	while (*source != '\0')
	{
		CHECK_FOR_INTERRUPTS();
		if (count + TOKEN_MARGIN == capacity)
		{
			capacity *= 2;
			tokens = repalloc_huge(tokens, capacity * sizeof(Token));
		}
		if (scanner_isspace(*source))
			source++;
		else if (is_sql && starts_comment(source))
			source = skip_comment(source);
		else
			source = read_token(source, is_sql, &tokens[count++]);
	}
	for (int i = 0; i < TOKEN_MARGIN; i++)
		tokens[count++] = none;
	return tokens + TOKEN_MARGIN;
}
