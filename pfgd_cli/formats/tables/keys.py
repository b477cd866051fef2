"""The keys that tables add to a problem file."""

TOP_KEYS = ("table", "constraints")
READING_KEYS = ("file", "sheet", "encoding", "decimal", "dates", "where")  # how any table's file is read
DECIMALS = ("point", "comma")
DATE_ORDERS = ("day_first", "month_first")

TABLE_KEYS = (*READING_KEYS, "names", "columns", "wide", "for_each", "variable_by", "exact_keys")
WIDE_KEYS = ("id", "columns_to", "values_to")
FOR_EACH_KEYS = (*READING_KEYS, "column")

COLUMN_KEYS = ("column", "default")  # a column of the table
EXPR_KEYS = ("expr",)
FILE_COLUMN_KEYS = (*READING_KEYS, "column", "key", "default", "by_position")
LABELLED_KEYS = (*READING_KEYS, "labels", "transpose")
DESIGN_CHOICES = ("columns", "except", "intercept")  # any of these beside `file` makes A of a table's columns
DESIGN_KEYS = (*READING_KEYS, *DESIGN_CHOICES)
PICK_KEYS = ("where",)  # under `variables`

PART_KEYS = ("group_by", "where", "coefficients", "lag", "missing", "count")
CONSTRAINT_KEYS = ("name", *PART_KEYS, "sum", "equals", "lower", "upper", "shares", "misfit")
LAG_KEYS = ("column", "first")
LAG_FIRSTS = ("wrap", "keep", "drop")
MISSINGS = ("skip",)
COUNTS = ("lines", "variables")
