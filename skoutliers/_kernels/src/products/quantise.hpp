// Rounds unit columns z to step * q, with q in int8, and bounds what that does to their products.
//
// Let z have the error u, of norm e, and let z.z' be at least a threshold t. Rounding then takes
// -u.z' - u'.z - u.u' from the product. Since z' - t z is no longer than s = sqrt(1 - t^2), each
// column's part of that is at most s e - t u.z + e^2 / 2. On the first `head` rows the same holds,
// and the other rows add at most the product of the two tails' norms.
//
// Values may instead be rounded up or down at random, without bias. By Hoeffding's inequality, the
// first e can then be spread * step, except with probability exp(-2 spread^2).
#pragma once

#include "columns/panel.hpp"

namespace kernels {
namespace {

// With a `spread` of 0, values are rounded to the nearest step, and otherwise at random.
struct Rounding {
  static constexpr int kGiven = 3;
  i64 head;
  float spread;
  u32 seed;
};

// A column's part of the error is kError + s * kLost.
enum Bound { kStep, kSum, kError, kLost, kTail, kBounds };

// The s of a threshold, rounded up.
INLINE float sine_of(float threshold) {
  return __builtin_sqrtf(larger(0.0f, 1 - threshold * threshold) + 1e-6f);
}

// A run of rows is added up in two sums of 16 bits: one for each half of every four rows. They
// cannot overflow if each half of q is shorter than 2^7.5, of which rounding may add sqrt(32).
constexpr i64 kRunRows = 64;
constexpr float kLongestHalfRun = 175, kLargestValue = 62.99f;

// Uniform between -1/2 and 1/2, from a hash of the number.
INLINE F32 dither(U32 x) {
  x = (x ^ x >> 16) * 0x7feb352du;
  x = (x ^ x >> 15) * 0x846ca68bu;
  return __builtin_convertvector(I32(x ^ x >> 16), F32) * 0x1p-32f;
}

// Takes 16 columns at a time.
class Quantiser {
 public:
  // Columns get zeros up to a depth of at least `rows`.
  Quantiser(const Table& table, i64 rows)
      : rows_(table.rows),
        depth_(ceil_div(rows, 4) * 4),
        panel_(table),
        units_(depth_ * kPanel),
        words_(ceil_div(depth_, kRowStep) * kRowStep / 4 * kPanel) {}

  // Returns how many columns there are from `first`.
  int read(i64 first) {
    first_ = first;
    panel_.select(first);
    panel_.measure();
    panel_.fill(0, rows_, units_);
    std::memset(units_ + rows_ * kPanel, 0, (depth_ - rows_) * kPanel * sizeof(float));
    return panel_.width;
  }

  float* units() const { return units_; }  // [depth][16]

  // Writes [depth / 4][16] words of four values. Bound b of stage s and column c goes to
  // bounds[(s * kBounds + b) * stride + c].
  void round(const Rounding& rounding, u32* to, float* bounds, i64 stride) {
    const i64 edges[] = {0, smaller(rounding.head, depth_), depth_};
    for (int lane = 0; lane < kPanel; lane += kLanes) {
      const F32 gain = choose_gains(lane);
      Totals totals[2];
      for (int stage = 0; stage < 2; ++stage) {
        totals[stage] = stage ? totals[0] : Totals{};
        for (i64 top = edges[stage]; top < edges[stage + 1]; top += kRunRows) {
          const i64 end = smaller(top + kRunRows, edges[stage + 1]);
          if (rounding.spread > 0)
            round_rows<true>(lane, top, end, gain, rounding, to, totals[stage]);
          else
            round_rows<false>(lane, top, end, gain, rounding, to, totals[stage]);
        }
      }
      for (int l = 0; l < kLanes && lane + l < panel_.width; ++l)
        for (int stage = 0; stage < 2; ++stage)
          write_bounds(totals[stage], totals[1], l, gain[l] ? 1.0 / gain[l] : 0, rounding,
                       bounds + stage * kBounds * stride + lane + l, stride);
    }
  }

  // Writes a row of `stride` bytes for each column, and a row of its bounds as a whole. The stride
  // is the depth in whole steps of rows.
  void round_columns(const Rounding& rounding, i64 stride, i8* bytes, float* bounds) {
    float own[2][kBounds][kPanel];
    round(rounding, words_, &own[0][0][0], kPanel);
    std::memset(words_ + depth_ / 4 * kPanel, 0, (stride - depth_) * kPanel);
    for (i64 k = 0; k < stride / 4; k += kPanel)
      transpose_block([&](int r) { return words_ + (k + r) * kPanel; }, panel_.width,
                      reinterpret_cast<float*>(bytes) + k, stride / 4);
    for (int l = 0; l < panel_.width; ++l)
      for (int b = 0; b < kBounds; ++b)
        std::memcpy(bounds + l * kBounds + b, &own[1][b][l], sizeof(float));
  }

 private:
  // In steps: of the values, of the errors' squares, of errors times values, of values' squares.
  struct Totals {
    double sum[kLanes], errors[kLanes], along[kLanes], squares[kLanes];
  };

  // 1 / step, or 0 past the last column.
  F32 choose_gains(int lane) const {
    F32 peak{}, most{}, gain{};
    for (i64 top = 0; top < depth_; top += kRunRows) {
      F32 squares[2] = {};
      for (i64 r = top; r < smaller(top + kRunRows, depth_); r += 4)
        FOR_UNROLLED (int k = 0; k < 4; ++k) {
          const F32 z = load<F32>(units_ + (r + k) * kPanel + lane);
          squares[k / 2] += z * z;
          peak = larger(peak, z * z);
        }
      most = larger(most, larger(squares[0], squares[1]));
    }
    for (int l = 0; l < kLanes; ++l)
      if (lane + l < panel_.width && peak[l] > 0)
        gain[l] = smaller(kLargestValue / __builtin_sqrtf(peak[l]),
                          kLongestHalfRun / __builtin_sqrtf(most[l]));
    return gain;
  }

  template <bool Random>
  INLINE void round_rows(int lane, i64 top, i64 end, F32 gain, const Rounding& rounding, u32* to,
                         Totals& totals) const {
    U32 cell = U32{} + rounding.seed + u32(first_ * depth_ + top * kPanel + lane);
    for (int l = 0; l < kLanes; ++l) cell[l] += l;
    F32 sum{}, errors{}, along{}, squares{};
    const float* units = units_;
    for (i64 r = top; r < end; r += 4) {
      U32 word{};
      FOR_UNROLLED (int k = 0; k < 4; ++k, cell += kPanel) {
        const F32 exact = load<F32>(units + (r + k) * kPanel + lane) * gain;
        const F32 shifted = (Random ? exact + dither(cell) : exact) + kRounder;
        const F32 rounded = shifted - kRounder, lost = exact - rounded;
        sum += rounded;
        errors += lost * lost;
        along += lost * exact;
        squares += exact * exact;
        word |= (U32(shifted) & 255) << 8 * k;
      }
      store(to + r / 4 * kPanel + lane, word);
    }
    FOR_LANES (int l = 0; l < kLanes; ++l) {
      totals.sum[l] += sum[l];
      totals.errors[l] += errors[l];
      totals.along[l] += along[l];
      totals.squares[l] += squares[l];
    }
  }

  // The floats that stand for a unit column are `blur` away from it, at most. That also covers the
  // rounding of the sums here, and of the floats in which a screen adds up a pair's bound.
  void write_bounds(const Totals& own, const Totals& all, int l, double step,
                    const Rounding& rounding, float* at, i64 stride) const {
    const double e = __builtin_sqrt(own.errors[l]) * step;
    const double blur = 1.1 * float_panel_error(rows_) + 1e-5;
    const double along = larger(0.0, own.along[l]) * step * step;
    at[kStep * stride] = float(step);
    store(at + kSum * stride, u32(i64(own.sum[l]) * 64));
    at[kError * stride] = float(along + e * e / 2 + blur * (1 + 3 * e + e * e));
    at[kLost * stride] = float(rounding.spread > 0 ? smaller(e, rounding.spread * step) : e);
    at[kTail * stride] = float(__builtin_sqrt(all.squares[l] - own.squares[l]) * step);
  }

  const i64 rows_, depth_;
  Panel<float> panel_;
  Buffer<float> units_;
  Buffer<u32> words_;
  i64 first_ = 0;
};

void quantise(const Table& table, const Rounding& rounding, Out<i8, 4> values,
              Out<float, 3> bounds) {
  const i64 padded = values.shape[0] * kPanel, depth = values.shape[1] * 4;
  REQUIRE(padded >= table.n && depth == ceil_div(table.rows, 4) * 4 && bounds.shape[2] == padded);
  const i64 written = ceil_div(table.n, kPanel) * kPanel;
  std::memset(values + written * depth, 0, (padded - written) * depth);
  std::memset(bounds, 0, padded * 2 * kBounds * sizeof(float));
  Quantiser quantiser(table, depth);
  for (i64 first = 0; first < table.n; first += kPanel) {
    quantiser.read(first);
    quantiser.round(rounding, reinterpret_cast<u32*>(values + first * depth), bounds + first,
                    padded);
  }
}

}  // namespace
}  // namespace kernels
