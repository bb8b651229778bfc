// Rounds the factors of complete columns to bytes, for the screen in row_sample.hpp.
//
// A column a has the mean 0 and the variance 1. Standardised on the weighted sample, it is a'.
#pragma once

#include "products/quantise.hpp"

namespace kernels {
namespace {

// The rows in runs of kRunRows, those of the sample first. A run has two halves, as in
// quantise.hpp. In each, y is a row's weight times the half's multiple times `unit`.
struct WeightedRows {
  static constexpr int kGiven = 5;
  In<i32> order;  // negative for padding
  In<float> weights;
  In<i16, 2> multiples;
  float unit;
  i64 n_sampled;
  i64 depth = order.shape[0];

  bool is_whole() const {
    return depth == multiples.shape[0] * kRunRows && multiples.shape[1] == 2 &&
           weights.shape[0] == depth && n_sampled % kRunRows == 0 && n_sampled <= depth;
  }
};

// The first four are on the sample: the weight times a and times a'^2 - 1, and those two without
// it. The next two are the first and the third on all rows, with y between them. The last two are
// a and a^2 - 1 on all rows.
enum Factor {
  kLeft,
  kLeftSquare,
  kRight,
  kRightSquare,
  kLeftOfY,
  kRightOfY,
  kPlain,
  kSquare,
  kFactors
};

// A mean of two factors is their product times both steps. It is off by at most each one's error
// times the other's length.
enum FactorTerm { kFactorStep, kFactorLength, kFactorError, kFactorTerms };

// A column's terms: those of each factor, its mean with y, and its mean in the sample and 1 over
// its deviation there.
enum ColumnTerm { kMain = kFactors * kFactorTerms, kMean, kScale, kColumnTerms };

// What is added to a left factor, and to its square, to make it positive.
constexpr u8 kShifts[] = {64, 16};
// In a column that lies by itself, a sum of 16 bits takes two rows of each step in a run.
constexpr int kColumnRunRows = 512, kColumnRunStep = 32;
constexpr float kFloatError = 2e-5f;  // of a mean in float32, relative to its factors

// The first four factors are packed for the int8 product, and the last two lie as
// [column][2][depth].
template <template <class, int> class Kind>
struct ByteFactors {
  static constexpr int kGiven = 7;
  Kind<i8, 4> left, left_square, right, right_square;
  Kind<i8, 3> columns;
  Kind<float, 2> terms;  // [kColumnTerms][padded]
  i64 n;
  i64 padded = terms.shape[1];

  bool has(const WeightedRows& rows) const {
    auto holds = [&](const i64* shape, i64 depth) {
      return shape[0] * kPanel == padded && 4 * shape[1] == depth && shape[2] * shape[3] == 64;
    };
    return holds(left.shape, rows.depth) && holds(right.shape, rows.depth) &&
           holds(left_square.shape, rows.n_sampled) && holds(right_square.shape, rows.n_sampled) &&
           columns.shape[0] == padded && columns.shape[1] == 2 && columns.shape[2] == rows.depth &&
           terms.shape[0] == kColumnTerms && n <= padded && padded % (2 * kPanel) == 0;
  }
};

// Takes a vector of columns at a time.
class FactorRounder {
 public:
  FactorRounder(const WeightedRows& rows, i64 n_rows, const ByteFactors<Out>& out)
      : rows_(rows),
        n_rows_(float(n_rows)),
        out_(out),
        a_(rows.depth),
        factor_(rows.depth),
        sizes_of_y_(rows.depth),
        words_(rows.depth / 4 * kPanel) {
    double total = 0;
    for (i64 r = 0; r < rows.n_sampled; ++r) total += rows.weights[r];
    sample_weight_ = float(total);
    for (i64 r = 0; r < rows.depth; ++r)
      sizes_of_y_[r] = __builtin_fabsf(multiple_at(r) * rows.unit);
  }

  // From unit columns that lie as a panel.
  void round(const float* units, i64 column) {
    column_ = column;
    const i64 depth = rows_.depth, n = rows_.n_sampled;
    const float *w = rows_.weights, length = __builtin_sqrtf(n_rows_);
    F32* a = a_;
    for (i64 r = 0; r < depth; ++r)
      a[r] = rows_.order[r] < 0 ? F32{} : load<F32>(units + i64(rows_.order[r]) * kPanel) * length;
    const F32 mean = sum(n, [=](i64 r) { return w[r] * a[r]; }) / sample_weight_;
    const F32 variance =
        sum(n, [=](i64 r) { return w[r] * (a[r] - mean) * (a[r] - mean); }) / sample_weight_;
    const F32 scale = 1 / root(larger(variance, F32{} + kLeastVariance));
    set(kMean, mean);
    set(kScale, variance > kLeastVariance ? scale : F32{} + __builtin_nanf(""));
    set(kMain,
        sum(depth, [&](i64 r) { return w[r] * multiple_at(r) * a[r]; }) * (rows_.unit / n_rows_));

    auto square = [=](i64 r) { return (a[r] - mean) * scale * ((a[r] - mean) * scale) - 1; };
    auto on_sample = [&](Factor factor, F32 times) {
      measure(factor, n, sample_weight_, times, [](i64) { return 1.0f; });
    };
    auto with_y = [&](Factor factor) {
      measure(factor, depth, n_rows_, F32{} + 1,
              [sizes = &sizes_of_y_[0]](i64 r) { return sizes[r]; });
    };
    pack(depth, on_left(0), packed(out_.left), [=](i64 r) { return w[r] * a[r]; });
    on_sample(kLeft, scale);
    with_y(kLeftOfY);
    pack(n, on_left(1), packed(out_.left_square), [=](i64 r) { return w[r] * square(r); });
    on_sample(kLeftSquare, F32{} + 1);
    pack(depth, kOnRight, packed(out_.right), [=](i64 r) { return a[r]; });
    on_sample(kRight, scale);
    with_y(kRightOfY);
    pack(n, kOnRight, packed(out_.right_square), square);
    on_sample(kRightSquare, F32{} + 1);
    write_column(kPlain, [=](i64 r) { return a[r]; });
    write_column(kSquare, [&](i64 r) { return rows_.order[r] < 0 ? F32{} : a[r] * a[r] - 1; });
  }

 private:
  static constexpr float kLeastVariance = 0.05f;  // in the sample: rounding grows as it falls

  // Of a factor in steps: how far it may lie below and above 0, and its length on the rows that
  // are added in 16 bits. Those are two of each `step` in a run.
  struct Limits {
    float below, above, length;
    int run, step;
  };

  // Rounding adds at most sqrt(8) to each length, and their product is then below 2^15. The left
  // side has the shorter, since its 7 bits seldom allow more.
  static constexpr float kLeftLength = 134, kRightLength = 236, kColumnLength = 178;
  static constexpr Limits kOnRight{127, 127, kRightLength, kRunRows, 4};

  static Limits on_left(int power) {
    return {float(kShifts[power]), float(127 - kShifts[power]), kLeftLength, kRunRows, 4};
  }

  INLINE float multiple_at(i64 r) const { return rows_.multiples[r / kRunRows * 2 + r % 4 / 2]; }

  void set(int term, F32 values) const { store(out_.terms + term * out_.padded + column_, values); }

  u32* packed(Out<i8, 4> to) const {
    return reinterpret_cast<u32*>(to.data) + column_ / kPanel * to.shape[1] * kPanel +
           column_ % kPanel;
  }

  // Every run moves into doubles.
  template <class Term>
  static INLINE F32 sum(i64 n, Term term) {
    double totals[kLanes] = {};
    for (i64 top = 0; top < n; top += kRunRows) {
      F32 even{}, odd{};
      for (i64 r = top; r < top + kRunRows; r += 2) {
        even += term(r);
        odd += term(r + 1);
      }
      const F32 run = even + odd;
      FOR_LANES (int l = 0; l < kLanes; ++l) totals[l] += run[l];
    }
    F32 result;
    FOR_LANES (int l = 0; l < kLanes; ++l) result[l] = float(totals[l]);
    return result;
  }

  // Rounds a factor to the finest step at which it keeps to its limits.
  template <class Value>
  INLINE void pack(i64 n, const Limits& limits, u32* to, Value value) {
    for (i64 r = 0; r < n; ++r) factor_[r] = value(r);
    pack(n, limits, to);
  }

  __attribute__((noinline)) void pack(i64 n, const Limits& limits, u32* to) {
    F32 *x = factor_, low{}, high{}, longest{};
    for (i64 top = 0; top < n; top += limits.run)
      for (i64 first = top; first < top + limits.step; first += 2) {
        F32 squares{};
        for (i64 r = first; r < smaller(n, top + limits.run); r += limits.step) {
          squares += x[r] * x[r] + x[r + 1] * x[r + 1];
          low = smaller(low, smaller(x[r], x[r + 1]));
          high = larger(high, larger(x[r], x[r + 1]));
        }
        longest = larger(longest, squares);
      }
    step_ = larger(high / limits.above, -low / limits.below);
    step_ = larger(step_, root(longest) / limits.length) + 1e-20f;
    const F32 gain = 1 / step_;
    for (i64 r = 0; r < n; r += 4) {
      U32 word{};
      FOR_UNROLLED (int k = 0; k < 4; ++k) {
        x[r + k] *= gain;
        word |= (U32(x[r + k] + kRounder) & 255) << 8 * k;
      }
      store(to + r / 4 * kPanel, word);
    }
  }

  // Writes the terms of the factor that was packed last, for means with these weights.
  template <class Weight>
  INLINE void measure(Factor factor, i64 n, float total, F32 times, Weight weight) const {
    const F32 *x = factor_, step = step_ * times / __builtin_sqrtf(total);
    const F32 length = root(sum(n, [=](i64 r) { return weight(r) * x[r] * x[r]; })) * step;
    const F32 lost = root(sum(n, [=](i64 r) {
      const F32 error = x[r] - ((x[r] + kRounder) - kRounder);
      return weight(r) * error * error;
    }));
    const F32 error = lost * step + kFloatError * (length + 1);
    set(factor * kFactorTerms + kFactorStep, factor == kLeftOfY ? step * rows_.unit : step);
    set(factor * kFactorTerms + kFactorLength, length + error);
    set(factor * kFactorTerms + kFactorError, error);
  }

  template <class Value>
  INLINE void write_column(Factor factor, Value value) {
    const i64 depth = rows_.depth, number = factor - kPlain;
    const Limits left = on_left(int(number));
    pack(depth, {left.below, left.above, kColumnLength, kColumnRunRows, kColumnRunStep}, words_,
         value);
    measure(factor, depth, n_rows_, F32{} + 1, [](i64) { return 1.0f; });
    float* to = reinterpret_cast<float*>(out_.columns + (2 * column_ + number) * depth);
    for (i64 k = 0; k < depth / 4; k += kPanel)
      transpose_block([&](int r) { return words_ + (k + r) * kPanel; }, kLanes, to + k, depth / 2);
  }

  const WeightedRows rows_;
  const float n_rows_;
  const ByteFactors<Out> out_;
  Buffer<F32> a_, factor_;  // the second in steps, once it is packed
  Buffer<float> sizes_of_y_;
  Buffer<u32> words_;
  float sample_weight_;
  i64 column_ = 0;
  F32 step_{};
};

// Spare columns repeat the last panel.
void round_factors(const Table& table, const WeightedRows& rows, const ByteFactors<Out>& out) {
  REQUIRE(rows.is_whole() && out.has(rows) && out.n == table.n && table.n > 0);
  for (i64 r = 0; r < rows.depth; ++r) REQUIRE(rows.order[r] < table.rows);
  Panel<double> panel(table);
  Buffer<float> units(table.rows * kPanel);
  FactorRounder rounder(rows, table.rows, out);
  for (i64 first = 0; first < out.padded; first += kPanel) {
    if (first < table.n) {
      panel.select(first);
      panel.measure();
      panel.fill(0, table.rows, units);
    }
    for (int lane = 0; lane < kPanel; lane += kLanes) rounder.round(units + lane, first + lane);
  }
}

}  // namespace
}  // namespace kernels
