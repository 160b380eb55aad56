"""Config and tables, checked once, into frozen typed values."""
