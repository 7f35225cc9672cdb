/*
 * tokens.h
 *		Splits the source text of a function into tokens.
 */
#ifndef PARTMAP_DEPENDENCE_TOKENS_H
#define PARTMAP_DEPENDENCE_TOKENS_H

typedef enum TokenKind
{
	TOKEN_NONE,   /* before the first token, or after the last */
	TOKEN_NAME,   /* a key word or an identifier, as the catalog would spell it */
	TOKEN_STRING, /* without its quotes */
	TOKEN_OPERATOR,
	TOKEN_OTHER, /* any one other character */
} TokenKind;

typedef struct Token
{
	TokenKind kind;
	const char *text;
} Token;

/* This many tokens of the kind TOKEN_NONE lie at each end, so that neighbours can be looked at. */
#define TOKEN_MARGIN 6

extern const Token *tokens_split(const char *source, bool is_sql);

/* Whether the token is this name, operator or punctuation. */
static inline bool
token_is(const Token *token, const char *text)
{
	return token->kind != TOKEN_STRING && strcmp(token->text, text) == 0;
}

#endif
