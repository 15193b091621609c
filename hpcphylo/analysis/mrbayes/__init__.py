"""A MrBayes block as our settings.

`block` follows the commands as MrBayes would, and `translation` turns the result into settings by
way of `substitution`, `tree` and `clades`. `replaced` warns of what is not applied.
"""
