"""From the user's files and options to a checked, complete description of what to sample.

analysis.py is the result, and preparation.py the way to it.
"""
