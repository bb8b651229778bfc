// The exact engine's screen: the int8 product of quantised columns, held against their bounds.
#pragma once

#include "product.hpp"
#include "quantise.hpp"

namespace kernels {
namespace {

// Without a four-byte dot product, the rows are added in runs of 16 bits. Those wrap around on the
// way, but each starts at minus what the left side's shift will add, and so ends in range.
class Runs {
 public:
  Runs(const Packed& right, i64 head)
      : right_(right),
        head_(head),
        n_runs_(kDot4 ? 0 : right.depth / kRunRows + 2),
        starts_(right.n / kLanes * n_runs_) {
    for (i64 column = 0; !kDot4 && column < right.n; column += kLanes)
      for (i64 first = 0; first < right.depth; first = end_of(first)) {
        U16 sum{};
        for (i64 k = first / 4; k < end_of(first) / 4; ++k)
          sum -= U16(dot2(U32{} + 0x40404040u, load<U32>(column_at(right, column) + k * 64)));
        starts_[place(column, first)] = sum;
      }
  }

  // Adds the rows before the head, after it, or all of them.
  __attribute__((noinline)) void add(Tile& tile, const u32* left, i64 column, i64 first,
                                     i64 end) const {
    if (kDot4) return accumulate(tile, left, right_, column, first, end);
    const i8* from[2] = {column_at(right_, column), column_at(right_, column + kLanes)};
    for (i64 next; first < end; first = next) {
      next = end_of(first);
      const U16* start = starts_ + place(column, first);
      U16 part[kRows][2];
      FOR_UNROLLED (int r = 0; r < kRows; ++r) part[r][0] = start[0], part[r][1] = start[n_runs_];
      auto add_step = [&](int r, int v, U32 a, U32 b) { pin(part[r][v] += U16(dot2(a, b))); };
      if (next - first == kRunRows)
        FOR_UNROLLED (int k = 0; k < kRunRows / 4; ++k)
          step(left, from, (first >> 2) + k, add_step);
      else
        for (i64 k = first >> 2; k < next >> 2; ++k) step(left, from, k, add_step);
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v) tile[r][v] += add_halves(I16(part[r][v]));
    }
  }

 private:
  // The head cuts one run in two.
  INLINE i64 end_of(i64 first) const {
    return smaller((first | (kRunRows - 1)) + 1, first < head_ ? head_ : right_.depth);
  }
  INLINE i64 place(u64 column, u64 first) const {
    return column / kLanes * n_runs_ + first / kRunRows + (i64(first) >= head_);
  }

  const Packed right_;
  const i64 head_, n_runs_;
  Buffer<U16> starts_;
};

// The sign bit of a lane is clear where the pair may reach rho.
INLINE U32 margins(U32 product, const Quantised& left, const Quantised& right, int stage, i64 row,
                   i64 column, float rho) {
  const i64 m = left.values.n, n = right.values.n;
  const float *a = left.bounds + stage * 4 * m + row, *b = right.bounds + stage * 4 * n + column;
  if (kDot4) product -= load<U32>(b + kSum * n);
  const F32 dot = __builtin_convertvector(I32(product), F32);
  const F32 size = F32(U32(dot) & 0x7fffffffu) * a[kStep * m] * load<F32>(b + kStep * n);
  return U32(size + a[kTail * m] * load<F32>(b + kTail * n) + load<F32>(b + kError * n) -
             (rho - a[kError * m]) -
             smaller(F32{} + left.raises[row], load<F32>(right.raises + column)));
}

// Emits every pair whose bound reaches its threshold, padding included. A tile in which no pair
// can, judged by the first `head` rows, is left unfinished. `compared` counts the multiplications.
void screen(const Quantised& left, const Quantised& right, i64 head, float rho, bool upper,
            Output& out) {
  const i64 depth = left.values.depth;
  const Runs runs(right.values, smaller(head, depth));
  each_tile(left.values, right.values, upper, 64, [&](const u32* rows, i64 row, i64 column) {
    Tile tile;
    clear(tile);
    U32 margin[kRows][2];
    for (int stage = head < depth ? 0 : 1, done = 0; stage < 2; ++stage) {
      const i64 end = stage ? depth : head;
      runs.add(tile, rows, column, done, end);
      out.compared += (end - done) * kRows * kColumns;
      done = int(end);
      U32 all = ~U32{};
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          all &= margin[r][v] =
              margins(tile[r][v], left, right, stage, row + r, column + v * kLanes, rho);
      if (!clear_signs(all)) return;
    }
    for (int first = 0; first < kRows; first += 2) {  // two rows to a word: fewer branches to miss
      u64 bits = 0;
      FOR_UNROLLED (int k = 0; k < 4; ++k)
        bits |= u64(clear_signs(margin[first + k / 2][k % 2])) << k * kLanes;
      for (; bits; bits &= bits - 1) {
        const i64 i = row + first + __builtin_ctzll(bits) / kColumns;
        const i64 j = column + __builtin_ctzll(bits) % kColumns;
        if (!upper || i < j) emit(out, i, j);
      }
    }
  });
}

}  // namespace
}  // namespace kernels
