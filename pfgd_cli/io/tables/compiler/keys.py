"""The keys that tables add to a problem file."""

TOP_KEYS = ("table", "constraints")
# How any table's file is read.
READING_KEYS = ("file", "sheet", "encoding", "decimal", "dates", "header_lines", "totals", "where")
DECIMALS = ("point", "comma")
TOTALS = ("keep", "skip")
UNMATCHED = ("skip",)
DATE_ORDERS = ("day_first", "month_first")

TABLE_KEYS = (*READING_KEYS, "names", "columns", "wide", "for_each", "variable_by", "exact_keys")
WIDE_KEYS = ("id", "columns_to", "values_to")
FOR_EACH_KEYS = (*READING_KEYS, "column")

COLUMN_KEYS = ("column", "default")  # a column of the table
EXPR_KEYS = ("expr",)
FILE_COLUMN_KEYS = (*READING_KEYS, "column", "key", "default", "unmatched", "by_position")
LABELLED_KEYS = (*READING_KEYS, "labels", "transpose")
DESIGN_CHOICES = (
    "columns",
    "except",
    "intercept",
    "classes",
)  # any of these beside `file` makes A of a table's columns
DESIGN_KEYS = (*READING_KEYS, *DESIGN_CHOICES, "baseline")
PICK_KEYS = ("where",)  # under `variables`

PART_KEYS = ("group_by", "where", "coefficients", "lag", "missing", "count")
CONSTRAINT_KEYS = ("name", *PART_KEYS, "sum", "equals", "lower", "upper", "shares", "misfit")
LAG_KEYS = ("column", "first", "order")
LAG_FIRSTS = ("wrap", "keep", "drop")
MISSINGS = ("skip",)
COUNTS = ("lines", "variables")
