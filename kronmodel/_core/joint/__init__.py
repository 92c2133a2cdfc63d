"""The wider model: missing cells, t rows, patterns, common factors and a mean by cell."""
