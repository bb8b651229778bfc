// A rough product of turned columns, by look-ups.
//
// For the rows of each code, a table holds a left column's products with the 16 choices of levels.
// One shuffle looks up a vector of right columns, and so does the work of two or four
// multiplications.
//
// Let a right column x have the levels c, and let x.y = r. Since the turn is random, c.y is r c.x
// plus the rest of c times a random direction, of length s = sqrt(1 - r^2). That second term has a
// lighter tail than a normal law of variance s^2 (c.c - (c.x)^2) / (depth - 4). Rounding y to bytes
// and rounding the tables are unbiased and independent, and add their own variances.
#pragma once

#include "product.hpp"
#include "turn.hpp"

namespace kernels {
namespace {

constexpr i64 kEntries = 16, kMostStretch = 1024;
// A run's entries are added in a byte, from 128. Their rounding can add half a unit each, and
// that of their start one more.
constexpr float kRunRoom = 127 - kRunCodes / 2 - 1;
constexpr float kTurnError = 1e-5f;  // of a product, from the floats of the turn

// The level that each code gives to each of its rows.
template <int Bits>
struct Levels {
  constexpr Levels() {
    for (int row = 0; row < rows_in_a_code(Bits); ++row)
      for (int code = 0; code < kEntries; ++code)
        of[row][code] = float(2 * (code >> Bits * row & top_level(Bits)) - top_level(Bits));
  }
  float of[rows_in_a_code(Bits)][kEntries] = {};
};

// Holds the tables of a band of left columns, each at a place of its own.
class LookupTables {
 public:
  static constexpr i64 kTileColumns = 2 * kBytes;

  LookupTables(const Coded& left, const Coded& right, const LookupRule& rule, i64 n_places)
      : left_(left),
        right_(right),
        rule_(rule),
        n_tables_(left.n_codes),
        tables_(n_places * n_tables_ * kEntries),
        offsets_(n_tables_),
        needs_(ceil_div(right.n, kTileColumns) * kTileColumns) {
    choose_offsets();
    choose_needs();
  }

  void build(i64 place, i64 column) {
    left_.bits == 1 ? build_for<1>(place, column) : build_for<2>(place, column);
  }

  // Writes a bit for each pair of kRows places and a tile of right columns: whether its sum is
  // large enough. A place has kMostStretch bits.
  __attribute__((noinline)) void mark(i64 place, i64 column, u8* marks) const {
    const u8* tables = tables_ + place * n_tables_ * kEntries;
    const u8* codes[2] = {right_.codes + place_of_codes(column, n_tables_),
                          right_.codes + place_of_codes(column + kBytes, n_tables_)};
    ShortTile whole, odd;  // of two bytes taken as one number, and of the upper byte alone
    clear(whole), clear(odd);
    for (i64 first = 0; first < n_tables_; first += kRunCodes) {
      U8 sums[kRows][2];
      FOR_UNROLLED (int k = 0; k < kRunCodes; ++k) {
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
      tables += kRunCodes * kRows * kEntries;
      codes[0] += kRunCodes * kCodeBlock, codes[1] += kRunCodes * kCodeBlock;
    }
    const u16 starts = u16(128 * (n_tables_ / kRunCodes));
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
        std::memcpy(marks + (r * kMostStretch + v * kBytes) / 8, &bits, kBytes / 8);
      }
  }

 private:
  // A table is rounded down after its dither is added. What the dithers add in all is known, and is
  // taken off again, so that each entry's error is uniform. The first table of a run brings that,
  // and the 128.
  void choose_offsets() {
    double owed = 0;
    for (i64 first = 0; first < n_tables_; first += kRunCodes) {
      for (i64 k = first; k < first + kRunCodes; ++k)
        offsets_[k] = 256 + rule_.dithers[k], owed += rule_.dithers[k] - 0.5;
      const i32 paid = i32(owed + 64.5) - 64;
      offsets_[first] += float(128 - paid), owed -= paid;
    }
  }

  // The size that a sum of entries must exceed, for each right column.
  void choose_needs() {
    float heaviest = 1e-9f, step = 0;
    for (const CodedColumn* y = left_.columns; y < left_.columns + left_.n; ++y)
      heaviest = larger(heaviest, y->heaviest_run), step = larger(step, y->step);
    gain_ = kRunRoom / (float(top_level(left_.bits)) * heaviest);
    const i64 depth = depth_of(left_);
    const float sine = sine_of(rule_.rho), blur = 4 * float_panel_error(depth) + kTurnError;
    const float of_tables = float(n_tables_) / 12 / (gain_ * gain_);
    std::memset(needs_, 0, ceil_div(right_.n, kTileColumns) * kTileColumns * sizeof(i16));
    for (i64 c = 0; c < right_.n; ++c) {
      const CodedColumn& x = right_.columns[c];
      const float across = larger(0.0f, x.squares - x.along * x.along);
      const float variance =
          sine * sine * across / float(depth - 4) + step * step * x.squares / 4 + of_tables;
      const float need =
          (rule_.rho - blur) * x.along - rule_.deviations * __builtin_sqrtf(variance);
      // Sums come as the even columns of each vector, and then the odd ones.
      const i64 place = c / kBytes * kBytes + c % 2 * kShorts + c % kBytes / 2;
      needs_[place] = i16(i32(smaller(32767.0f, larger(0.0f, need * gain_))) - 1);
    }
  }

  template <int Bits>
  void build_for(i64 place, i64 column) {
    static constexpr Levels<Bits> kLevels;
    constexpr int kInACode = rows_in_a_code(Bits);
    const i8* bytes = left_.bytes + column * padded_rows(depth_of(left_));
    const float factor = gain_ * left_.columns[column].step;
    u8* to = tables_ + (place / kRows * kRows * n_tables_ + place % kRows) * kEntries;
    for (i64 first = 0; first < n_tables_; first += kRunCodes) {
      float values[kRunCodes * kInACode];
      FOR_LANES (int k = 0; k < kRunCodes * kInACode; ++k)
        values[k] = bytes[first * kInACode + k] * factor;
      i32 entries[kRunCodes * kEntries];
      FOR_LANES (i64 k = 0; k < kRunCodes; ++k)
        FOR_UNROLLED (int e = 0; e < kEntries; e += kLanes) {
          F32 sum = load<F32>(kLevels.of[0] + e) * values[k * kInACode] + offsets_[first + k];
          FOR_UNROLLED (int row = 1; row < kInACode; ++row)
            sum += load<F32>(kLevels.of[row] + e) * values[k * kInACode + row];
          store(entries + k * kEntries + e, __builtin_convertvector(sum, I32));
        }
      u8 narrow[kRunCodes * kEntries];
      FOR_LANES (int e = 0; e < kRunCodes * kEntries; ++e) narrow[e] = u8(entries[e]);
      for (i64 k = 0; k < kRunCodes; ++k, to += kRows * kEntries)
        std::memcpy(to, narrow + k * kEntries, kEntries);
    }
  }

  const Coded left_, right_;
  const LookupRule rule_;
  const i64 n_tables_;
  Buffer<u8> tables_;
  Buffer<float> offsets_;
  Buffer<i16> needs_;
  float gain_ = 0;
};

}  // namespace
}  // namespace kernels
