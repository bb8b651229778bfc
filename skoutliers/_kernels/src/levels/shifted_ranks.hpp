// Spearman's correlation of two columns without ties. A level is then a rank, and each dropped row
// lowers the ranks above it by one. For few gaps that is far quicker than counting levels.
#pragma once

#include "check/store.hpp"

namespace kernels {
namespace {

class RankShifter {
 public:
  static constexpr i64 kMostGaps = 128;
  static constexpr i64 kMostRows = 1 << 14;  // so that 16 squared differences fit 32 bits

  explicit RankShifter(i64 rows) : rows_(rows), padded_(padded_rows(rows)), inside_(padded_) {
    for (i64 r = 0; r < padded_; ++r) inside_[r] = r < rows ? -1 : 0;
    for (i64 r = 0; r < kMostByteRows; ++r) inside_bytes_[r] = r < rows ? -1 : 0;
  }

  INLINE bool suits(const Stored& a, const Stored& b) const {
    return a.gaps + b.gaps <= kMostGaps && has_no_tie(a) && has_no_tie(b);
  }

  // Both columns have the same ranks in the end, so their squared differences give their product.
  // Every step before the last is exact, as it is for doubled ranks less their mean.
  INLINE double correlate(const Stored& a, const Stored& b, i64& shared) const {
    const bool is_short = rows_ <= kMostByteRows && a.form == Form::bytes && b.form == Form::bytes;
    auto in_shorts = [&](auto x) {
      return b.with_wholes(
          [&](auto y) { return differences(x, y, i16(a.low - b.low), shared, a.gaps); });
    };
    const double apart = !is_short          ? a.with_wholes(in_shorts)
                         : rows_ > kRowStep ? byte_differences<2>(a, b, shared)
                                            : byte_differences<1>(a, b, shared);
    const double squares = double(shared * (shared * shared - 1) / 3);
    return (squares - 2 * apart) / squares;
  }

 private:
  static constexpr int kTogether = kRowStep / kShorts;
  static constexpr i64 kMostByteRows = 2 * kRowStep;  // whose differences of ranks fit a byte

  INLINE bool has_no_tie(const Stored& column) const {
    return column.is_whole() && column.high - column.low + 1 == rows_ - column.gaps &&
           rows_ < kMostRows;
  }

  // Sums the squares. The lowest level of x lies `offset` above that of y.
  template <class X, class Y>
  INLINE double differences(X x, Y y, i16 offset, i64& shared, i64 gaps_of_x) const {
    i16 dropped[2][kMostGaps];
    i64 n[2] = {};
    for (i64 top = 0; top < padded_; top += kRowStep) {
      const u64 gaps[2] = {gap_bits(x, top), gap_bits(y, top)};
      for (u64 bits = gaps[1] & ~gaps[0]; bits; bits &= bits - 1)
        dropped[0][n[0]++] = x.values[top + __builtin_ctzll(bits)];
      for (u64 bits = gaps[0] & ~gaps[1]; bits; bits &= bits - 1)
        dropped[1][n[1]++] = y.values[top + __builtin_ctzll(bits)];
    }
    shared = rows_ - gaps_of_x - n[0];
    I64 sum{};
    for (i64 top = 0; top < padded_; top += kRowStep) {
      I16 own[2][kTogether], apart[kTogether];
      FOR_UNROLLED (int v = 0; v < kTogether; ++v) {
        own[0][v] = x.at(top + v * kShorts);
        own[1][v] = y.at(top + v * kShorts);
        apart[v] = I16(U16(own[0][v]) - U16(own[1][v]) - u16(offset));
      }
      for (i64 k = 0; k < n[0]; ++k)
        FOR_UNROLLED (int v = 0; v < kTogether; ++v)
          apart[v] = I16(U16(apart[v]) + U16(own[0][v] > dropped[0][k]));
      for (i64 k = 0; k < n[1]; ++k)
        FOR_UNROLLED (int v = 0; v < kTogether; ++v)
          apart[v] = I16(U16(apart[v]) - U16(own[1][v] > dropped[1][k]));
      U32 squares{};
      FOR_UNROLLED (int v = 0; v < kTogether; ++v) {
        const I16 gap = (own[0][v] == x.kGap) | (own[1][v] == y.kGap);
        const I16 kept = apart[v] & ~gap & load<I16>(inside_ + top + v * kShorts);
        squares += U32(multiply_halves(kept, kept));
      }
      sum += I64((U64(squares) & 0xffffffff) + (U64(squares) >> 32));
    }
    return total(sum);
  }

  // The same for so many steps of rows, all in registers. One loop takes the gaps of both columns,
  // which misses fewer branches. In its own gap, a column has all of its ranks lowered alike.
  template <int Steps>
  INLINE double byte_differences(const Stored& a, const Stored& b, i64& shared) const {
    constexpr int kStep = kRowStep / kBytes;
    const i8 *x = a.as<i8>(), *y = b.as<i8>();
    I8 left[Steps * kStep], right[Steps * kStep], absent[Steps * kStep];
    U8 apart[Steps * kStep];
    u64 gaps[Steps] = {};
    FOR_UNROLLED (int v = 0; v < Steps * kStep; ++v) {
      left[v] = load<I8>(x + v * kBytes);
      right[v] = load<I8>(y + v * kBytes);
      absent[v] = smaller(left[v], right[v]) == i8(Wholes<i8>::kGap);
      gaps[v / kStep] |= negative_bytes(absent[v]) << v % kStep * kBytes;
      apart[v] = U8(left[v]) - U8(right[v]) + u8(b.low - a.low + a.gaps - b.gaps);
    }
    shared = rows_;
    FOR_UNROLLED (int step = 0; step < Steps; ++step) {
      shared -= __builtin_popcountll(gaps[step]);
      for (u64 bits = gaps[step]; bits; bits &= bits - 1) {
        const i64 row = step * kRowStep + __builtin_ctzll(bits);
        FOR_UNROLLED (int v = 0; v < Steps * kStep; ++v)
          apart[v] += U8(left[v] > x[row]) - U8(right[v] > y[row]);
      }
    }
    U32 squares{};
    FOR_UNROLLED (int v = 0; v < Steps * kStep; ++v) {
      const I8 inside = load<I8>(inside_bytes_ + v * kBytes);
      const I8 kept = I8(apart[v]) & ~absent[v] & inside;
      const U32 size = U32(kept < 0 ? -kept : kept);
      squares = add_dot4(squares, size, size);
    }
    return add_lanes(squares);
  }

  template <class Column>
  static INLINE u64 gap_bits(Column x, i64 top) {
    u64 bits = 0;
    FOR_UNROLLED (int r = 0; r < kRowStep; r += 2 * kShorts)
      bits |= negative_shorts(x.at(top + r) == x.kGap, x.at(top + r + kShorts) == x.kGap) << r;
    return bits;
  }

  const i64 rows_, padded_;
  Buffer<i16> inside_;  // all bits are set, but for the padding
  i8 inside_bytes_[kMostByteRows];
};

}  // namespace
}  // namespace kernels
