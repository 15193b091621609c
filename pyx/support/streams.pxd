# Counter-based random numbers. A stream is named by a key derived from the seed and from what it
# is for (chain, iteration, step, particle), never from a rank, so any rank draws the same values.
from libc.math cimport exp, log, sqrt
from libc.stdint cimport uint64_t


cdef struct Stream:
    uint64_t counter


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    # The finaliser of SplitMix64 (Steele, Lea & Flood 2014).
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL
    return x ^ (x >> 31)


cdef inline uint64_t subkey(uint64_t key, uint64_t name) noexcept nogil:
    return scramble(key ^ scramble(name + 0x9e3779b97f4a7c15ULL))


cdef inline Stream open_stream(uint64_t key) noexcept nogil:
    cdef Stream stream
    stream.counter = key
    return stream


cdef inline uint64_t random_bits(Stream* stream) noexcept nogil:
    stream.counter += 0x9e3779b97f4a7c15ULL
    return scramble(stream.counter)


cdef inline double uniform(Stream* stream) noexcept nogil:
    # Strictly between 0 and 1.
    return (<long long>(random_bits(stream) >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline int below(Stream* stream, int count) noexcept nogil:
    return <int>(uniform(stream) * count)


cdef inline double exponential(Stream* stream) noexcept nogil:
    return -log(uniform(stream))


cdef inline double normal(Stream* stream) noexcept nogil:
    # Ratio of uniforms, with the quadratic squeeze of Leva (1992): nearly always free of logs.
    cdef double u, v, x, y, q
    while True:
        u = uniform(stream)
        v = 1.7156 * (uniform(stream) - 0.5)
        x = u - 0.449871
        y = (v if v > 0 else -v) + 0.386595
        q = x * x + y * (0.196 * y - 0.25472 * x)
        if q < 0.27597 or (q <= 0.27846 and v * v <= -4 * u * u * log(u)):
            return v / u


cdef inline double gamma(Stream* stream, double shape) noexcept nogil:
    # Marsaglia & Tsang (2000), with scale 1.
    cdef double boost = 1, d, c, x, v, u
    if shape < 1:
        boost = exp(log(uniform(stream)) / shape)
        shape += 1
    d = shape - 1.0 / 3
    c = 1 / sqrt(9 * d)
    while True:
        x = normal(stream)
        v = 1 + c * x
        if v <= 0:
            continue
        v = v * v * v
        u = uniform(stream)
        x *= x
        if u < 1 - 0.0331 * x * x or log(u) < 0.5 * x + d * (1 - v + log(v)):
            return boost * d * v


cdef inline double bactrian(Stream* stream) noexcept nogil:
    # A symmetric step of variance 1 that avoids tiny moves (Yang & Rodriguez 2013).
    cdef double size = 0.95 + 0.3122498999199199 * normal(stream)
    return size if random_bits(stream) & 1 else -size


cdef inline bint accept(Stream* stream, double log_ratio) noexcept nogil:
    # False for NaN.
    return log_ratio >= 0 or uniform(stream) < exp(log_ratio)
