// The exact engine's screen for rotated columns: look-ups for all pairs, then the product of whole
// bytes for those that are left.
#pragma once

#include "byte_dots.hpp"
#include "lookup_tables.hpp"

namespace kernels {
namespace {

// Takes a stretch of right columns at a time, whose bytes stay in the cache.
class LookupScreen {
 public:
  LookupScreen(const Coded& left, const Coded& right, const LookupRule& rule)
      : left_(left),
        right_(right),
        rule_(rule),
        stride_(padded_rows(left.depth)),
        stretch_(larger<i64>(64, smaller(kMostStretch, kCached / 3 / stride_) / 64 * 64)),
        tables_(left, right, rule),
        marks_(left.n * stretch_ / 8),
        shifted_(stride_),
        errors_(right.n) {
    std::memset(marks_, 0, left.n * stretch_ / 8);
    for (i64 c = 0; c < right.n; ++c) usual_steps_ += right.columns[c].step;
    usual_steps_ = larger(1e-9f, usual_steps_ / float(right.n) * __builtin_sqrtf(2));
    for (i64 c = 0; c < right.n; ++c) errors_[c] = error_of(right.columns[c]);
  }

  void compare(bool upper, Output& out) {
    for (i64 first = 0; first < right_.n; first += stretch_) {
      const i64 end = smaller(first + stretch_, right_.n);
      for (i64 column = first; column < end; column += LookupTables::kGroup) {
        const i64 n = upper ? smaller(column + LookupTables::kGroup, end) : left_.n;
        tables_.mark(column, n, marks_ + (column - first) / 8, stretch_ / 8);
      }
      for (i64 i = 0; i < (upper ? end - 1 : left_.n); ++i) {
        const i64 lowest = upper ? larger(first, i + 1) : first;
        const i64 count = list(marks_ + i * stretch_ / 8, first, end, lowest);
        if (count) refine(i, count, out);
        out.compared += (end - lowest + count) * left_.depth;
      }
    }
  }

 private:
  static constexpr i64 kMostStretch = 1024;

  // A column's part of the error in quantise.hpp. One use of Hoeffding's inequality serves both
  // columns, which gives sqrt(step^2 + step'^2). That is at most its tangent at the usual steps.
  float error_of(const CodedColumn& column) const {
    const float steps = usual_steps_ / 4 + column.step * column.step / (2 * usual_steps_);
    return column.error + kRotationError + sine_of(rule_.rho) * rule_.spread * steps;
  }

  // The marked columns of a stretch, from `lowest` on. Returns how many there are.
  INLINE i64 list(const u8* marks, i64 first, i64 end, i64 lowest) {
    i64 count = 0;
    for (i64 column = first; column < end; column += 64) {
      u64 bits = load<u64>(marks + (column - first) / 8);
      if (lowest > column) bits = lowest - column < 64 ? bits & ~u64(0) << (lowest - column) : 0;
      if (end - column < 64) bits &= (u64(1) << (end - column)) - 1;
      count += list_bits(bits, column, partners_ + count);
    }
    return count;
  }

  INLINE void refine(i64 i, i64 count, Output& out) {
    shift_column(left_.bytes + i * stride_, stride_, shifted_);
    const float step = left_.columns[i].step, need = rule_.rho - error_of(left_.columns[i]);
    for (int k = 0; k < kTogether - 1; ++k) partners_[count + k] = partners_[0];
    for (i64 c = 0; c < count; c += kTogether) {
      u32 products[kTogether];
      dot_bytes(shifted_, right_.bytes, partners_ + c, stride_, products);
      FOR_UNROLLED (int k = 0; k < kTogether; ++k) {
        const CodedColumn& x = right_.columns[partners_[c + k]];
        const float size = __builtin_fabsf(float(i32(products[k] - x.shifted_sum))) * x.step * step;
        passes_[c + k] = size + errors_[partners_[c + k]] >= need;
      }
    }
    i32* next = out.pairs + 2 * out.count;
    for (i64 c = 0; c < count; next += 2 * passes_[c++]) {
      next[0] = i32(i);
      next[1] = partners_[c];
    }
    out.count = (next - out.pairs) / 2;
  }

  const Coded left_, right_;
  const LookupRule rule_;
  const i64 stride_, stretch_;
  LookupTables tables_;
  Buffer<u8> marks_, shifted_;
  Buffer<float> errors_;
  float usual_steps_ = 0;
  i32 partners_[kMostStretch + kTogether];
  bool passes_[kMostStretch + kTogether];
};

// Emits the pairs that may reach rho. `compared` counts the rows multiplied or looked up.
Output screen_coded(const Coded& left, const Coded& right, const LookupRule& rule, bool upper,
                    Output out) {
  REQUIRE(left.depth == right.depth && left.bits == right.bits && out.capacity >= left.n * right.n);
  REQUIRE(rule.dithers.shape[0] == left.n_runs * kRunCodes);
  LookupScreen(left, right, rule).compare(upper, out);
  return out;
}

}  // namespace
}  // namespace kernels
