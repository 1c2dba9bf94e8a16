"""A mapping for people: text, tables, the HTML page and comparisons."""
