"""A MrBayes block as our settings.

`block` follows the commands as MrBayes would, and `translation` turns the result into settings by
way of `substitution`, `tree` and `clades`. `ignored` and `replaced` warn of what is not applied.
"""
