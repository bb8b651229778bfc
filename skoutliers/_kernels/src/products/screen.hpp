// The exact engine's screen: the int8 product of quantised columns, held against their bounds.
#pragma once

#include "common/marks.hpp"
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
    const i8* from[2] = {column_at(right_, column), column_at(right_, column + kLanes)};
    left += (first >> 2) * kRows;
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
      if (first)
        widen_into(tile, part);
      else
        FOR_UNROLLED (int r = 0; r < kRows; ++r)
          FOR_UNROLLED (int v = 0; v < 2; ++v) tile[r][v] = add_halves(I16(part[r][v]));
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

// The sign bit of a lane is clear where the pair may reach rho. After the head there are no tails.
template <bool HasTails, bool IsRaised>
INLINE U32 margins(U32 product, const Bounds& a, const Bounds& b, i64 row, i64 column, float rho) {
  if (kDot4) product -= load<U32>(b.sum + column);
  const F32 dot = __builtin_convertvector(I32(product), F32);
  F32 size = F32(U32(dot) & 0x7fffffffu) * a.step[row] * load<F32>(b.step + column);
  if (HasTails) size += a.tail[row] * load<F32>(b.tail + column);
  size = size + load<F32>(b.error + column) - (rho - a.error[row]);
  if (IsRaised) size -= smaller(F32{} + a.raises[row], load<F32>(b.raises + column));
  return U32(size);
}

template <bool IsRaised>
void screen_tiles(const Quantised& left, const Quantised& right, i64 head, float rho, bool upper,
                  Output& out) {
  const i64 depth = left.values.depth;
  const Runs runs(right.values, head);
  const Bounds a[2] = {{left, 0, rho}, {left, 1, rho}}, b[2] = {{right, 0, rho}, {right, 1, rho}};
  constexpr int kRowsAWord = 64 / kColumns < kRows ? 64 / kColumns : kRows;
  Marks<kColumns> marks(left.n, right.n, upper, out);
  each_tile(left.values, right.values, upper, 64, [&](const u32* rows, i64 row, i64 column) {
    Tile tile;
    runs.add(tile, rows, column, 0, head);
    out.compared += head * kRows * kColumns;
    if (head < depth) {
      U32 all = ~U32{};
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          all &= margins<true, IsRaised>(tile[r][v], a[0], b[0], row + r, column + v * kLanes, rho);
      if (!clear_signs(all)) return;
      runs.add(tile, rows, column, head, depth);
      out.compared += (depth - head) * kRows * kColumns;
    }
    u64 bits[kRows / kRowsAWord] = {};
    _Pragma("GCC unroll 32") for (int r = 0; r < kRows; ++r) FOR_UNROLLED (int v = 0; v < 2; ++v) {
      const U32 margin =
          margins<false, IsRaised>(tile[r][v], a[1], b[1], row + r, column + v * kLanes, rho);
      bits[r / kRowsAWord] |= u64(set_signs(margin)) << (r % kRowsAWord * kColumns + v * kLanes);
    }
    FOR_UNROLLED (int r = 0; r < kRows; r += kRowsAWord)
      marks.add(~bits[r / kRowsAWord] & (~u64(0) >> (64 - kRowsAWord * kColumns)), row + r, column);
  });
  marks.emit_all();
}

// Emits every pair whose bound reaches its threshold. A tile in which no pair can, judged by the
// first `head` rows, is left unfinished. AMX can stop only after a whole step. `compared` counts
// the multiplications.
Output screen(const Quantised& left, const Quantised& right, i64 head, float rho, bool upper,
              Output out) {
  REQUIRE(head > 0 && left.values.depth == right.values.depth && out.capacity >= left.n * right.n);
  if (head > left.values.depth || (kAmx && head % kAmxRows)) head = left.values.depth;
  bool is_raised = false;
  for (i64 c = 0; c < left.n; ++c) is_raised |= left.raises[c] != 0;
  for (i64 c = 0; c < right.n; ++c) is_raised |= right.raises[c] != 0;
  (is_raised ? screen_tiles<true> : screen_tiles<false>)(left, right, head, rho, upper, out);
  return out;
}

}  // namespace
}  // namespace kernels
