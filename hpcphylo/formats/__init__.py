"""Readers and writers of files. They know nothing of models, and import only `errors` from above.

`text` decodes a file and splits NEXUS into commands; `alignments`, `trees`, `partitions` and
`tables` build on it. A reader gathers a file's faults, each with its remedy, into one error.
"""
