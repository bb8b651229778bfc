// Rounds the factors of complete columns to bytes, for the screen in row_sample.hpp.
//
// A column a has the mean 0 and the variance 1. Standardised on the sample of the rows, it is u.
#pragma once

#include "products/quantise.hpp"

namespace kernels {
namespace {

// The rows in runs of kRunRows, those of the sample first. A run has two halves, as in
// quantise.hpp. In each, y is a row's weight times the half's multiple times `unit`.
struct WeightedRows {
  static constexpr int kGiven = 6;
  In<i32> order;  // negative for padding, of which the sample has none
  In<float> weights;
  In<i16, 2> multiples;
  float unit;
  i64 n_sampled, n_rows;
  i64 depth = order.shape[0], n_rest = depth - n_sampled;

  bool is_whole() const {
    return depth == multiples.shape[0] * kRunRows && multiples.shape[1] == 2 &&
           weights.shape[0] == depth && n_sampled % kRunRows == 0 && n_sampled < depth;
  }
};

// kWeighted is u, on the left times the row's weight. On the sample it stands in for u. On all
// rows, and with the multiples, it is kOfY. The others are u and u^2 - 1, on the sample and on the
// rest of the rows.
enum Factor { kWeighted, kOfY, kPlain, kSquare, kRestPlain, kRestSquare, kFactors };

// A mean of two factors is their product times both steps. It is off by at most each one's error
// times the other's length. Sums on the rest are divided by the number of all rows.
enum FactorTerm { kFactorStep, kFactorLength, kFactorError, kFactorTerms };

// A column's terms: those of each factor, and then the means on all rows of u, of u^2 - 1 and of
// y u. kMainEffect is the squared mean of y a, and kSampledEffect that of y u. The last is huge
// where the column hardly varies in the sample, which then rules out none of its pairs.
enum ColumnTerm {
  kMean = kFactors * kFactorTerms,
  kMeanSquare,
  kMeanWithY,
  kScale,  // of u against a
  kMainEffect,
  kSampledEffect,
  kColumnTerms
};
constexpr int kTermsApart = 2 * kPanel;  // from one column's to the next
static_assert(kColumnTerms <= kTermsApart);

// What is added to a left u, and to its square, to make it positive.
constexpr u8 kShifts[] = {64, 16};

// A factor is added up in runs of `rows`, in sums of 16 bits. Each takes two rows of every `step`.
// They cannot overflow if the factor is no longer there than this, on the left and on the right.
struct RunLimits {
  i64 rows, step;
  float lengths[2];
};
// Rounding adds up to half a step for each row, and the lengths' product is then below 2^15. The
// left side has the shorter, since its 7 bits seldom allow more.
constexpr RunLimits kWeightedRuns{kRunRows, 4, {134, 236}};
constexpr RunLimits kSampledRuns{128, 4, {176, 176}}, kRestRuns{2048, 32, {175, 175}};

constexpr float kFloatError = 2e-5f;  // of a mean in float32, relative to its factors

// `left` has each column's factors in their order, shifted. `right` is packed for the int8 product:
// kWeighted, kPlain and kSquare. `right_rest` has the last two factors of each column.
template <template <class, int> class Kind>
struct ByteFactors {
  static constexpr int kGiven = 5;
  Kind<u8, 2> left;
  Kind<i8, 4> right;
  Kind<i8, 2> right_rest;
  Kind<float, 3> terms;  // [left or right][padded][kTermsApart]
  i64 n;
  i64 padded = left.shape[0];

  bool has(const WeightedRows& rows) const {
    return left.shape[1] == 3 * rows.depth && right.shape[0] * kPanel == padded &&
           4 * right.shape[1] == rows.depth + 2 * rows.n_sampled &&
           right.shape[2] * right.shape[3] == 64 && right_rest.shape[0] == padded &&
           right_rest.shape[1] == 2 * rows.n_rest && terms.shape[0] == 2 &&
           terms.shape[1] == padded && terms.shape[2] == kTermsApart && n <= padded &&
           padded % (2 * kPanel) == 0;
  }

  auto terms_of(int side, i64 column) const {
    return terms.data + (side * padded + column) * kTermsApart;
  }
};

// Takes a vector of columns at a time.
class FactorRounder {
 public:
  FactorRounder(const WeightedRows& rows, const ByteFactors<Out>& out)
      : rows_(rows),
        out_(out),
        u_(rows.depth),
        square_(rows.depth),
        weighted_(rows.depth),
        rounded_(rows.depth),
        sizes_of_y_(rows.depth),
        words_(3 * rows.depth / 4 * kPanel) {
    for (i64 r = 0; r < rows.depth; ++r)
      sizes_of_y_[r] = __builtin_fabsf(multiple_at(r) * rows.unit);
  }

  // From unit columns that lie as a panel.
  void round(const float* units, i64 column) {
    column_ = column;
    standardise(units);
    const i64 depth = rows_.depth, n = rows_.n_sampled, n_rest = rows_.n_rest;
    for (side_ = 0; side_ < 2; ++side_) {
      const F32* weighted = side_ ? u_ : weighted_;
      pack(weighted, 0, depth, kShifts[0], kWeightedRuns);
      measure(kWeighted, u_, n, n);
      measure(kOfY, weighted, depth, rows_.n_rows, sizes_of_y_);
      for (int power = 0; power < 2; ++power) {
        const F32* x = power ? square_ : u_;
        pack(x, depth + power * n, n, kShifts[power], kSampledRuns);
        measure(Factor(kPlain + power), x, n, n);
        pack(x + n, depth + 2 * n + power * n_rest, n_rest, kShifts[power], kRestRuns);
        measure(Factor(kRestPlain + power), x + n, n_rest, rows_.n_rows);
      }
      if (side_)
        write_right();
      else
        write_by_column(0, 3 * depth, out_.left + column * 3 * depth);
    }
  }

 private:
  static constexpr float kLeastVariance = 0.05f;  // in the sample: rounding grows as it falls
  static constexpr float kHuge = 1e30f;

  INLINE float multiple_at(i64 r) const { return rows_.multiples[r / kRunRows * 2 + r % 4 / 2]; }

  void set(int term, F32 values) const {
    for (int l = 0; l < kLanes; ++l) out_.terms_of(side_, column_ + l)[term] = values[l];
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

  void standardise(const float* units) {
    const i64 depth = rows_.depth, n = rows_.n_sampled;
    const float n_rows = float(rows_.n_rows), length = __builtin_sqrtf(n_rows);
    F32 *u = u_, *square = square_, *weighted = weighted_;
    for (i64 r = 0; r < depth; ++r)
      u[r] = rows_.order[r] < 0 ? F32{} : load<F32>(units + i64(rows_.order[r]) * kPanel) * length;
    const F32 mean = sum(n, [=](i64 r) { return u[r]; }) / float(n);
    const F32 variance = sum(n, [=](i64 r) { return (u[r] - mean) * (u[r] - mean); }) / float(n);
    const F32 scale = 1 / root(larger(variance, F32{} + kLeastVariance));
    for (i64 r = 0; r < depth; ++r) {
      const bool is_padding = rows_.order[r] < 0;
      u[r] = is_padding ? F32{} : (u[r] - mean) * scale;
      square[r] = is_padding ? F32{} : u[r] * u[r] - 1;
      weighted[r] = rows_.weights[r] * u[r];
    }
    const F32 with_y =
        sum(depth, [&](i64 r) { return multiple_at(r) * weighted[r]; }) * (rows_.unit / n_rows);
    for (side_ = 0; side_ < 2; ++side_) {
      set(kMean, -mean * scale);
      set(kMeanSquare, (1 + mean * mean) * scale * scale - 1);
      set(kMeanWithY, with_y);
      set(kScale, scale);
      set(kMainEffect, with_y * with_y / (scale * scale));
      set(kSampledEffect, variance > kLeastVariance ? with_y * with_y : F32{} + kHuge);
    }
  }

  // Rounds a factor to the finest step at which it fits its bytes and its runs. Its words go to
  // a place among all factors' rows.
  __attribute__((noinline)) void pack(const F32* x, i64 place, i64 n, u8 left_shift,
                                      const RunLimits& limits) {
    const i64 run = limits.rows, step = limits.step;
    const u32 shift = side_ ? 0 : left_shift;
    F32 low{}, high{}, longest{};
    for (i64 top = 0; top < n; top += run)
      for (i64 first = top; first < top + step; first += 2) {
        F32 squares{};
        for (i64 r = first; r < smaller(n, top + run); r += step) {
          squares += x[r] * x[r] + x[r + 1] * x[r + 1];
          low = smaller(low, smaller(x[r], x[r + 1]));
          high = larger(high, larger(x[r], x[r + 1]));
        }
        longest = larger(longest, squares);
      }
    step_ = larger(high / float(127 - shift), -low / float(side_ ? 127 : shift));
    step_ = larger(step_, root(longest) / limits.lengths[side_]) + 1e-20f;
    const F32 gain = 1 / step_;
    F32* rounded = rounded_;
    for (i64 r = 0; r < n; r += 4) {
      U32 word{};
      FOR_UNROLLED (int k = 0; k < 4; ++k) {
        const F32 shifted = x[r + k] * gain + kRounder;
        rounded[r + k] = shifted - kRounder;
        word |= ((U32(shifted) + shift) & 255) << 8 * k;
      }
      store(words_ + (place + r) / 4 * kPanel, word);
    }
  }

  // Writes the terms with which what was packed last stands for x, in a sum over `total`.
  __attribute__((noinline)) void measure(Factor factor, const F32* x, i64 n, i64 total,
                                         const float* weights = nullptr) const {
    const F32 *rounded = rounded_, step = step_;
    auto size = [=](auto value) {
      auto square = [=](i64 r) { return value(r) * value(r); };
      return root(weights ? sum(n, [=](i64 r) { return weights[r] * square(r); }) : sum(n, square));
    };
    const float per_row = 1 / __builtin_sqrtf(float(total));
    const F32 length = size([=](i64 r) { return x[r]; }) * per_row;
    const F32 error = size([=](i64 r) { return x[r] - rounded[r] * step; }) * per_row +
                      kFloatError * (length + 1);
    set(factor * kFactorTerms + kFactorStep,
        step * (factor == kOfY && !side_ ? per_row * rows_.unit : per_row));
    set(factor * kFactorTerms + kFactorLength, length + error / 2);
    set(factor * kFactorTerms + kFactorError, error);
  }

  void write_by_column(i64 place, i64 n, void* to) const {
    for (i64 k = 0; k < n / 4; k += kPanel)
      transpose_block([&](int r) { return words_ + (place / 4 + k + r) * kPanel; }, kLanes,
                      static_cast<float*>(to) + k, n / 4);
  }

  void write_right() const {
    const i64 n_words = out_.right.shape[1], n_rest = 2 * rows_.n_rest;
    u32* to = reinterpret_cast<u32*>(out_.right.data) + column_ / kPanel * n_words * kPanel +
              column_ % kPanel;
    for (i64 k = 0; k < n_words * kPanel; k += kPanel) store(to + k, load<U32>(words_ + k));
    write_by_column(4 * n_words, n_rest, out_.right_rest + column_ * n_rest);
  }

  const WeightedRows rows_;
  const ByteFactors<Out> out_;
  Buffer<F32> u_, square_, weighted_, rounded_;
  Buffer<float> sizes_of_y_;
  Buffer<u32> words_;
  i64 column_ = 0;
  int side_ = 0;  // 1 for the right
  F32 step_{};
};

// Spare columns repeat the last panel.
void round_factors(const Table& table, const WeightedRows& rows, const ByteFactors<Out>& out) {
  REQUIRE(rows.is_whole() && out.has(rows) && out.n == table.n && table.n > 0);
  for (i64 r = 0; r < rows.depth; ++r)
    REQUIRE(rows.order[r] < table.rows && (rows.order[r] >= 0 || r >= rows.n_sampled));
  std::memset(out.terms, 0, 2 * out.padded * kTermsApart * sizeof(float));
  Panel<double> panel(table);
  Buffer<float> units(table.rows * kPanel);
  FactorRounder rounder(rows, out);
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
