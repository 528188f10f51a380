"""Text, delimited tables, workbooks, and tables of label names."""
