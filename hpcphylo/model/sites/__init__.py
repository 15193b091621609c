"""Site models: how each kind of character changes along a branch, and how rates vary by site.

`site_model` is the interface. Each family of models is one file behind it, and `substitution`
lists the families and finds a model by its name. `patterns` makes the likelihood's input.
"""
