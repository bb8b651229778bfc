// The exact engine's screen for turned columns: a product by look-ups, then one of whole bytes.
//
// For every two rows of a left column y, a table holds their products with the 16 pairs of levels.
// One shuffle looks up a vector of right columns' codes, where a multiplication does half as much.
//
// Let a right column x have the levels c, and let x.y = r. Since the turn is random, c.y is r c.x
// plus the rest of c times a random direction, of length s = sqrt(1 - r^2). That second term has a
// lighter tail than a normal law of variance s^2 (c.c - (c.x)^2) / (depth - 4). Rounding y to bytes
// and rounding the tables are unbiased and independent, and add their own variances.
#pragma once

#include "byte_dots.hpp"
#include "product.hpp"
#include "turn.hpp"

namespace kernels {
namespace {

constexpr i64 kEntries = 16, kRunTables = kLookupRun / 2;
constexpr i64 kTileColumns = 2 * kBytes, kStretch = kCodedStep;
// A run's entries are added in a byte, from 128. Their rounding can add half a unit each, and
// that of their start one more.
constexpr float kRunRoom = 127 - kRunTables / 2 - 1;
constexpr float kTurnError = 1e-5f;  // of a product, from the floats of the turn

class LookupScreen {
 public:
  LookupScreen(const Coded& left, const Coded& right, const LookupRule& rule)
      : left_(left),
        right_(right),
        rule_(rule),
        n_tables_(left.depth / 2),
        stride_(ceil_div(left.depth, kRowStep) * kRowStep),
        band_(larger<i64>(1, smaller<i64>(64, kCached / 3 / (kEntries * n_tables_)) / kRows) *
              kRows),
        tables_(band_ * n_tables_ * kEntries),
        shifted_(band_ * stride_),
        marks_(band_ * kStretch / 8),
        offsets_(n_tables_),
        needs_(ceil_div(right.n, kStretch) * kStretch) {
    choose_offsets();
    choose_needs();
  }

  void compare(bool upper, Output& out) {
    for (i64 top = 0; top < left_.n; top += band_) {
      const i64 rows = smaller(band_, left_.n - top);
      for (i64 r = 0; r < ceil_div(rows, kRows) * kRows; ++r)
        prepare(r, top + smaller(r, rows - 1));
      for (i64 first = upper ? top / kStretch * kStretch : 0; first < right_.n; first += kStretch) {
        for (i64 column = first; column < first + kStretch; column += kTileColumns)
          for (i64 r = 0; r < rows; r += kRows) mark(r, column);
        out.compared += rows * kStretch * left_.depth;
        for (i64 r = 0; r < rows; ++r) refine(r, top + r, first, upper ? top + r + 1 : 0, out);
      }
    }
  }

 private:
  // A table is rounded down after its dither is added. What the dithers add in all is known, and is
  // taken off again, so that each entry's error is uniform. The first table of a run brings that,
  // and the 128.
  void choose_offsets() {
    double owed = 0;
    for (i64 first = 0; first < n_tables_; first += kRunTables) {
      for (i64 k = first; k < first + kRunTables; ++k)
        offsets_[k] = 256 + rule_.dithers[k], owed += rule_.dithers[k] - 0.5;
      const i32 paid = i32(owed + 64.5) - 64;
      offsets_[first] += float(128 - paid), owed -= paid;
    }
  }

  // The size that a sum of entries must exceed, for each right column.
  void choose_needs() {
    float heaviest = 1e-9f, step = 0, error = 0;
    for (const CodedColumn* y = left_.columns; y < left_.columns + left_.n; ++y)
      heaviest = larger(heaviest, y->heaviest_run), step = larger(step, y->step);
    gain_ = kRunRoom / (kTopLevel * heaviest);
    const float sine = sine_of(rule_.rho), depth = float(left_.depth);
    const float blur = 4 * float_panel_error(left_.depth) + kTurnError;
    const float of_tables = float(n_tables_) / 12 / (gain_ * gain_);
    std::memset(needs_, 0, ceil_div(right_.n, kStretch) * kStretch * sizeof(i16));
    for (i64 c = 0; c < right_.n; ++c) {
      const CodedColumn& x = right_.columns[c];
      const float across = larger(0.0f, x.squares - x.along * x.along);
      const float variance =
          sine * sine * across / (depth - 4) + step * step * x.squares / 4 + of_tables;
      const float need =
          (rule_.rho - blur) * x.along - rule_.deviations * __builtin_sqrtf(variance);
      // Sums come as the even columns of each vector, and then the odd ones.
      const i64 place = c / kBytes * kBytes + c % 2 * kShorts + c % kBytes / 2;
      needs_[place] = i16(i32(smaller(32767.0f, larger(0.0f, need * gain_))) - 1);
      right_step_ = larger(right_step_, x.step), error = larger(error, x.error);
    }
    right_error_ = error;
  }

  // The tables and the shifted bytes of a left column, at a place in the band.
  void prepare(i64 place, i64 column) {
    static constexpr float kFirst[kEntries] = {-3, -1, 1, 3, -3, -1, 1, 3,
                                               -3, -1, 1, 3, -3, -1, 1, 3};
    static constexpr float kSecond[kEntries] = {-3, -3, -3, -3, -1, -1, -1, -1,
                                                1,  1,  1,  1,  3,  3,  3,  3};
    const i8* bytes = left_.bytes + column * stride_;
    const float factor = gain_ * left_.columns[column].step;
    u8* to = tables_ + (place / kRows * kRows * n_tables_ + place % kRows) * kEntries;
    for (i64 first = 0; first < n_tables_; first += kRunTables) {
      float values[kLookupRun];
      FOR_LANES (int k = 0; k < kLookupRun; ++k) values[k] = bytes[2 * first + k] * factor;
      i32 entries[kRunTables * kEntries];
      for (i64 k = 0; k < kRunTables; ++k)
        FOR_UNROLLED (int e = 0; e < kEntries; e += kLanes)
          store(entries + k * kEntries + e,
                __builtin_convertvector(load<F32>(kFirst + e) * values[2 * k] +
                                            load<F32>(kSecond + e) * values[2 * k + 1] +
                                            offsets_[first + k],
                                        I32));
      u8 narrow[kRunTables * kEntries];
      FOR_LANES (int e = 0; e < kRunTables * kEntries; ++e) narrow[e] = u8(entries[e]);
      for (i64 k = 0; k < kRunTables; ++k, to += kRows * kEntries)
        std::memcpy(to, narrow + k * kEntries, kEntries);
    }
    shift_column(bytes, stride_, shifted_ + place * stride_);
  }

  // Marks the pairs of kRows places and a tile of right columns whose sums are large enough.
  __attribute__((noinline)) void mark(i64 place, i64 column) {
    const u8* tables = tables_ + place * n_tables_ * kEntries;
    const u8* codes[2] = {right_.codes + place_of_codes(column, right_.depth),
                          right_.codes + place_of_codes(column + kBytes, right_.depth)};
    ShortTile whole, odd;  // of two bytes taken as one number, and of the upper byte alone
    clear(whole), clear(odd);
    for (i64 first = 0; first < n_tables_; first += kRunTables) {
      U8 sums[kRows][2];
      FOR_UNROLLED (int k = 0; k < kRunTables; ++k) {
        const U8 both[2] = {load<U8>(codes[0] + k * kCodeBlock),
                            load<U8>(codes[1] + k * kCodeBlock)};
        FOR_UNROLLED (int r = 0; r < kRows; ++r) {
          const U8 table = load_table(tables + (k * kRows + r) * kEntries);
          FOR_UNROLLED (int v = 0; v < 2; ++v) {
            const U8 entries = look_up(table, both[v]);
            pin(sums[r][v] = k ? sums[r][v] + entries : entries);
          }
        }
      }
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          whole[r][v] += U16(sums[r][v]), odd[r][v] += U16(sums[r][v]) >> 8;
      tables += kRunTables * kRows * kEntries;
      codes[0] += kRunTables * kCodeBlock, codes[1] += kRunTables * kCodeBlock;
    }
    const u16 starts = u16(128 * (n_tables_ / kRunTables));
    FOR_UNROLLED (int r = 0; r < kRows; ++r)
      FOR_UNROLLED (int v = 0; v < 2; ++v) {
        const i16* needs = needs_ + column + v * kBytes;
        auto passes = [=](U16 sum, const i16* need) {
          const I16 centred = I16(sum - starts);
          return U16((centred < 0 ? -centred : centred) > load<I16>(need));
        };
        const U16 even = whole[r][v] - (odd[r][v] << 8);
        const u64 bits =
            negative_bytes(I8(passes(even, needs) >> 8 | passes(odd[r][v], needs + kShorts) << 8));
        std::memcpy(marks_ + ((place + r) * kStretch + column % kStretch + v * kBytes) / 8, &bits,
                    kBytes / 8);
      }
  }

  // Multiplies the marked pairs of one left column, with the right columns from `lowest` on.
  INLINE void refine(i64 place, i64 i, i64 first, i64 lowest, Output& out) const {
    i32 partners[kStretch + 2];
    i64 count = 0;
    for (i64 column = first; column < smaller(first + kStretch, right_.n); column += 64) {
      u64 bits = load<u64>(marks_ + (place * kStretch + column - first) / 8);
      if (lowest > column) bits = lowest - column < 64 ? bits & ~u64(0) << (lowest - column) : 0;
      if (right_.n - column < 64) bits &= (u64(1) << (right_.n - column)) - 1;
      count += list_bits(bits, column, partners + count);
    }
    if (!count) return;
    out.compared += count * left_.depth;
    const CodedColumn& y = left_.columns[i];
    const float least = (rule_.rho - error_of(y, right_step_, right_error_)) / y.step;
    const u8* shifted = shifted_ + place * stride_;
    i64 c = 0;
    for (; c + kTogether <= count; c += kTogether)
      decide<kTogether>(shifted, i, least, partners + c, out);
    if (count & 2) decide<2>(shifted, i, least, partners + c, out);
    if (count & 1) decide<1>(shifted, i, least, partners + count - 1, out);
  }

  // As in quantise.hpp, with one use of Hoeffding's inequality for both columns.
  INLINE float error_of(const CodedColumn& y, float step, float error) const {
    const float steps = __builtin_sqrtf(y.step * y.step + step * step);
    return y.error + error + kTurnError + sine_of(rule_.rho) * rule_.spread * steps;
  }

  // No pair's product, times its right column's step, counts unless it is at least `least`.
  template <int N>
  INLINE void decide(const u8* shifted, i64 i, float least, const i32* partners,
                     Output& out) const {
    u32 products[N];
    dot_bytes(shifted, right_.bytes, partners, stride_, products);
    FOR_UNROLLED (int c = 0; c < N; ++c) {
      const CodedColumn &x = right_.columns[partners[c]], &y = left_.columns[i];
      const float size = __builtin_fabsf(float(i32(products[c] - x.shifted_sum))) * x.step;
      if (size >= least && size * y.step + error_of(y, x.step, x.error) >= rule_.rho)
        emit(out, i, partners[c]);
    }
  }

  const Coded left_, right_;
  const LookupRule rule_;
  const i64 n_tables_, stride_, band_;
  Buffer<u8> tables_, shifted_, marks_;
  Buffer<float> offsets_;
  Buffer<i16> needs_;
  float gain_ = 0, right_step_ = 0, right_error_ = 0;  // the last two are the largest
};

// Emits the pairs that may reach rho. `compared` counts the rows multiplied or looked up.
void screen_coded(const Coded& left, const Coded& right, const LookupRule& rule, bool upper,
                  Output& out) {
  LookupScreen(left, right, rule).compare(upper, out);
}

}  // namespace
}  // namespace kernels
