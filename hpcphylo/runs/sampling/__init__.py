"""The phase after warm-up, which drives a sampler and writes its samples."""
