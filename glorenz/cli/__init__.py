"""Thin Click commands. Each imports its numerical code when it runs, not before."""
