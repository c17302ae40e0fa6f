"""Describes columns, groups, windows and replicates as chunks of one kind of work."""
