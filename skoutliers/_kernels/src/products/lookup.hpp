// The exact engine's screen for rotated columns: look-ups for all pairs, then the product of whole
// bytes for those that are left.
#pragma once

#include "byte_dots.hpp"
#include "common/bits.hpp"
#include "common/loops.hpp"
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
        needs_(right.n),
        left_needs_(left.n) {
    std::memset(marks_, 0, left.n * stretch_ / 8);
    for (i64 c = 0; c < right.n; ++c) usual_steps_ += right.columns[c].step;
    usual_steps_ = larger(1e-9f, usual_steps_ / float(right.n) * __builtin_sqrtf(2));
    for (i64 c = 0; c < right.n; ++c)
      needs_[c] = {right.columns[c].shifted_sum, need_of(right.columns[c])};
    for (i64 c = 0; c < left.n; ++c) left_needs_[c] = need_of(left.columns[c]);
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
  static constexpr i64 kMostStretch = 512, kRoom = kMostStretch + kTogether + kSpareBits;

  struct Need {
    u32 shifted_sum;
    float factor;
  };

  // A pair's product in steps must reach the product of its columns' factors: rho less both their
  // errors is at least the geometric mean of rho less twice each.
  //
  // The errors are those in quantise.hpp. One use of Hoeffding's inequality serves both columns,
  // which gives sqrt(step^2 + step'^2). That is at most its tangent at the usual steps.
  float need_of(const CodedColumn& column) const {
    const float steps = usual_steps_ / 4 + column.step * column.step / (2 * usual_steps_);
    const float error = column.error + kRotationError + sine_of(rule_.rho) * rule_.spread * steps;
    return __builtin_sqrtf(larger(rule_.rho - 2 * error, 0.0f)) / larger(column.step, 1e-9f);
  }

  // The marked columns of a stretch, from `lowest` on. Returns how many there are.
  INLINE i64 list(const u8* marks, i64 first, i64 end, i64 lowest) {
    i64 count = 0, column = first + (lowest - first) / 64 * 64;
    marks += (column - first) / 8;
    u64 open = ~u64(0) << (lowest - column);
    for (; column + 64 <= end; column += 64, marks += 8, open = ~u64(0))
      count += list_bits(load<u64>(marks) & open, column, partners_ + count);
    if (column >= end) return count;
    open &= (u64(1) << (end - column)) - 1;
    return count + list_bits(load<u64>(marks) & open, column, partners_ + count);
  }

  __attribute__((noinline)) void refine(i64 i, i64 count, Output& out) {
    const i64 stride = stride_;
    const u8* shifted = shifted_;
    const i8* bytes = right_.bytes;
    const Need* all_needs = needs_;
    shift_column(left_.bytes + i * stride, stride, shifted_);
    for (int k = 0; k < kTogether - 1; ++k) partners_[count + k] = partners_[0];
    u32 products[kRoom];
    for (i64 c = 0; c < count; c += kTogether)
      dot_bytes<kTogether>(shifted, bytes, partners_ + c, stride, products + c);
    const float own = left_needs_[i];
    i32* next = out.pairs + 2 * out.count;
    auto may_reach = [&](i64 c) {
      const Need& need = all_needs[partners_[c]];
      return __builtin_fabsf(float(i32(products[c] - need.shifted_sum))) >= own * need.factor;
    };
    each_passing(count, may_reach, [&](i64 c) {
      *next++ = i32(i);
      *next++ = partners_[c];
    });
    out.count = (next - out.pairs) / 2;
  }

  const Coded left_, right_;
  const LookupRule rule_;
  const i64 stride_, stretch_;
  LookupTables tables_;
  Buffer<u8> marks_, shifted_;
  Buffer<Need> needs_;
  Buffer<float> left_needs_;
  float usual_steps_ = 0;
  i32 partners_[kRoom];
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
