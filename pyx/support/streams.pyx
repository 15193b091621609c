"""Keys of random streams."""


def derive(uint64_t key, *names):
    """The key of the stream that `names` identify within `key`."""
    for name in names:
        key = subkey(key, name)
    return key


def uniform_at(uint64_t key):
    """The first value of a stream, strictly between 0 and 1."""
    cdef Stream stream = open_stream(key)
    return uniform(&stream)
