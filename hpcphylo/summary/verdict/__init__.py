"""The verdict in a summary: its `judgement`, the `causes` of a failure, and `advice` on them."""
