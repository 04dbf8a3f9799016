"""The case: its native schema, its input rules and its array form."""
