// The masked product: the pairs that may reach rho on their shared rows.
//
// It correlates the columns as they are rounded to int16. Rounding moves a column a little, just as
// ranking it again does, and the two lower its share of the threshold together.
#pragma once

#include "common/marks.hpp"
#include "pattern_sums.hpp"
#include "shared_rows.hpp"

namespace kernels {
namespace {

// Unit columns, as `round_to_shorts` rounds them. If there are `moves`, they say for each column
// how far preparing it again, on the rows that it shares with a partner, can move it.
struct Masked {
  static constexpr int kGiven = 5;
  In<i16, 4> values;
  In<float> steps;
  In<Moments> moments;
  In<float> moves;
  Patterns gaps;
  i64 n = moments.shape[0], padded = values.shape[0] * kPanel;

  bool has(i64 rows) const {
    return n <= padded && steps.shape[0] == padded && values.shape[1] == ceil_div(rows, 2) &&
           gaps.n_columns == n && 8 * gaps.bytes == padded_rows(rows) &&
           (!moves || moves.shape[0] == n);
  }
};

// Halving a float's bits gives a tangent to the root: at most 6% above it, and closest near powers
// of 4, as the squares of a whole column are.
INLINE F32 above_root(F32 x) { return F32((U32(x) >> 1) + 0x1fc00001u); }

// Of a vector of columns, on the rows of one pattern.
struct Bar {
  F32 centre;  // the sum on the left side, and the mean on the right
  F32 height;  // a pair is safe to drop if its squared covariance is below its two heights' product
};

class Bars {
 public:
  static constexpr int kParts = PatternSums::kParts;

  Bars(const Masked& side, const Patterns& theirs, i64 rows, const SharedRows& rule)
      : sums(side.values, side.gaps, theirs, rows, rule.centre),
        side_(side),
        rule_(rule),
        error_(0x1p-21f * float(rows / kSliceRows + 4)) {}

  PatternSums sums;

  // Writes a strip's bars, with those of one pattern `stride` after those of the last.
  template <bool IsRight>
  __attribute__((noinline)) void write(i64 first, Bar* bars, i64 stride) {
    Motion motions[kParts];
    for (int l = 0; l < kStrip; ++l)
      set(motions[l / kLanes], l % kLanes, smaller(first + l, side_.n - 1));
    const F32 zero{}, rho = zero + larger(rule_.rho - 3e-6f, 0.0f), error = zero + error_;
    const F32 sine = root(1 + 3e-6f - rho * rho), twice_rho = 2 * rho, twice_sine = 2 * sine;
    const I32 fewest = I32{} + i32(larger<i64>(1, smaller<i64>(rule_.min_periods, INT32_MAX)));
    // Each step waits for the last, so all vectors take it before any takes the next.
    sums.each(first, [&](i64 pattern, const SharedSums* s) __attribute__((always_inline)) {
      Bar* own = bars + pattern * stride;
      F32 mean[kParts], moved[kParts], variance[kParts], penalty[kParts];
      FOR_UNROLLED (int v = 0; v < kParts; ++v) {
        const F32 count = __builtin_convertvector(s[v].count, F32);
        pin(mean[v] = s[v].sum / count);
        pin(moved[v] = motions[v].most - count * motions[v].each_row);
      }
      FOR_UNROLLED (int v = 0; v < kParts; ++v) {
        own[v].centre = IsRight ? mean[v] : s[v].sum;
        pin(variance[v] = s[v].squares * (1 + error) - s[v].sum * mean[v]);  // at most
      }
      FOR_UNROLLED (int v = 0; v < kParts; ++v)
        pin(penalty[v] = twice_rho * moved[v] + twice_sine * above_root(variance[v]));
      FOR_UNROLLED (int v = 0; v < kParts; ++v) {
        // `own_threshold` times the least variance, less the error of the covariance.
        const F32 kept = (rho * variance[v] - 3 * error * s[v].squares) - moved[v] * penalty[v];
        const I32 never = s[v].count < fewest;  // which makes it NaN
        own[v].height = F32(I32(larger(kept, zero)) | never);
      }
    });
  }

 private:
  static constexpr float kMostRounded = 0.51f;  // steps, with the errors of float32

  // How many steps a column can move if it drops all rows, and how many fewer for each that it
  // keeps.
  struct Motion {
    F32 most, each_row;
  };

  void set(Motion& motion, int lane, i64 c) const {
    const float present = float(side_.moments[c].present), step = side_.steps[c];
    const float each_row = drift_of(side_.moments[c], rule_) / step;
    const float moved =
        kMostRounded * __builtin_sqrtf(present) + (side_.moves ? side_.moves[c] / step : 0);
    motion.most[lane] = (moved + present * each_row) * (1 + error_);
    motion.each_row[lane] = each_row;
  }

  const Masked side_;
  const SharedRows rule_;
  const float error_;  // of the floats, relative to the squares
};

using Hits = std::conditional_t<(kLanes > 8), u16, u8>;
using HitRows = std::conditional_t<(kLanes > 4), u64, u32>;  // of one block
constexpr int kHitBits = 8 * sizeof(Hits);

// Marks the pairs of a vector of left columns, with a bit for each, a square block at a time. Each
// right column has its place among the left bars, and each left column its row of right ones.
__attribute__((noinline)) void mark_blocks(const float* products, i64 width, const Bar* lefts,
                                           const i32* places, const Bar* const (&rights)[kLanes],
                                           i64 first, i64 end, Hits* __restrict hits) {
  for (i64 block = first; block < end; ++block, hits += kLanes) {
    const i32* own = places + block * kLanes;
    F32 sums[kLanes], heights[kLanes];
    FOR_UNROLLED (int l = 0; l < kLanes; ++l) sums[l] = lefts[own[l]].centre;
    transpose(sums);
    FOR_UNROLLED (int l = 0; l < kLanes; ++l) {
      const F32 product = load<F32>(products + l * width + block * kLanes);
      const F32 covariance = product - sums[l] * rights[l][block].centre;
      sums[l] = covariance * covariance;
    }
    FOR_UNROLLED (int l = 0; l < kLanes; ++l) heights[l] = lefts[own[l]].height;
    transpose(heights);
    FOR_UNROLLED (int l = 0; l < kLanes; ++l)
      hits[l] = Hits(set_signs(U32(sums[l] >= heights[l] * rights[l][block].height)));
  }
}

Output screen_shared(const Masked& left, const Masked& right, i64 rows, const SharedRows& rule,
                     bool upper, Output out) {
  REQUIRE(can_multiply(left.values, right.values) && left.has(rows) && right.has(rows));
  REQUIRE(out.capacity >= left.n * right.n);
  constexpr int kParts = Bars::kParts;
  const i64 width = right.padded, stride = width / kLanes + 1;
  Bars of_left(left, right.gaps, rows, rule), of_right(right, left.gaps, rows, rule);
  Buffer<Bar> lefts(right.gaps.n * kParts), rights(left.gaps.n * stride);
  Buffer<float> products(kStrip * width);
  Buffer<i32> left_places(width);
  Buffer<Hits> hits(width);
  Marks<kHitBits> marks(left.n, right.n, upper, out);
  for (i64 j = 0; j < width; ++j)
    left_places[j] = right.gaps.which[smaller(j, right.n - 1)] * kParts;
  for (i64 first = 0; first < right.n; first += kStrip)
    of_right.write<true>(first, rights + first / kLanes, stride);
  for (i64 strip = 0; strip < left.n; strip += kStrip) {
    multiply_strip(left.values, strip, right.values, upper ? strip : 0, products);
    of_left.write<false>(strip, lefts, kParts);
    for (i64 top = strip; top < smaller(left.n, strip + kStrip); top += kLanes) {
      const Bar* own_rights[kLanes];
      for (int l = 0; l < kLanes; ++l)
        own_rights[l] = rights + left.gaps.which[smaller(top + l, left.n - 1)] * stride;
      const i64 first = upper ? top / kLanes : 0, end = ceil_div(right.n, kLanes);
      mark_blocks(products + (top - strip) * width, width, lefts + (top - strip) / kLanes,
                  left_places, own_rights, first, end, hits);
      const i64 n_hits = larger<i64>(end - first, 0) * kLanes;
      for (i64 k = 0; k < n_hits; k += sizeof(HitRows) / sizeof(Hits))
        marks.add(load<HitRows>(hits + k), top + k % kLanes, (first + k / kLanes) * kLanes);
    }
  }
  marks.emit_all();
  out.compared = of_left.sums.additions() + of_right.sums.additions() + left.n * right.n * rows;
  return out;
}

}  // namespace
}  // namespace kernels
