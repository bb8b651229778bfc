// Random rows for the values of shuffled columns.
#pragma once

#include "values.hpp"

namespace kernels {
namespace {

// Steele, Lea and Flood's SplitMix64.
struct RandomBits {
  u64 state;

  INLINE u64 next() {
    u64 z = state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
  }

  // Its bias is below n / 2^64.
  INLINE i64 below(i64 n) {
    const u64 bits = next();
    return i64(((bits >> 32) * u64(n) + (u32(bits) * u64(n) >> 32)) >> 32);
  }
};

// Column c gets out[starts[c]] up to out[starts[c + 1]]: distinct rows in a random order, which
// depend on its seed alone. Fisher and Yates's shuffle stops after them, and is then undone.
void draw_rows(In<u64> seeds, In<i64> starts, i64 rows, Out<i32> out) {
  const i64 n = seeds.shape[0];
  REQUIRE(starts.shape[0] == n + 1 && starts[0] == 0 && starts[n] == out.shape[0]);
  Buffer<i32> order(rows), swapped(rows);
  for (i64 r = 0; r < rows; ++r) order[r] = i32(r);
  for (i64 c = 0; c < n; ++c) {
    const i64 count = starts[c + 1] - starts[c];
    REQUIRE(0 <= count && count <= rows && starts[c + 1] <= out.shape[0]);
    RandomBits random{RandomBits{seeds[c]}.next()};
    for (i64 k = 0; k < count; ++k) {
      const i32 other = swapped[k] = i32(k + random.below(rows - k));
      out[starts[c] + k] = order[other];
      order[other] = order[k];
    }
    for (i64 k = 0; k < count; ++k) order[swapped[k]] = swapped[k];
  }
}

}  // namespace
}  // namespace kernels
