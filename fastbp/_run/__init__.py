"""Runs chunks on threads or an executor, with progress and interruption."""
