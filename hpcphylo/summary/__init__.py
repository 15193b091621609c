"""From a run's folder to summary.json, the summary trees and the report. In order of use:

- `run_folder` reads the checkpoint's `record` of the run, and `stored_samples` the chain files.
- `summarize` gathers the summary: the `parameter_table`, the `trees`, the `verdict`, a dated run's
  `timescale`, and warnings such as `rejected_clades`. The last two may run a short chain.
- Until a run has samples, `provisional` summarises its `warm_up_trees` instead.
- `output_files` writes it, through `summary_json` and `report`, which share a `wording`.
- `result` hands it to Python callers.
"""
