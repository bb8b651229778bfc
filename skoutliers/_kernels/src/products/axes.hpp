// The exact engine's screen for columns that lie close to a few axes.
//
// Similar columns lie side by side, and each group of them has a box on the first axes. A column
// that is too far from a box skips the group. The other pairs multiply their heads, the coordinates
// on all the axes, in a single lane of 16 bits; the rest can add at most the product of the two
// tails' norms. The few that may still reach their threshold multiply their whole columns as bytes.
#pragma once

#include "byte_dots.hpp"
#include "common/bits.hpp"
#include "product.hpp"
#include "quantise.hpp"

namespace kernels {
namespace {

// `padded` and `depth` are multiples of 64.
struct Projected {
  static constexpr int kGiven = 6;
  In<i8, 3> heads;      // [padded / 32][axes / 2][32 columns of 2 values]
  In<i16, 2> limits;    // [start, tail, allowance, need][padded]
  In<i8, 2> bytes;      // [n][depth]
  In<float, 2> bounds;  // [n][kBounds], with the column's threshold in place of its tail
  In<float, 2> points;  // [n][8 coordinates, then the square of how far its partners can be]
  In<float, 2> boxes;   // [8 centres, 8 radii, that square][16 more than the groups]
  i64 n = bytes.shape[0], depth = bytes.shape[1], padded = limits.shape[1];
  i64 axes = 2 * heads.shape[1], box_stride = boxes.shape[1];
};

// A pair goes on if |heads' product| + tail * tail' + allowance + allowance' exceeds the smaller
// need. A sum begins at `start`, which takes off what the left side's shift will add.
enum Limit { kStart, kHeadTail, kAllowance, kNeed };
constexpr int kThreshold = kTail;

constexpr i64 kGroup = 32, kMostBand = 32 * kGroup;  // columns
constexpr int kBoxAxes = 8;
constexpr i64 kFetchedBytes = 1024;  // of a column, after which the hardware follows

INLINE const i8* head_at(const Projected& side, i64 column) {
  return side.heads + column / kGroup * kGroup * side.axes + column % kGroup * 2;
}

class ProjectedScreen {
 public:
  ProjectedScreen(const Projected& left, const Projected& right)
      : left_(left), right_(right), heads_(left.axes / 2 * kRows), bytes_(left.depth) {}

  // Pairs of kRows left columns and a band of right ones, both on their multiples.
  void compare(i64 row, i64 first, i64 end, bool upper, Output& out) {
    const int rows = int(smaller<i64>(kRows, left_.n - row));
    u32 near[kRows], any_near = 0;
    for (int r = 0; r < rows; ++r) any_near |= near[r] = near_groups(row + r, first, end);
    if (!any_near) return;
    shift_heads(row);
    mark(row, first, any_near);
    i64 counts[kRows];
    for (int r = 0; r < rows; ++r) {
      counts[r] = list(marks_[r], first, near[r], upper ? row + r + 1 : 0, partners_[r]);
      if (counts[r]) fetch(left_.bytes + (row + r) * left_.depth);
      out.compared += __builtin_popcount(near[r]) * kGroup * left_.axes + counts[r] * left_.depth;
    }
    for (int r = 0; r < rows; ++r)
      if (counts[r]) refine(row + r, partners_[r], counts[r], out);
  }

 private:
  // A bit for each group of the band whose box is within reach of the column, or of its negation.
  u32 near_groups(i64 column, i64 first, i64 end) const {
    const float* point = left_.points + column * (kBoxAxes + 1);
    const i64 stride = right_.box_stride, n = ceil_div(smaller(end, right_.n) - first, kGroup);
    auto size = [](F32 x) { return F32(U32(x) & 0x7fffffffu); };
    u64 near = 0;
    for (i64 group = 0; group < n; group += kLanes) {
      const float* boxes = right_.boxes + first / kGroup + group;
      F32 squares[2] = {};
      FOR_UNROLLED (int a = 0; a < kBoxAxes; ++a) {
        const F32 centre = load<F32>(boxes + a * stride);
        const F32 radius = load<F32>(boxes + (kBoxAxes + a) * stride);
        const F32 to_same = larger(size(centre - point[a]) - radius, F32{});
        const F32 to_negated = larger(size(centre + point[a]) - radius, F32{});
        squares[0] += to_same * to_same;
        squares[1] += to_negated * to_negated;
      }
      const F32 reach = larger(load<F32>(boxes + 2 * kBoxAxes * stride), F32{} + point[kBoxAxes]);
      near |= u64(clear_signs(U32(reach - smaller(squares[0], squares[1])))) << group;
    }
    return u32(near & ((u64(1) << n) - 1));
  }

  INLINE void fetch(const i8* column) const {
    for (i64 k = 0; k < smaller(left_.depth, kFetchedBytes); k += 64)
      __builtin_prefetch(column + k);
  }

  // Each two values twice, so that a broadcast of 32 bits serves.
  void shift_heads(i64 row) {
    const i8* from = head_at(left_, row);
    u32* __restrict to = heads_;
    for (i64 k = 0, steps = left_.axes / 2; k < steps; ++k) {
      u8 bytes[2 * kRows];
      for (int b = 0; b < 2 * kRows; ++b) bytes[b] = u8(from[k * 2 * kGroup + b] + kShift);
      for (int r = 0; r < kRows; ++r) to[k * kRows + r] = load<u16>(bytes + 2 * r) * 0x10001u;
    }
  }

  __attribute__((noinline)) void mark(i64 row, i64 first, u32 groups) {
    const i64 steps = left_.axes / 2, stride = right_.padded;
    U16 own[kRows][kNeed + 1];
    for (int r = 0; r < kRows; ++r)
      for (int limit = kHeadTail; limit <= kNeed; ++limit)
        own[r][limit] = U16{} + u16(left_.limits[limit * left_.padded + row + r]);
    // A tile is half a group, one, or two.
    if (kBytes > kGroup) groups = (groups | groups >> 1) & 0x55555555u;
    for (; groups; groups &= groups - 1)
      for (i64 part = 0; part < kGroup; part += kBytes) {
        const i64 column = first + __builtin_ctz(groups) * kGroup + part;
        const i8* from[2] = {head_at(right_, column), head_at(right_, column + kShorts)};
        const i16* limits = right_.limits + column;
        auto theirs = [=](Limit limit, int v) {
          return load<U16>(limits + limit * stride + v * kShorts);
        };
        ShortTile sums;
        FOR_UNROLLED (int r = 0; r < kRows; ++r)
          FOR_UNROLLED (int v = 0; v < 2; ++v) sums[r][v] = theirs(kStart, v);
        const u32* heads = heads_;
        for (i64 k = 0; k < steps; k += 4) add_in_shorts<4>(sums, heads, from);
        FOR_UNROLLED (int r = 0; r < kRows; ++r) {
          U16 lacks[2];
          FOR_UNROLLED (int v = 0; v < 2; ++v) {
            const I16 sum = I16(sums[r][v]);
            lacks[v] = U16(smaller(I16(own[r][kNeed]), I16(theirs(kNeed, v)))) -
                       U16(sum < 0 ? -sum : sum) - own[r][kHeadTail] * theirs(kHeadTail, v) -
                       own[r][kAllowance] - theirs(kAllowance, v);
          }
          const u64 bits = negative_shorts(I16(lacks[0]), I16(lacks[1]));
          std::memcpy(marks_[r] + (column - first) / 8, &bits, kBytes / 8);
        }
      }
  }

  // The marked columns of some groups, from `lowest` on.
  INLINE i64 list(const u8* marks, i64 first, u32 groups, i64 lowest, i32* partners) const {
    i32* next = partners;
    for (; groups; groups &= groups - 1) {
      const i64 column = first + __builtin_ctz(groups) * kGroup;
      u64 bits = load<u32>(marks + (column - first) / 8);
      if (lowest > column) bits &= ~u64(1) << (lowest - column - 1);
      if (right_.n - column < kGroup) bits &= (u64(1) << (right_.n - column)) - 1;
      next += list_bits(bits, column, next);
    }
    return next - partners;
  }

  __attribute__((noinline)) void refine(i64 i, const i32* partners, i64 count, Output& out) {
    shift_column(left_.bytes + i * left_.depth, left_.depth, bytes_);
    i64 c = 0;
    for (; c + kTogether <= count; c += kTogether) decide<kTogether>(i, partners + c, out);
    if (count & 2) decide<2>(i, partners + c, out);
    if (count & 1) decide<1>(i, partners + count - 1, out);
  }

  template <int N>
  INLINE void decide(i64 i, const i32* partners, Output& out) const {
    u32 products[N];
    dot_bytes<N>(bytes_, right_.bytes, partners, left_.depth, products);
    const float* a = left_.bounds + i * kBounds;
    i64 found = out.count;
    FOR_UNROLLED (int c = 0; c < N; ++c) {
      const float* b = right_.bounds + partners[c] * kBounds;
      const u32 sum = products[c] - load<u32>(b + kSum);
      const float size = __builtin_fabsf(float(i32(sum))) * a[kStep] * b[kStep];
      const float threshold = smaller(a[kThreshold], b[kThreshold]);
      const float error = a[kError] + b[kError] + sine_of(threshold) * (a[kLost] + b[kLost]);
      out.pairs[2 * found] = i32(i);
      out.pairs[2 * found + 1] = partners[c];
      found += size + error >= threshold;
    }
    out.count = found;
  }

  const Projected left_, right_;
  Buffer<u32> heads_;
  Buffer<u8> bytes_;
  u8 marks_[kRows][kMostBand / 8];
  i32 partners_[kRows][kMostBand + kSpareBits];
};

// Emits every pair whose bounds reach its threshold. `compared` counts the multiplications.
Output screen_projected(const Projected& left, const Projected& right, bool upper, Output out) {
  REQUIRE(left.axes == right.axes && left.depth == right.depth && out.capacity >= left.n * right.n);
  ProjectedScreen screen(left, right);
  for (i64 first = 0; first < right.padded; first += kMostBand) {
    const i64 end = smaller(first + kMostBand, right.padded);
    for (i64 row = 0; row < (upper ? smaller(end, left.n) : left.n); row += kRows)
      screen.compare(row, upper ? larger(first, row / 64 * 64) : first, end, upper, out);
  }
  return out;
}

}  // namespace
}  // namespace kernels
