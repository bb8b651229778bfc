// The exact product of two matrices of small integers, for the paper's detection.
#pragma once

#include "small_product.hpp"

namespace kernels {
namespace {

constexpr i64 kFewestLookedUp = 128;  // left columns, for which the tables pay

struct EntrySizes {
  int peak = 1;
  bool has_parities;  // whether the entries of each column are all even or all odd

  explicit EntrySizes(const Packed& m) {
    I8 lowest{}, highest{};
    U32 changes{};
    for (i64 column = 0; column < m.n; column += kLanes) {
      const i8* from = column_at(m, column);
      const U32 first = (load<U32>(from) & 1) * 0x01010101u;
      for (i64 r = 0; r < m.depth; r += 4) {
        const I8 entries = load<I8>(from + r * kPanel);
        lowest = smaller(lowest, entries);
        highest = larger(highest, entries);
        changes |= U32(entries) ^ first;
      }
    }
    for (int l = 0; l < kBytes; ++l) peak = larger(peak, larger<int>(highest[l], -lowest[l]));
    has_parities = !any(U64(changes & 0x01010101u));
  }
};

// The left side is shifted up by so much, and `run` is as in `accumulate`.
void multiply_bytes(const Packed& left, const Packed& right, bool upper, int shift, i64 run,
                    i32* accumulator) {
  Buffer<U32> excess(right.n / kLanes);
  for (i64 column = 0; column < right.n; column += kLanes)
    excess[column / kLanes] = u32(shift) * sum_of(right, column);
  each_tile(left, right, upper, u8(shift), [&](const u32* rows, i64 row, i64 column) {
    FOR_UNROLLED (int r = 0; r < kRows; ++r)
      FOR_UNROLLED (int at = 0; at <= kColumns; at += kPanel)
        __builtin_prefetch(accumulator + (row + r) * right.n + column + smaller(at, kColumns - 1),
                           1, 2);
    Tile tile;
    accumulate(tile, rows, right, column, 0, right.depth, run);
    FOR_UNROLLED (int r = 0; r < kRows; ++r)
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        i32* at = accumulator + (row + r) * right.n + column + v * kLanes;
        store(at, load<U32>(at) + tile[r][v] - excess[column / kLanes + v]);
      }
  });
}

// With `upper`, it skips the tiles that lie below the diagonal.
void multiply(Packed left, Packed right, bool upper, Out<i32, 2> accumulator) {
  REQUIRE(left.depth == right.depth && accumulator.shape[0] == left.n &&
          accumulator.shape[1] == right.n);
  if (kDot4) return multiply_bytes(left, right, upper, 64, 0, accumulator);
  const EntrySizes a(left), b(right);
  if (a.has_parities && b.has_parities && left.n >= kFewestLookedUp) {
    const int peak = larger(a.peak, b.peak);
    if (SmallProduct<2>::holds(peak, left.depth))
      return SmallProduct<2>(left, right).add_to(accumulator, upper);
    if (SmallProduct<3>::holds(peak, left.depth))
      return SmallProduct<3>(left, right).add_to(accumulator, upper);
  }
  const i64 run = smaller(64, 32767 / (4 * a.peak * b.peak));
  multiply_bytes(left, right, upper, a.peak, run, accumulator);
}

}  // namespace
}  // namespace kernels
