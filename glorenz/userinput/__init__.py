"""Text that people type: encodings, YAML, and settings checked against a model."""
