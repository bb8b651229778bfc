// A rough product of rotated columns, by look-ups.
//
// For the rows of one code, a table holds the products of a group of right columns with the 64
// choices of levels, as a byte for each column. Adding the entry that a left column's code names
// then does the work of two, three or six vectors of multiplications.
//
// Let a left column x have the levels c, and let x.y = r. Since the rotation is random, c.y is r
// c.x plus the rest of c times a random direction, of length s = sqrt(1 - r^2). That second term
// has a lighter tail than a normal law of variance s^2 (c.c - (c.x)^2) / (depth - 4). Rounding y to
// bytes and rounding the tables are unbiased and independent, and add their own variances.
#pragma once

#include "coding.hpp"

namespace kernels {
namespace {

// As `code_columns` writes them.
struct Coded {
  static constexpr int kGiven = 5;
  In<u64, 2> codes;  // [n_runs][n]
  In<i8, 2> bytes;   // [n][padded depth]
  In<CodedColumn> columns;
  i64 depth;
  int bits;  // of a value
  i64 n = bytes.shape[0], n_runs = codes.shape[0];
};

// How far a product may fall short of rho: that of the codes in standard deviations, and that of
// the bytes in steps. There is a random byte for each code.
struct LookupRule {
  static constexpr int kGiven = 4;
  float rho, deviations, spread;
  In<u8> dithers;
};

constexpr float kRotationError = 1e-5f;  // of a product, from the floats of the rotation

class LookupTables {
 public:
  static constexpr i64 kGroup = kBytes < 32 ? 32 : kBytes;  // right columns

  LookupTables(const Coded& left, const Coded& right, const LookupRule& rule)
      : left_(left),
        right_(right),
        weights_(padded_rows(left.n_runs * run_rows(left.bits)) * kGroup),
        tables_(kRunCodes * kEntries * kParts),
        sums_(left.n * kParts),
        offsets_(left.n_runs * kRunCodes),
        needs_(left.n) {
    for (int bit = 0; bit < kCodeBits; ++bit) {
      bit_rows_[bit] = bit / left.bits;
      bit_powers_[bit] = bit % left.bits;
    }
    choose_offsets(rule.dithers);
    choose_needs(rule);
  }

  // For each of the first n left columns, writes a bit for each column of a group: whether their
  // sum is large enough. A left column's bits start `stride` bytes after those of the last one.
  void mark(i64 first, i64 n, u8* marks, i64 stride) {
    weigh(first);
    const i64 last = left_.n_runs - 1;
    build(0);
    add_run<true, false>(0, n, marks, stride);
    for (i64 run = 1; run < last; ++run) {
      build(run);
      add_run<false, false>(run, n, marks, stride);
    }
    build(last);
    add_run<false, true>(last, n, marks, stride);
  }

 private:
  static constexpr int kParts = kGroup / kBytes;
  static constexpr int kOne = 256;  // among weights and offsets
  // A run's entries are added in a byte, from 128. Their rounding can add half a unit each. That of
  // their start and that of the weights can add one more.
  static constexpr float kRunRoom = 127 - kRunCodes / 2 - 2;

  // An entry is rounded down after its table's dither is added. What the dithers add in all is
  // known, and is taken off again, so that each entry's error is uniform. The first table of a run
  // brings that, and the 128.
  void choose_offsets(const u8* dithers) {
    i32 owed = 0;  // in halves of a weight's unit
    for (i64 first = 0; first < left_.n_runs * kRunCodes; first += kRunCodes) {
      for (i64 k = first; k < first + kRunCodes; ++k) {
        offsets_[k] = dithers[k];
        owed += 2 * dithers[k] - (kOne - 1);
      }
      const i32 paid = (owed + kOne + 128 * kOne) / (2 * kOne) - 64;
      offsets_[first] += u16((128 - paid) * kOne);
      owed -= 2 * kOne * paid;
    }
  }

  // The size that a sum of entries must reach, for each left column.
  void choose_needs(const LookupRule& rule) {
    float heaviest = 1e-9f, step = 0;
    for (const CodedColumn* y = right_.columns; y < right_.columns + right_.n; ++y) {
      heaviest = larger(heaviest, y->heaviest_run);
      step = larger(step, y->step);
    }
    gain_ = kRunRoom / (float(top_level(left_.bits)) * heaviest);
    const float sine = sine_of(rule.rho), depth = float(left_.depth);
    const float blur = 4 * float_panel_error(left_.depth) + kRotationError;
    const float of_tables = float(left_.n_runs * kRunCodes) / 12 / (gain_ * gain_);
    for (i64 c = 0; c < left_.n; ++c) {
      const CodedColumn& x = left_.columns[c];
      const float across = larger(0.0f, x.squares - x.along * x.along);
      const float variance =
          sine * sine * across / (depth - 4) + step * step * x.squares / 4 + of_tables;
      const float need = (rule.rho - blur) * x.along - rule.deviations * __builtin_sqrtf(variance);
      const float of_weights = __builtin_sqrtf(depth * x.squares) / (2 * kOne);
      needs_[c] = i16(smaller(32767.0f, larger(0.0f, need * gain_ - of_weights)));
    }
  }

  // Writes the group's values times the gain, as [row][kGroup]. Past the last column it repeats.
  void weigh(i64 first) {
    const i64 stride = padded_rows(left_.depth), rows = left_.n_runs * run_rows(left_.bits);
    for (i64 part = 0; part < kGroup; part += kPanel) {
      const float* from[kPanel];
      float factors[kPanel];
      for (int l = 0; l < kPanel; ++l) {
        const i64 column = smaller(first + part + l, right_.n - 1);
        from[l] = reinterpret_cast<const float*>(right_.bytes + column * stride);
        factors[l] = right_.columns[column].step * gain_ * kOne;
      }
      for (i64 top = 0; top < rows; top += kRowStep) {
        alignas(64) u32 words[kBlockCells] = {};  // [four rows][column]
        if (top < stride)
          transpose_block([&](int l) { return from[l] + top / 4; }, kPanel,
                          reinterpret_cast<float*>(words), kPanel);
        for (int r = 0; r < kRowStep; ++r) {
          u16* __restrict to = weights_ + (top + r) * kGroup + part;
          FOR_LANES (int l = 0; l < kPanel; ++l) {
            const i32 value = i32(words[r / 4 * kPanel + l] << (24 - r % 4 * 8)) >> 24;
            const float rounded = float(value) * factors[l] + kRounder;
            to[l] = u16(load<u32>(&rounded));
          }
        }
      }
    }
  }

  // Each bit of a code raises one row's level by a power of two.
  __attribute__((noinline)) void build(i64 run) {
    const int bits = left_.bits;
    const u16* weights = weights_ + run * run_rows(bits) * kGroup;
    for (int code = 0; code < kRunCodes; ++code, weights += rows_in_a_code(bits) * kGroup)
      for (int part = 0; part < kParts; ++part) {
        U16 halves[2][8][2];  // for the lower and the upper three bits of the code
        FOR_UNROLLED (int side = 0; side < 2; ++side) {
          U16 lowest = U16{} + offsets_[run * kRunCodes + code];
          halves[1][0][side] = halves[0][0][side] = U16{};
          FOR_UNROLLED (int bit = 0; bit < kCodeBits; ++bit) {
            const U16 weight =
                load<U16>(weights + bit_rows_[bit] * kGroup + part * kBytes + side * kShorts)
                << bit_powers_[bit];
            lowest -= weight;
            FOR_UNROLLED (int k = 0; k < 1 << bit % 3; ++k)
              halves[bit / 3][k + (1 << bit % 3)][side] =
                  halves[bit / 3][k][side] + weight + weight;
          }
          FOR_UNROLLED (int k = 0; k < 8; ++k) halves[1][k][side] += lowest;
        }
        U8* to = tables_ + code * kEntries * kParts + part;
        FOR_LANES (int high = 0; high < 8; ++high)
          FOR_UNROLLED (int low = 0; low < 8; ++low, to += kParts)
            *to = U8((halves[1][high][0] + halves[0][low][0]) >> 8 |
                     ((halves[1][high][1] + halves[0][low][1]) & 0xff00));
      }
  }

  template <bool First, bool Last>
  __attribute__((noinline)) void add_run(i64 run, i64 n, u8* marks, i64 stride) const {
    const u64* codes = left_.codes + run * left_.n;
    const U8* tables = tables_;
    const i16* needs = needs_;
    const u16 starts = u16(128 * left_.n_runs);
    ByteSums* sums = sums_;
    for (i64 c = 0; c < n; ++c, sums += kParts, marks += stride) {
      U8 bytes[kParts] = {};
      add_entries(tables, codes[c], bytes);
      FOR_UNROLLED (int p = 0; p < kParts; ++p) {
        ByteSums own = First ? ByteSums{} : sums[p];
        own.add(bytes[p]);
        if (!Last) {
          sums[p].whole = own.whole;
          sums[p].upper = own.upper;
          continue;
        }
        auto lacks = [=, need = needs[c]](U16 sum) {
          const I16 centred = I16(sum - starts);
          return (centred < 0 ? -centred : centred) - need;
        };
        const u64 bits = ~negative_shorts(lacks(own.lower()), lacks(own.upper));
        std::memcpy(marks + p * kBytes / 8, &bits, kBytes / 8);
      }
    }
  }

  const Coded left_, right_;
  Buffer<u16> weights_;
  Buffer<U8> tables_;
  Buffer<ByteSums> sums_;  // the lower bytes of a vector are the first half of its columns
  Buffer<u16> offsets_;
  Buffer<i16> needs_;
  int bit_rows_[kCodeBits], bit_powers_[kCodeBits];
  float gain_ = 0;
};

}  // namespace
}  // namespace kernels
