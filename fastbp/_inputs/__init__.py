"""Turns anything a user passes into checked arrays and labels."""
