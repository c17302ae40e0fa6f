"""The result classes, with their adjusted p-values, tables, notes and summaries.

A bulk result has one axis or two. One of its regressions is identified by its position, which is
its index in the flattened arrays. Pickles refer to the classes here by module and name.
"""
