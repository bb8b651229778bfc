// The exact engine's screen: the int8 product of quantised columns, held against their bounds.
#pragma once

#include "product.hpp"
#include "quantise.hpp"

namespace kernels {
namespace {

// A pair's threshold is raised by the smaller of its columns' `raises`.
struct Quantised {
  static constexpr int kGiven = 4;
  Packed values;
  In<float, 3> bounds;  // [head or whole][kBounds][values.n]
  In<float> raises;
  i64 n;  // without the padding
};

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
    if (!first) clear(tile);
    const i8* from[2] = {column_at(right_, column), column_at(right_, column + kLanes)};
    left += first / 4 * kRows;
    from[0] += first * kPanel;
    from[1] += first * kPanel;
    const U16* start = starts_ + place(column, first);
    for (i64 next; first < end; first = next, ++start) {
      next = end_of(first);
      ShortTile part;
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v) part[r][v] = start[v * n_runs_];
      if (next - first == kRunRows)
        add_in_shorts<kRunRows / 4>(part, left, from);
      else
        add_in_shorts(part, left, from, (next - first) >> 2);
      widen_into(tile, part);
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

// One side's bounds at one stage and threshold, each with an entry for every column.
struct Bounds {
  Bounds(const Quantised& side, int stage, float rho) : error(side.values.n), raises(side.raises) {
    const i64 n = side.values.n;
    const float *own = side.bounds + stage * kBounds * n, sine = sine_of(rho);
    step = own + kStep * n;
    sum = own + kSum * n;
    tail = own + kTail * n;
    for (i64 c = 0; c < n; ++c) error[c] = own[kError * n + c] + sine * own[kLost * n + c];
  }

  Buffer<float> error;
  const float *raises, *step, *sum, *tail;
};

// The sign bit of a lane is clear where the pair may reach rho.
INLINE U32 margins(U32 product, const Bounds& a, const Bounds& b, i64 row, i64 column, float rho) {
  if (kDot4) product -= load<U32>(b.sum + column);
  const F32 dot = __builtin_convertvector(I32(product), F32);
  const F32 size = F32(U32(dot) & 0x7fffffffu) * a.step[row] * load<F32>(b.step + column);
  return U32(size + a.tail[row] * load<F32>(b.tail + column) + load<F32>(b.error + column) -
             (rho - a.error[row]) - smaller(F32{} + a.raises[row], load<F32>(b.raises + column)));
}

// Emits every pair whose bound reaches its threshold. A tile in which no pair
// can, judged by the first `head` rows, is left unfinished. AMX can stop only after a whole step.
// `compared` counts the multiplications.
Output screen(const Quantised& left, const Quantised& right, i64 head, float rho, bool upper,
              Output out) {
  REQUIRE(left.values.depth == right.values.depth && out.capacity >= left.n * right.n);
  const i64 depth = left.values.depth;
  if (kAmx && head % kAmxRows) head = depth;
  const Runs runs(right.values, smaller(head, depth));
  const Bounds a[2] = {{left, 0, rho}, {left, 1, rho}}, b[2] = {{right, 0, rho}, {right, 1, rho}};
  each_tile(left.values, right.values, upper, 64, [&](const u32* rows, i64 row, i64 column) {
    Tile tile;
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
              margins(tile[r][v], a[stage], b[stage], row + r, column + v * kLanes, rho);
      if (!clear_signs(all)) return;
    }
    for (int first = 0; first < kRows; first += 2) {  // two rows to a word: fewer branches to miss
      u64 bits = 0;
      FOR_UNROLLED (int k = 0; k < 4; ++k)
        bits |= u64(clear_signs(margin[first + k / 2][k % 2])) << k * kLanes;
      for (; bits; bits &= bits - 1) {
        const i64 i = row + first + __builtin_ctzll(bits) / kColumns;
        const i64 j = column + __builtin_ctzll(bits) % kColumns;
        if (i < left.n && j < right.n && (!upper || i < j)) emit(out, i, j);
      }
    }
  });
  return out;
}

}  // namespace
}  // namespace kernels
