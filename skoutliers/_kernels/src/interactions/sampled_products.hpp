// The first five products of all pairs, for the screen in row_sample.hpp.
#pragma once

#include "open_pairs.hpp"
#include "products/product.hpp"

namespace kernels {
namespace {

constexpr i64 kBand = 2 * kPanel, kTiles = kBand / kRows;  // left columns that go together

// The products of kRows left columns and kColumns right ones. They wrap around on the way, as in
// products/screen.hpp.
struct RunProducts {
  const u8* left;
  i64 stride;
  const i8* right[2];
  const U16 (*sums)[2];  // of the right columns: minus each half's, of the rows before each run

  // In 16 bits, of so many times kRunRows.
  INLINE void next(u64 length, u8 shift, ShortTile& part) {
    FOR_UNROLLED (int v = 0; v < 2; ++v) {
      const U16 start = (sums[length][v] - sums[0][v]) * shift;
      FOR_UNROLLED (int r = 0; r < kRows; ++r) part[r][v] = start;
    }
    sums += length;
    auto word = [this](int k, int r) { return load<u32>(left + r * stride + 4 * k); };
    do {
      add_steps<kRunRows / 4>(part, word, right);
      left += kRunRows;
    } while (--length);
  }

  // In 32 bits at once, which takes a four-byte dot product.
  INLINE void all(i64 n_runs, u32 shift, Tile& product) const {
    U32 starts[2] = {};
    for (i64 run = 0; shift && run < n_runs; ++run)
      FOR_UNROLLED (int v = 0; v < 2; ++v)
        starts[v] += add_halves(I16(sums[run + 1][v] - sums[run][v]));
    Tile own;
#ifdef __AMX_INT8__
    MatrixRegisters::clear();
    for (i64 k = 0; k < n_runs * kRunRows; k += kAmxRows)
      MatrixRegisters::add_step(left + k, stride, right[0] + k * kPanel, right[1] + k * kPanel);
    MatrixRegisters::write(own);
#else
    clear(own);
    for (i64 k = 0; k < n_runs * kRunRows; k += 4) {
      const U32 b[2] = {load<U32>(right[0] + k * kPanel), load<U32>(right[1] + k * kPanel)};
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          pin(own[r][v] = add_dot4(own[r][v], U32{} + load<u32>(left + r * stride + k), b[v]));
    }
#endif
    FOR_UNROLLED (int r = 0; r < kRows; ++r)
      FOR_UNROLLED (int v = 0; v < 2; ++v) product[r][v] = own[r][v] + starts[v] * shift;
  }
};

class SampledProducts {
 public:
  SampledProducts(const SampledTile& tile, i64 stretch)
      : tile_(tile),
        rows_(tile.rows),
        right_{tile.right.right},
        n_sums_(right_.depth / kRunRows + 1),
        sums_(stretch / kColumns * n_sums_),
        digits_(kAmx ? kDigits * kBand * digit_stride() : 0) {}

  // The right columns to come.
  void hold_stretch(i64 first, i64 end) {
    first_ = first;
    for (i64 j = first; j < end; j += kLanes) {
      U16 sum{}, (*to)[2] = sums_ + (j - first) / kColumns * n_sums_;
      const i8* from = column_at(right_, j);
      for (i64 run = 0; run < n_sums_; ++run) {
        for (i64 k = 0; run && k < kRunRows / 4; ++k, from += 4 * kPanel)
          sum -= add_bytes(load<U32>(from));
        to[run][j / kLanes % 2] = sum;
      }
    }
  }

  // The left ones.
  void hold_band(i64 top) {
    band_ = tile_.left.left + top * 3 * rows_.depth;
#ifdef __AMX_INT8__
    if (!tile_.with_y) write_digits();
#endif
  }

  // Of the band and kColumns right columns. If the tile has its own `with_y`, it leaves that out.
  INLINE void multiply(u64 column, Tile (&products)[kTiles][kFirstProducts]) const {
    const i64 depth = rows_.depth, n = rows_.n_sampled, stride = 3 * depth;
    const i8* right[2] = {column_at(right_, column), column_at(right_, column + kLanes)};
    auto from_rows = [&](i64 t, i64 left_row, u64 right_row) {
      return RunProducts{band_ + t * kRows * stride + left_row,
                         stride,
                         {right[0] + right_row * kPanel, right[1] + right_row * kPanel},
                         sums_ + (column - first_) / kColumns * n_sums_ + right_row / kRunRows};
    };
    for (i64 t = 0; t < kTiles; ++t)
      multiply_weighted(from_rows(t, 0, 0), products[t][0], products[t][kProductWithY]);
    for (const int m : kRightFactorsTogether)
      for (i64 t = 0; t < kTiles; ++t)
        multiply_sampled(from_rows(t, depth + m / 2 * n, depth + m % 2 * n), kShifts[m / 2],
                         products[t][m]);
  }

 private:
  static constexpr int kRightFactorsTogether[] = {2, 1, 3};  // an order of the products
  static constexpr int kDigits = 3;
  static constexpr u32 kDigitsShift = 1 << 22;  // more than any byte times any multiple

  INLINE I16 multiples_of(i64 run) const {
    return I16(U32{} + load<u32>(rows_.multiples + 2 * run));
  }

  // With a spare line, so that the columns do not share one set of the cache.
  INLINE i64 digit_stride() const { return rows_.depth + kRunRows; }

#ifdef __AMX_INT8__
  // AMX is fast only on long runs. So each left byte is multiplied with its multiple beforehand,
  // shifted to be positive, and split into digits of a byte.
  void write_digits() {
    for (i64 r = 0; r < kBand; ++r)
      for (i64 k = 0; k < rows_.depth; k += kRunRows) {
        const U16 bytes = load<U16>(band_ + r * 3 * rows_.depth + k);
        const __m512i times = __m512i(multiples_of(k / kRunRows));
        U16 digits[kDigits] = {};
        FOR_UNROLLED (int at = 0; at < 16; at += 8) {
          const __m512i value = __m512i((bytes >> at & 255) - kShifts[0]);
          const U16 low = U16(_mm512_mullo_epi16(value, times));
          digits[0] |= (low & 255) << at;
          digits[1] |= low >> 8 << at;
          digits[2] |= (U16(_mm512_mulhi_epi16(value, times)) + (kDigitsShift >> 16)) << at;
        }
        FOR_UNROLLED (int d = 0; d < kDigits; ++d)
          store(digits_ + (d * kBand + r) * digit_stride() + k, digits[d]);
      }
  }

  void multiply_weighted(RunProducts runs, Tile& plain, Tile& with_y) const {
    multiply_sampled(runs, kShifts[0], plain);
    runs.stride = digit_stride();
    for (int d = 0; d < kDigits && !tile_.with_y; ++d) {
      Tile part;
      runs.left = digits_ + d * kBand * runs.stride;
      runs.all(rows_.depth / kRunRows, d ? 0 : kDigitsShift, d ? part : with_y);
      for (int r = 0; d && r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v) with_y[r][v] += part[r][v] << 8 * d;
    }
  }
#else
  // One multiplication gives both: each half of a run counts once, and then times its multiple.
  __attribute__((noinline)) void multiply_weighted(const RunProducts& from, Tile& plain,
                                                   Tile& with_y) const {
    RunProducts runs = from;
    const i64 n_sampled = rows_.n_sampled / kRunRows;
    const i64 n_runs = tile_.with_y ? n_sampled : rows_.depth / kRunRows;
    clear(plain);
    clear(with_y);
    for (i64 run = 0; run < n_runs; ++run) {
      ShortTile part;
      runs.next(1, kShifts[0], part);
      if (run < n_sampled) widen_into(plain, part);
      const I16 times = multiples_of(run);
      FOR_UNROLLED (int r = 0; r < kRows; ++r)
        FOR_UNROLLED (int v = 0; v < 2; ++v)
          with_y[r][v] = U32(add_dot2(I32(with_y[r][v]), I16(part[r][v]), times));
    }
  }
#endif

  __attribute__((noinline)) void multiply_sampled(const RunProducts& from, u8 shift,
                                                  Tile& product) const {
    if (kDot4) return from.all(rows_.n_sampled / kRunRows, shift, product);
    RunProducts runs = from;
    clear(product);
    for (i64 n_left = rows_.n_sampled; n_left > 0; n_left -= kSampledRuns.rows) {
      ShortTile part;
      runs.next(u64(smaller(kSampledRuns.rows, n_left)) / kRunRows, shift, part);
      widen_into(product, part);
    }
  }

  const MatrixRegisters registers_{kAmxRows};
  const SampledTile& tile_;
  const WeightedRows rows_;
  const Packed right_;
  const i64 n_sums_;
  i64 first_ = 0;  // of the stretch
  const u8* band_ = nullptr;
  Buffer<U16[2]> sums_;
  Buffer<u8> digits_;  // [kDigits][kBand][digit_stride]
};

}  // namespace
}  // namespace kernels
