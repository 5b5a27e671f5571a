"""Teaching material, made from the book's own notebooks: `python -m tools.course`."""
