/*
 * type.h
 *		What is known of the types of values, and calls to their functions.
 */
#ifndef PARTMAP_TYPES_TYPE_H
#define PARTMAP_TYPES_TYPE_H

typedef enum ValueForm
{
	VALUE_TEXT,    /* raw, and the same as its text form */
	VALUE_VARLENA, /* raw, without the length word */
	VALUE_FIXED,   /* raw, typlen bytes */
	VALUE_PRINTED, /* the text form under fixed settings */
} ValueForm;

typedef struct TypeFunctions TypeFunctions;

/* These last as long as the backend. */
typedef struct ValueType
{
	Oid oid;  /* the key of the table of types */
	Oid base; /* the same, unless it is a domain */
	int32 base_typmod;
	ValueForm form;
	int16 len;
	bool by_value;
	char align;
	bool prints_names; /* its text form may depend on search_path or lc_monetary */

	/* Private to type.c. */
	bool has_receive;
	uint64 described_at;
	TypeFunctions *builtin; /* for a raw form */
	TypeFunctions *spare;
} ValueType;

extern ValueType *value_type(Oid oid);

/* These go by the base type and the session's settings, and may run any SQL. */
extern Datum type_input(ValueType *type, char *text, int32 typmod);
extern char *type_output(ValueType *type, Datum datum);
extern void type_check_domain(ValueType *type, Datum datum);

#endif
