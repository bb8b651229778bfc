// The exact product of very small integers, by look-ups: the method of the four Russians.
//
// The entries of a compressed block of t columns are at most t in size, and all have the parity of
// t. Half of one, rounded down, takes two or three bits. So a code holds three or two rows of a
// left column, and a table holds each code's products with a vector of right columns.
#pragma once

#include "product.hpp"
#include "table_sums.hpp"

namespace kernels {
namespace {

// The halves of the left entries take so many bits, in two's complement.
template <int Bits>
class SmallProduct {
 public:
  // Sums in 16 bits have room for 256 halves of runs.
  static bool holds(int peak, i64 depth) { return peak <= kPeak && depth <= 256 * kHalfRows; }

  SmallProduct(const Packed& left, const Packed& right)
      : left_(left),
        right_(right),
        n_runs_(ceil_div(left.depth, run_rows(Bits))),
        codes_(n_runs_ * left.n),
        left_sums_(left.n),
        tables_(kRunCodes * kEntries),
        sums_(left.n) {
    for (i64 column = 0; column < left.n; column += kLanes) {
      store(left_sums_ + column, sum_of(left, column));
      for (i64 run = 0; run < n_runs_; ++run) {
        const U32 early = code_half(column, 2 * run), late = code_half(column, 2 * run + 1);
        u64* to = codes_ + run * left.n + column;
        FOR_LANES (int l = 0; l < kLanes; ++l) to[l] = early[l] | u64(late[l]) << 32;
      }
    }
  }

  // With `upper`, it skips most of what lies below the diagonal.
  void add_to(i32* accumulator, bool upper) {
    for (i64 first = 0; first < right_.n; first += kBytes) {
      const i64 n = upper ? smaller(left_.n, first + kBytes) : left_.n;
      std::memset(sums_, 0, n * sizeof(ByteSums));
      u32 n_starts = 0;
      for (i64 run = 0; run < n_runs_; ++run) {
        const bool is_heavy = any(U64(build(first, run) > kMostWeight));
        add_run(run, is_heavy ? kEarlyCodes : ~u64(0), n);
        if (is_heavy) add_run(run, ~kEarlyCodes, n);
        n_starts += 1 + is_heavy;
      }
      finish(accumulator, n, first, n_starts);
    }
  }

 private:
  static constexpr int kPeak = (1 << Bits) - 1;
  static constexpr int kCodeRows = rows_in_a_code(Bits), kHalfRows = run_rows(Bits) / 2;
  // A run's entries are added in a byte, from kStart. They stay within it if the sizes of the right
  // halves add up to at most kMostWeight. Those of half a run always do, and the code 0 adds 0.
  static constexpr u8 kStart = 127, kMostWeight = kStart >> (Bits - 1);
  static constexpr u64 kEarlyCodes = 0xffffffff;

  // The four codes of half a run. Each has every fourth of its rows.
  INLINE U32 code_half(i64 column, i64 half) const {
    U32 codes{};
    for (i64 k = 0, r = half * kHalfRows; k < kCodeRows && r < left_.depth; ++k, r += 4) {
      const U32 entries = load<U32>(column_at(left_, column) + r * kPanel);
      codes |= (entries & 2 * kPeak * 0x01010101u) << (kCodeShift - 1 + k * Bits);
    }
    return codes;
  }

  // A vector of bytes has four parts of the right columns. Past the last, it repeats that.
  INLINE i64 part_of(i64 first, int part) const {
    return smaller(first + part * kLanes, right_.n - kLanes);
  }

  // The halves of four rows from `top`. Each lane has a byte of each part.
  INLINE void read_halves(i64 first, i64 top, I8* rows) const {
    U32 parts[4] = {};
    if (top < right_.depth)
      FOR_UNROLLED (int part = 0; part < 4; ++part)
        parts[part] = load<U32>(column_at(right_, part_of(first, part)) + top * kPanel);
    FOR_UNROLLED (int r = 0; r < 4; ++r) {
      U32 bytes{};
      FOR_UNROLLED (int part = 0; part < 4; ++part)
        bytes |= (parts[part] >> 8 * r & 255) << 8 * part;
      rows[r] = I8(bytes) >> 1;
    }
  }

  // Writes a run's tables. Returns the sum of the sizes of each right column's halves.
  __attribute__((noinline)) U8 build(i64 first, i64 run) {
    I8 rows[run_rows(Bits)];
    for (int r = 0; r < run_rows(Bits); r += 4)
      read_halves(first, run * run_rows(Bits) + r, rows + r);
    U8 weight{};
    U8* to = tables_;
    FOR_LANES (int code = 0; code < kRunCodes; ++code) {
      U8 of_bit[kCodeBits];
      FOR_UNROLLED (int k = 0; k < kCodeRows; ++k) {
        const I8 row = rows[code / 4 * kHalfRows + 4 * k + code % 4];
        weight += U8(row < 0 ? -row : row);
        U8 multiple = U8(row);
        FOR_UNROLLED (int bit = 0; bit < Bits; ++bit, multiple += multiple)
          of_bit[k * Bits + bit] = bit + 1 < Bits ? multiple : -multiple;
      }
      U8 low[8] = {}, high[8] = {};  // by three bits of the code
      FOR_UNROLLED (int bit = 0; bit < 3; ++bit)
        FOR_UNROLLED (int k = 0; k < 1 << bit; ++k) {
          low[k + (1 << bit)] = low[k] + of_bit[bit];
          high[k + (1 << bit)] = high[k] + of_bit[bit + 3];
        }
      FOR_LANES (int h = 0; h < 8; ++h)
        FOR_UNROLLED (int l = 0; l < 8; ++l) *to++ = high[h] + low[l];
    }
    return weight;
  }

  // The codes that are `chosen`, for the first n left columns.
  __attribute__((noinline)) void add_run(i64 run, u64 chosen, i64 n) {
    const u64* codes = codes_ + run * left_.n;
    const U8* tables = tables_;
    for (ByteSums *sums = sums_, *end = sums + n; sums < end; ++sums, ++codes) {
      U8 bytes[] = {U8{} + kStart};
      add_entries(tables, *codes & chosen, bytes);
      sums->add(bytes[0]);
    }
  }

  // With the halves a' and b' and the parities p and q: ab = 4a'b' + qa + p(b - q).
  __attribute__((noinline)) void finish(i32* accumulator, i64 n, i64 first, u32 n_starts) const {
    constexpr int kAhead = 8;  // rows of the accumulator
    const i64 width = right_.n, n_parts = smaller<i64>(4, (width - first) / kLanes);
    U32 parities[4], evened[4];
    for (int part = 0; part < 4; ++part) {
      parities[part] = load<U32>(column_at(right_, part_of(first, part))) & 1;
      evened[part] = sum_of(right_, part_of(first, part)) - parities[part] * u32(right_.depth);
    }
    for (i64 c = 0; c < n; ++c) {
      const U32 lower = U32(sums_[c].lower()), upper = U32(sums_[c].upper);
      const U32 sums[4] = {lower & 0xffff, upper & 0xffff, lower >> 16, upper >> 16};
      const u32 if_odd = -u32(*column_at(left_, c) & 1), left_sum = left_sums_[c];
      i32* to = accumulator + c * width + first;
      __builtin_prefetch(to + kAhead * width, 1);
      __builtin_prefetch(to + kAhead * width + kBytes - 1, 1);
      FOR_UNROLLED (int part = 0; part < 4; ++part, to += kLanes)
        if (part < n_parts)
          store(to, load<U32>(to) + 4 * (sums[part] - kStart * n_starts) +
                        (-parities[part] & left_sum) + (evened[part] & if_odd));
    }
  }

  const Packed left_, right_;
  const i64 n_runs_;
  Buffer<u64> codes_;  // [run][column]
  Buffer<u32> left_sums_;
  Buffer<U8> tables_;
  Buffer<ByteSums> sums_;
};

}  // namespace
}  // namespace kernels
