"""The kinds of column. Imports nothing, as the command's help lists them."""

LABEL_KINDS = ("binary", "label", "ordered")
NUMBER_KINDS = ("integer", "float", "date")
KINDS = (*LABEL_KINDS, *NUMBER_KINDS, "ignore")
