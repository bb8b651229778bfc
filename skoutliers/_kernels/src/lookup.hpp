// The exact engine's screen for turned columns: look-ups for all pairs, then the product of whole
// bytes for those that are left.
#pragma once

#include "byte_dots.hpp"
#include "lookup_tables.hpp"

namespace kernels {
namespace {

// A band of left columns meets a stretch of right ones. Each takes a third of the cache.
class LookupScreen {
 public:
  LookupScreen(const Coded& left, const Coded& right, const LookupRule& rule)
      : left_(left),
        right_(right),
        rule_(rule),
        stride_(padded_rows(depth_of(left))),
        band_(share_of_cache(kEntries * left.n_codes, kRows, kMostPlaces)),
        stretch_(share_of_cache(stride_, kCodedStep, kMostStretch)),
        tables_(left, right, rule, band_),
        shifted_(band_ * stride_),
        errors_(right.n) {
    for (i64 c = 0; c < right.n; ++c) usual_steps_ += right.columns[c].step;
    usual_steps_ = larger(1e-9f, usual_steps_ / float(right.n) * __builtin_sqrtf(2));
    for (i64 c = 0; c < right.n; ++c) errors_[c] = error_of(right.columns[c]);
  }

  void compare(bool upper, Output& out) {
    constexpr i64 kTile = LookupTables::kTileColumns;
    for (i64 top = 0; top < left_.n; top += band_) {
      const i64 rows = smaller(band_, left_.n - top);
      for (i64 r = 0; r < ceil_div(rows, kRows) * kRows; ++r) {
        const i64 column = top + smaller(r, rows - 1);
        tables_.build(r, column);
        shift_column(left_.bytes + column * stride_, stride_, shifted_ + r * stride_);
      }
      for (i64 first = upper ? top / kCodedStep * kCodedStep : 0; first < right_.n;
           first += stretch_) {
        const i64 end = smaller(first + stretch_, right_.n);
        for (i64 column = first; column < end; column += kTile)
          for (i64 r = 0; r < rows; r += kRows)
            tables_.mark(r, column, marks_[r] + (column - first) / 8);
        out.compared += rows * (end - first) * depth_of(left_);
        for (i64 r = 0; r < rows; ++r)
          refine(r, top + r, list(marks_[r], first, end, upper ? top + r + 1 : 0), out);
      }
    }
  }

 private:
  static constexpr i64 kMostPlaces = 64;

  // How many columns of so many bytes, in whole steps.
  static i64 share_of_cache(i64 bytes, i64 step, i64 most) {
    return larger(step, smaller(most, kCached / 3 / bytes) / step * step);
  }

  // A column's part of the error in quantise.hpp. One use of Hoeffding's inequality serves both
  // columns, which gives sqrt(step^2 + step'^2). That is at most its tangent at the usual steps.
  float error_of(const CodedColumn& column) const {
    const float steps = usual_steps_ / 4 + column.step * column.step / (2 * usual_steps_);
    return column.error + kTurnError + sine_of(rule_.rho) * rule_.spread * steps;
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

  INLINE void refine(i64 place, i64 i, i64 count, Output& out) {
    if (!count) return;
    out.compared += count * depth_of(left_);
    const float step = left_.columns[i].step, need = rule_.rho - error_of(left_.columns[i]);
    for (int k = 0; k < kTogether - 1; ++k) partners_[count + k] = partners_[0];
    for (i64 c = 0; c < count; c += kTogether) {
      u32 products[kTogether];
      dot_bytes(shifted_ + place * stride_, right_.bytes, partners_ + c, stride_, products);
      FOR_UNROLLED (int k = 0; k < kTogether; ++k) {
        const CodedColumn& x = right_.columns[partners_[c + k]];
        const float size = __builtin_fabsf(float(i32(products[k] - x.shifted_sum))) * x.step * step;
        passes_[c + k] = size + errors_[partners_[c + k]] >= need;
      }
    }
    i32* next = out.pairs + 2 * out.count;
    for (i64 c = 0; c < count; next += 2 * passes_[c++]) next[0] = i32(i), next[1] = partners_[c];
    out.count = (next - out.pairs) / 2;
  }

  const Coded left_, right_;
  const LookupRule rule_;
  const i64 stride_, band_, stretch_;
  LookupTables tables_;
  Buffer<u8> shifted_;
  Buffer<float> errors_;
  float usual_steps_ = 0;
  u8 marks_[kMostPlaces][kMostStretch / 8] = {};
  i32 partners_[kMostStretch + kTogether];
  bool passes_[kMostStretch + kTogether];
};

// Emits the pairs that may reach rho. `compared` counts the rows multiplied or looked up.
void screen_coded(const Coded& left, const Coded& right, const LookupRule& rule, bool upper,
                  Output& out) {
  LookupScreen(left, right, rule).compare(upper, out);
}

}  // namespace
}  // namespace kernels
