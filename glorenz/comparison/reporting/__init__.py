"""A comparison as tables for people, as records for programs, and as a figure."""
