"""What a mapping holds: each column's groups, how values find them, and the file format."""
