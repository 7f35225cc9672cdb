/*
 * mentions.c
 *		Finds what the source text of a function may refer to.
 *
 * PL/pgSQL parses a statement only when it gets there, and in a context that cannot be had from
 * outside.  So this goes by names alone: a name stands for every function, operator or relation
 * that has it and is in the search path.  That may find too much, but not too little.
 *
 * PostgreSQL's own scanner will not do for splitting the text.  It obeys the session's settings,
 * and raises errors and notices about text that may never run or is not SQL at all.  The one here
 * accepts anything.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/namespace.h"
#include "catalog/pg_cast.h"
#include "catalog/pg_class.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "parser/scansup.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "fetch/dependence/mentions.h"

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

#define OPERATOR_CHARACTERS "+-*/<>=~!@#%^&|`?"

/* The state of one mentions_find(). */
typedef struct Scan
{
	Source *source;
	List *mentions;

	List *schemas;        /* of the search path */
	bool temporary_first; /* temporary objects hide others */

	bool has_branched; /* what follows is not sure to run */
	List *assigned;
	const char *assigning; /* the setting that this statement sets */
} Scan;

/* Names that call no function by that name, yet bring a setting into play. */
static const struct
{
	const char *token;
	const char *setting;
} implicit_settings[] = {
	{"@@", "default_text_search_config"}, {"money", "lc_monetary"},
	{"sqlerrm", "lc_messages"},           {"timestamptz", "timezone_abbreviations"},
	{"timetz", "timezone_abbreviations"}, {"zone", "timezone_abbreviations"},
};

#define IS_ONE_OF(token, ...) is_one_of(token, (const char *const[]){__VA_ARGS__, NULL})

/* Whether the token is this name, operator or punctuation. */
static inline bool
token_is(const Token *token, const char *text)
{
	return token->kind != TOKEN_STRING && strcmp(token->text, text) == 0;
}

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

/* Reads the token that starts here, and returns where it ends. */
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
static const Token *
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

static bool
is_one_of(const Token *token, const char *const *texts)
{
	while (*texts != NULL && !token_is(token, *texts))
		texts++;
	return *texts != NULL;
}

static void
mention(Scan *scan, MentionKind kind, Oid object, const char *name)
{
	Mention *found = palloc(sizeof(Mention));

	*found = (Mention){kind, object, name, scan->assigned};
	scan->mentions = lappend(scan->mentions, found);
}

/* Sets the scan's schemas from the source's search path. */
static void
read_path(Scan *scan)
{
	const Source *source = scan->source;
	List *names = NIL;
	ListCell *cell;

	if (source->path != NULL)
		(void) SplitIdentifierString(pstrdup(source->path), ',', &names);
	scan->temporary_first = names == NIL || strcmp(llast(names), "pg_temp") != 0;
	scan->schemas = list_make1_oid(PG_CATALOG_NAMESPACE);
	foreach(cell, names)
	{
		const char *name = lfirst(cell);

		if (strcmp(name, "$user") == 0)
			name = GetUserNameFromId(source->user, true);
		if (name != NULL)
			scan->schemas = lappend_oid(scan->schemas, get_namespace_oid(name, true));
	}
}

static bool
is_in_path(const Scan *scan, Oid schema)
{
	if (scan->source->path == NULL || scan->source->changes_path)
		return !isAnyTempNamespace(schema);
	return list_member_oid(scan->schemas, schema);
}

static bool
is_qualified(const Token *token)
{
	return token_is(token - 1, ".");
}

/* Whether the token can name an object in this schema. */
static bool
can_name(const Scan *scan, const Token *token, Oid schema)
{
	if (!is_qualified(token))
		return is_in_path(scan, schema);
	return token[-2].kind == TOKEN_NAME && get_namespace_oid(token[-2].text, true) == schema;
}

/* Mentions every function that the name could call. */
static void
find_functions(Scan *scan, const Token *token)
{
	bool is_call = token_is(token + 1, "(") || IS_ONE_OF(token, "session_user", "system_user");
	CatCList *list;

	/* "row.name" can mean name(row). */
	if (!is_call && !is_qualified(token))
		return;
	list = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(token->text));
	for (int i = 0; i < list->n_members; i++)
	{
		Form_pg_proc function = (Form_pg_proc) GETSTRUCT(&list->members[i]->tuple);

		if (is_call ? can_name(scan, token, function->pronamespace)
					: function->pronargs > 0 && function->oid >= FirstNormalObjectId &&
						  is_in_path(scan, function->pronamespace))
			mention(scan, MENTION_FUNCTION, function->oid, NULL);
	}
	ReleaseSysCacheList(list);
}

/* Mentions the functions of those operators of this name that users have defined. */
static void
find_operators(Scan *scan, const Token *token)
{
	CatCList *list = SearchSysCacheList1(OPERNAMENSP, CStringGetDatum(token->text));

	for (int i = 0; i < list->n_members; i++)
	{
		Form_pg_operator found = (Form_pg_operator) GETSTRUCT(&list->members[i]->tuple);

		if (found->oid >= FirstNormalObjectId && can_name(scan, token, found->oprnamespace))
			mention(scan, MENTION_FUNCTION, found->oprcode, NULL);
	}
	ReleaseSysCacheList(list);
}

/* Mentions every relation that the name could mean, and returns whether there are any. */
static bool
find_relations(Scan *scan, const Token *token)
{
	int before = list_length(scan->mentions);
	CatCList *list = SearchSysCacheList1(RELNAMENSP, CStringGetDatum(token->text));

	for (int i = 0; i < list->n_members; i++)
	{
		Form_pg_class relation = (Form_pg_class) GETSTRUCT(&list->members[i]->tuple);

		if (can_name(scan, token, relation->relnamespace))
			mention(scan, MENTION_RELATION, relation->oid, NULL);
	}
	ReleaseSysCacheList(list);
	return list_length(scan->mentions) > before;
}

/* This connection's schema for temporary objects.  Invalid if it has never made any. */
Oid
mentions_temporary_schema(void)
{
	Oid schema;
	Oid toast_schema;

	GetTempNamespaceState(&schema, &toast_schema);
	return schema;
}

/* Tables, views and maps have row types, so this finds them too. */
static void
find_temporary_type(Scan *scan, const char *name)
{
	Oid schema = mentions_temporary_schema();

	if (OidIsValid(schema) && strlen(name) < NAMEDATALEN &&
		SearchSysCacheExists2(TYPENAMENSP, CStringGetDatum(name), ObjectIdGetDatum(schema)))
		mention(scan, MENTION_CALLER_STATE, InvalidOid, "a temporary object");
}

/* A cast can be applied with no name to show for it. */
static void
find_casts(Scan *scan)
{
	Relation catalog = table_open(CastRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc casts;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_cast_oid, BTGreaterEqualStrategyNumber, F_OIDGE,
				ObjectIdGetDatum(FirstNormalObjectId));
	casts = systable_beginscan(catalog, CastOidIndexId, true, NULL, 1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(casts)))
		mention(scan, MENTION_FUNCTION, ((Form_pg_cast) GETSTRUCT(tuple))->castfunc, NULL);
	systable_endscan(casts);
	table_close(catalog, AccessShareLock);
}

/* The first argument of a call, if it is a literal. */
static const char *
literal_argument(const Token *call)
{
	const Token *after = call + 3;

	if (call[2].kind != TOKEN_STRING)
		return NULL;
	if (token_is(after, ":") && token_is(after + 1, ":") && token_is(after + 2, "text"))
		after += 3;
	return IS_ONE_OF(after, ",", ")") ? call[2].text : NULL;
}

/* The name that starts at the token, such as that of the setting app.tenant. */
static const char *
dotted_name(const Token *token)
{
	const char *name = token->text;

	for (; token_is(token + 1, "."); token += 2)
		name = psprintf("%s.%s", name, token[2].text);
	return name;
}

static bool
starts_statement(const Token *token)
{
	return token[-1].kind == TOKEN_NONE ||
		   IS_ONE_OF(token - 1, ";", "begin", "then", "else", "loop");
}

/* In "CASE WHEN a THEN show ELSE reset END" the two are columns, and start no statement. */
static bool
is_operand(const Token *token)
{
	return token[1].kind != TOKEN_NAME ||
		   (IS_ONE_OF(token + 1, "end", "else", "when", "and", "or", "is", "in", "not") &&
			!token_is(token + 2, "."));
}

/* Notes that a setting is set.  Its name is NULL if it is computed. */
static void
note_assignment(Scan *scan, const char *name, bool is_whole_statement)
{
	if (name == NULL || pg_strcasecmp(name, "search_path") == 0 || strcmp(name, "schema") == 0)
		scan->source->changes_path = true;
	else if (is_whole_statement)
		scan->assigning = name;
}

/* A reset gives a setting the value that the caller's role or connection has for it. */
static void
note_reset(Scan *scan)
{
	mention(scan, MENTION_CALLER_STATE, InvalidOid, "the caller's default for a setting");
}

/* Follows the SET statement that starts at the token. */
static void
follow_set(Scan *scan, const Token *token)
{
	token += IS_ONE_OF(token + 1, "local", "session") ? 2 : 1;
	note_assignment(scan, dotted_name(token), true);
	while (token->kind != TOKEN_NONE && !IS_ONE_OF(token, ";", "default"))
		token++;
	if (token_is(token, "default"))
		note_reset(scan);
}

/* Returns whether the token is a call that this has dealt with. */
static bool
follow_settings(Scan *scan, const Token *token)
{
	if (token_is(token, "current_setting") && token_is(token + 1, "(") &&
		literal_argument(token) != NULL)
	{
		mention(scan, MENTION_SETTING, InvalidOid, literal_argument(token));
		return true;
	}
	if (token_is(token, "set_config") && token_is(token + 1, "("))
	{
		const Token *verb = token - (is_qualified(token) ? 3 : 1);

		note_assignment(scan, literal_argument(token),
						IS_ONE_OF(verb, "perform", "select") && starts_statement(verb));
		return true;
	}
	if (!starts_statement(token) || is_operand(token))
		return false;
	if (token_is(token, "show"))
		mention(scan, MENTION_SETTING, InvalidOid, dotted_name(token + 1));
	else if (token_is(token, "set"))
		follow_set(scan, token);
	else if (token_is(token, "reset") && !token_is(token + 1, "role"))
		note_reset(scan);
	return false;
}

/*
 * A setting counts as the function's own after a statement that sets it and is sure to have run:
 * one that has no clause to skip it by, and comes before any branch.  An exception handler runs
 * after such statements have been undone.
 */
static void
follow_control(Scan *scan, const Token *token)
{
	if (token_is(token, "exception") && token_is(token + 1, "when"))
	{
		scan->assigned = NIL;
		scan->has_branched = true;
	}
	else if ((starts_statement(token) &&
			  IS_ONE_OF(token, "if", "case", "while", "for", "foreach", "exit")) ||
			 token_is(token, "loop"))
		scan->has_branched = true;
	else if (IS_ONE_OF(token, "from", "where", "having", "limit", "fetch"))
		scan->assigning = NULL;
	else if (token_is(token, ";"))
	{
		if (scan->assigning != NULL && !scan->has_branched && scan->source->is_sql)
			scan->assigned = lappend(list_copy(scan->assigned), pstrdup(scan->assigning));
		scan->assigning = NULL;
	}
}

static void
scan_name(Scan *scan, const Token *token)
{
	if (follow_settings(scan, token))
		return;
	if (token_is(token, "execute"))
		mention(scan, MENTION_DYNAMIC_SQL, InvalidOid, NULL);
	if (IS_ONE_OF(token, "insert", "update", "delete", "merge", "share"))
		scan->source->may_write = true;

	/* Where PL/Python, PL/Perl and PL/Tcl keep what lasts for the connection. */
	if (!scan->source->is_sql && IS_ONE_OF(token, "gd", "_shared", "global"))
		mention(scan, MENTION_CALLER_STATE, InvalidOid, "a global variable");

	find_functions(scan, token);
	if (token_is(token + 1, "."))
	{
		if (token_is(token, "pg_temp"))
			mention(scan, MENTION_CALLER_STATE, InvalidOid, "a temporary object");
	}
	else if ((!find_relations(scan, token) || scan->temporary_first) && !is_qualified(token))
		find_temporary_type(scan, token->text);
}

/* A string can be a statement for EXECUTE, or a name, as in to_regclass('pg_temp.cart'). */
static void
scan_string(Scan *scan, const Token *token)
{
	if (token_is(token + 1, ":") &&
		(token_is(token + 3, "regprocedure") || token_is(token + 5, "regprocedure")))
	{
		for (const Token *part = tokens_split(token->text, true); part->kind != TOKEN_NONE; part++)
		{
			if (part->kind == TOKEN_NAME)
				find_functions(scan, part);
		}
	}
	if (strstr(token->text, "search_path") != NULL)
		scan->source->changes_path = true;
	if (strstr(token->text, "pg_temp.") != NULL)
		mention(scan, MENTION_CALLER_STATE, InvalidOid, "a temporary object");
	else
		find_temporary_type(scan, token->text);
}

/* Returns a list of Mention, in the order of the text.  It locks only catalogs. */
List *
mentions_find(Source *source)
{
	Scan scan = {.source = source};

	read_path(&scan);
	find_casts(&scan);
	for (const Token *token = tokens_split(source->text, source->is_sql); token->kind != TOKEN_NONE;
		 token++)
	{
		CHECK_FOR_INTERRUPTS();
		follow_control(&scan, token);
		for (size_t i = 0; i < lengthof(implicit_settings); i++)
		{
			if (token_is(token, implicit_settings[i].token))
				mention(&scan, MENTION_IMPLICIT, InvalidOid, implicit_settings[i].setting);
		}
		if (token->kind == TOKEN_NAME)
			scan_name(&scan, token);
		else if (token->kind == TOKEN_STRING)
			scan_string(&scan, token);
		else if (token->kind == TOKEN_OPERATOR)
			find_operators(&scan, token);
	}
	return scan.mentions;
}
