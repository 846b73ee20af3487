"""Recognising how a file is written: its header, its columns, its notation and its symbols."""
