// The int8 product.
//
// The instructions multiply unsigned by signed bytes into 16 bits. So values lie in [-63, 63], the
// left side is shifted up to be positive, and the shift times the right side's sum is taken off.
#pragma once

#include "amx.hpp"

namespace kernels {
namespace {

// Small integers as [n / 16][depth / 4][16 columns][4 values]; n is a multiple of 32.
struct Packed {
  static constexpr int kGiven = 1;
  In<i8, 4> data;
  i64 n = data.shape[0] * kPanel, depth = data.shape[1] * 4;
};

// Of a tile in registers.
constexpr int kRows = kAmx ? 2 * kPanel : kRegisters / 4, kColumns = 2 * kLanes;

// Of left columns in the second-level cache, which has 2 MB wherever there is AMX.
constexpr i64 kBandBytes = kAmx ? 2 * kCached : kCached / 2;

using Tile = U32[kRows][2];
using ShortTile = U16[kRows][2];

INLINE const i8* column_at(const Packed& m, u64 column) {
  return m.data + column / kPanel * kPanel * m.depth + column % kPanel * 4;
}

// Of each of a vector of columns.
INLINE U32 sum_of(const Packed& m, i64 column) {
  U32 sum{};
  for (i64 r = 0; r < m.depth; r += 4)
    sum = add_dot4(sum, U32{} + 0x01010101u, load<U32>(column_at(m, column) + r * kPanel));
  return sum;
}

#if defined(__AVX512VNNI__) || (defined(NEON_TIER) && defined(__ARM_FEATURE_DOTPROD))
constexpr bool kDot4 = true;
#else
constexpr bool kDot4 = false;
#endif

// One step is four values deep. Calls add(r, v, left, right) for each register of the tile.
template <class Add>
INLINE void step(const u32* left, const i8* const* right, i64 k, Add add) {
  const U32 b[2] = {load<U32>(right[0] + k * 64), load<U32>(right[1] + k * 64)};
  FOR_UNROLLED (int r = 0; r < kRows; ++r)
    FOR_UNROLLED (int v = 0; v < 2; ++v) add(r, v, U32{} + left[k * kRows + r], b[v]);
}

// Adds steps in 16 bits, which may wrap around, and moves the right side past them. left(k, r)
// gives a word. A row's products go before its sums, which then take fewer turns from the
// multipliers.
template <int Steps, class Left>
INLINE void add_steps(ShortTile& sums, Left left, const i8* (&right)[2]) {
  FOR_UNROLLED (int k = 0; k < Steps; ++k) {
    U32 b[2] = {load<U32>(right[0] + k * 64), load<U32>(right[1] + k * 64)};
    FOR_UNROLLED (int v = 0; v < 2; ++v) pin(b[v]);  // or GCC loads it again for each row
    FOR_UNROLLED (int r = 0; r < kRows; ++r) {
      const U32 a = U32{} + left(k, r);
      U16 products[2] = {U16(dot2(a, b[0])), U16(dot2(a, b[1]))};
      FOR_UNROLLED (int v = 0; v < 2; ++v) pin(products[v]);
      FOR_UNROLLED (int v = 0; v < 2; ++v) pin(sums[r][v] += products[v]);
    }
  }
  right[0] += Steps * 64;
  right[1] += Steps * 64;
}

// The same for a left side from `shift_rows`, which moves on too.
template <int Steps>
INLINE void add_in_shorts(ShortTile& sums, const u32*& left, const i8* (&right)[2]) {
  add_steps<Steps>(sums, [=](int k, int r) { return left[k * kRows + r]; }, right);
  left += Steps * kRows;
}

INLINE void add_in_shorts(ShortTile& sums, const u32*& left, const i8* (&right)[2], i64 steps) {
  for (; steps >= 4; steps -= 4) add_in_shorts<4>(sums, left, right);
  for (; steps; --steps) add_in_shorts<1>(sums, left, right);
}

INLINE void widen_into(Tile& tile, const ShortTile& sums) {
  FOR_UNROLLED (int r = 0; r < kRows; ++r)
    FOR_UNROLLED (int v = 0; v < 2; ++v) tile[r][v] += add_halves(I16(sums[r][v]));
}

template <class Vector>
INLINE void clear(Vector (&tile)[kRows][2]) {
  FOR_UNROLLED (int r = 0; r < kRows; ++r) tile[r][0] = tile[r][1] = Vector{};
}

#ifdef __AMX_INT8__
// The last step begins early, so that it reads nothing past the end of the right side.
INLINE i64 start_of_step(i64 top, i64 depth) {
  return larger<i64>(0, smaller(top, depth - kAmxRows));
}

// Gives the sums on depths [0, end). Those before `first`, a whole number of steps, are still in
// the registers from the last call.
INLINE void accumulate(Tile& tile, const u32* left, const Packed& right, i64 column, i64 first,
                       i64 end, i64 = 0) {
  const i8 *from = column_at(right, column), *next = column_at(right, column + kPanel);
  if (!first) MatrixRegisters::clear();
  for (i64 top = first; top < end; top += kAmxRows) {
    const i64 at = start_of_step(top, right.depth) * kPanel;
    MatrixRegisters::add_step(left + top / 4 * kRows, kAmxRows, from + at, next + at);
  }
  MatrixRegisters::write(tile);
}

// Copies kRows columns, [steps][kRows][kAmxRows] bytes, with the shift added to every value. Those
// that the last step repeats are 0.
INLINE void shift_rows(const Packed& left, i64 row, u8 shift, u32* to) {
  for (i64 top = 0; top < left.depth; top += kAmxRows)
    for (i64 column = row; column < row + kRows; column += kPanel, to += kPanel * kPanel) {
      F32 words[kPanel];
      FOR_UNROLLED (int k = 0; k < kPanel; ++k) {
        const i64 r = start_of_step(top, left.depth) + 4 * k;
        const bool is_own = top <= r && r < left.depth;
        words[k] = is_own ? F32(load<U8>(column_at(left, column) + r * kPanel) + shift) : F32{};
      }
      transpose(words);
      std::memcpy(to, words, sizeof words);
    }
}
#else
// Sets the sums on depths [first, end), or adds to them if `first` is not 0. Without a four-byte
// dot product, `run` steps are added in 16 bits before they are widened, which saves up to a third
// of the instructions. Any values allow a run of 2.
__attribute__((noinline)) void accumulate(Tile& tile, const u32* left, const Packed& right,
                                          i64 column, i64 first, i64 end, i64 run = 2) {
  const i8* from[2] = {column_at(right, column) + first * kPanel,
                       column_at(right, column + kLanes) + first * kPanel};
  left += first / 4 * kRows;
  i64 steps = (end - first) / 4;
  if (!first) clear(tile);
  for (; !kDot4 && run > 2 && steps > 0; steps -= run) {
    ShortTile part;
    clear(part);
    add_in_shorts(part, left, from, smaller(run, steps));
    widen_into(tile, part);
  }
  Tile sums;
  FOR_UNROLLED (int r = 0; r < kRows; ++r)
    FOR_UNROLLED (int v = 0; v < 2; ++v) sums[r][v] = tile[r][v];
  i64 k = 0;
  for (; !kDot4 && k + 2 <= steps; k += 2) {
    const U32 second[2] = {load<U32>(from[0] + k * 64 + 64), load<U32>(from[1] + k * 64 + 64)};
    step(left, from, k, [&](int r, int v, U32 a, U32 b) {
      pin(sums[r][v] +=
          add_halves(dot2(a, b) + dot2(U32{} + left[(k + 1) * kRows + r], second[v])));
    });
  }
  for (; k < steps; ++k)
    step(left, from, k,
         [&](int r, int v, U32 a, U32 b) { pin(sums[r][v] = add_dot4(sums[r][v], a, b)); });
  FOR_UNROLLED (int r = 0; r < kRows; ++r)
    FOR_UNROLLED (int v = 0; v < 2; ++v) tile[r][v] = sums[r][v];
}

// Copies kRows columns, [depth / 4][kRows] words, with the shift added to every value.
INLINE void shift_rows(const Packed& left, i64 row, u8 shift, u32* to) {
  using Bytes = u8 __attribute__((vector_size(kRows * 4)));
  const i8* from = column_at(left, row);
  for (i64 k = 0; k < left.depth / 4; ++k) {
    Bytes bytes;
    std::memcpy(&bytes, from + k * 64, sizeof bytes);
    bytes += shift;
    std::memcpy(to + k * kRows, &bytes, sizeof bytes);
  }
}
#endif

// Calls body(shifted rows, row, column) for each tile. A tile's right side, which is the larger,
// stays in the nearest cache while a band of left rows goes by.
template <class Body>
INLINE void each_tile(const Packed& left, const Packed& right, bool upper, u8 shift, Body body) {
  const MatrixRegisters registers(left.depth);
  const i64 steps = (kAmx ? padded_rows(left.depth) : left.depth) / 4;
  const i64 band = smaller(left.n, larger<i64>(32, kBandBytes / left.depth / 32 * 32));
  Buffer<u32> shifted(steps * band);
  for (i64 top = 0; top < left.n; top += band) {
    const i64 end = smaller(top + band, left.n);
    for (i64 row = top; row < end; row += kRows)
      shift_rows(left, row, shift, shifted + (row - top) * steps);
    for (i64 column = upper ? top : 0; column < right.n; column += kColumns)
      for (i64 row = top; row < (upper ? smaller(end, column + kColumns) : end); row += kRows)
        body(shifted + (row - top) * steps, row, column);
  }
}

}  // namespace
}  // namespace kernels
