"""Spreadsheets: xlsx, which is edited in place, and xls, xlsb and ods, which are only read."""
