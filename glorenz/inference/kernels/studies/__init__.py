"""The compiled twins of the steps around a study's tests: drawing, sorting and counting."""
