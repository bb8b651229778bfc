// Loops that write to places which depend on what they read.
//
// Many hosts forbid a load to pass a store whose address is not yet known, as a guard against
// Spectre. Each turn of a plain loop then waits for the last one's loads, and takes several times
// as long. So these read for many turns before they write.
#pragma once

#include "simd.hpp"

namespace kernels {
namespace {

// Calls body(k) for each k below n that passes test(k).
template <class Test, class Body>
INLINE void each_passing(i64 n, Test test, Body body) {
  for (i64 first = 0; first < n; first += 64) {
    i8 passes[64] = {};
    for (i64 k = 0, size = smaller<i64>(64, n - first); k < size; ++k) passes[k] = -test(first + k);
    u64 bits = 0;
    FOR_UNROLLED (int k = 0; k < 64; k += kBytes) bits |= negative_bytes(load<I8>(passes + k)) << k;
    for (; bits; bits &= bits - 1) body(first + __builtin_ctzll(bits));
  }
}

// Calls write(k, read(k)) for each k below n. Writing must not change what a later k reads.
template <class Read, class Write>
INLINE void read_ahead(i64 n, Read read, Write write) {
  constexpr int kAhead = 8;
  i64 first = 0;
  for (; first + kAhead <= n; first += kAhead) {
    decltype(read(0)) values[kAhead];
    FOR_UNROLLED (int k = 0; k < kAhead; ++k) values[k] = read(first + k);
    FOR_UNROLLED (int k = 0; k < kAhead; ++k) write(first + k, values[k]);
  }
  for (; first < n; ++first) write(first, read(first));
}

// Adds 1 to counts[bin(k)] for each k below n.
template <class Count, class Bin>
INLINE void count_bins(i64 n, Count* counts, Bin bin) {
  read_ahead(n, bin, [=](i64, auto own) { ++counts[own]; });
}

}  // namespace
}  // namespace kernels
