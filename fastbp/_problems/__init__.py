"""Describes batches, groups, windows and scans as one kind of work, and cuts it into chunks.

Every call becomes a `Problem`, which has a regression for each segment of rows and each response.
"""
