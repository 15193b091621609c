"""Whether the chains have converged. One rule both stops a run and judges its summary.

`monitor` applies the rule, and `stop_rule` says when. The monitor keeps a `chain_history`, measures
the parameters by `statistics` and the trees by `split_agreement` and `peaks`, and holds them to
`limits`. The summary adds the evidence of `warm_up.finds` that no peak was missed.

A chain's samples interleave several Markov chains: one per walker, or in IPMCMC one per retained
tree of each walker. Following Gelman and Rubin, each of these is called a sequence.
"""
