// The pairs that the bound from a sample of the rows leaves open, on all rows and in int8.
#pragma once

#include "factors.hpp"
#include "intervals.hpp"
#include "products/byte_dots.hpp"

namespace kernels {
namespace {

// a(term) and b(term) give those of a vector of pairs.
template <class Left, class Right>
INLINE Interval mean_of(F32 product, Left a, Factor left, Right b, Factor right) {
  const int i = left * kFactorTerms, j = right * kFactorTerms;
  return {product * a(i + kFactorStep) * b(j + kFactorStep),
          a(i + kFactorError) * b(j + kFactorLength) + a(i + kFactorLength) * b(j + kFactorError)};
}

// Takes the products of kPlain and kSquare for single pairs, and decides a vector of them at a
// time.
class OpenPairs {
 public:
  OpenPairs(const ByteFactors<In>& left, const ByteFactors<In>& right, float threshold, Output& out)
      : left_(left),
        right_(right),
        depth_(left.columns.shape[2]),
        threshold_(threshold),
        out_(out),
        shifted_(2 * depth_),
        records_{Buffer<float>(left.padded * kRecord), Buffer<float>(right.padded * kRecord)} {
    write_records(left, records_[0]);
    write_records(right, records_[1]);
  }

  const float* left_record(i64 i) const { return records_[0] + i * kRecord; }

  // `with_y` has the product of kLeftOfY and kRightOfY for each right column.
  void add(i64 i, const i32* partners, i64 n, const float* with_y) {
    shift_column(left_.columns + 2 * i * depth_, 2 * depth_, shifted_);
    for (i64 k = 0; k < n; ++k) {
      multiply(right_.columns + 2 * partners[k] * depth_, products_[n_]);
      with_y_[n_] = with_y[partners[k]];
      columns_[0][n_] = i32(i);
      columns_[1][n_] = partners[k];
      if (++n_ == kPanel) finish();
    }
  }

  __attribute__((noinline)) void finish() {
    alignas(64) float terms[2][kBlockCells];
    for (int side = 0; side < 2; ++side)
      transpose_block(
          [&](int k) { return records_[side] + columns_[side][k] * kRecord + kFirstTerm; }, kPanel,
          terms[side], kPanel);
    for (int first = 0; first < n_; first += kLanes) {
      auto of = [&](int side) {
        return [=, &terms](int term) {
          return load<F32>(terms[side] + (term - kFirstTerm) * kPanel + first);
        };
      };
      for (u32 bits = clear_signs(U32(fall_short(first, of(0), of(1)))); bits; bits &= bits - 1)
        if (const int k = first + __builtin_ctz(bits); k < n_)
          emit(out_, columns_[0][k], columns_[1][k]);
    }
    n_ = 0;
  }

 private:
  // A column's record has all its terms. Those on all rows fit one block, from kFirstTerm on.
  static constexpr int kRecord = 2 * kPanel, kFirstTerm = kLeftOfY * kFactorTerms;
  static_assert(kColumnTerms <= kRecord && kSquareSum - kFirstTerm < kPanel);

  static void write_records(const ByteFactors<In>& side, float* to) {
    for (i64 c = 0; c < side.padded; c += kPanel)
      for (int first = 0; first < kRecord; first += kPanel)
        transpose_block(
            [&](int k) {
              return side.terms + smaller<int>(first + k, kColumnTerms - 1) * side.padded + c;
            },
            kPanel, to + c * kRecord + first, kRecord);
  }

  template <class Left, class Right>
  INLINE I32 fall_short(int first, Left a, Right b) const {
    u32 products[4][kLanes];
    FOR_LANES (int l = 0; l < kLanes; ++l)
      FOR_UNROLLED (int m = 0; m < 4; ++m) products[m][l] = products_[first + l][m];
    auto moment = [&](int i, int j) __attribute__((always_inline)) {
      const U32 product = load<U32>(products[2 * i + j]) -
                          U32(__builtin_convertvector(b(kPlainSum + j), I32)) * kShift;
      return mean_of(__builtin_convertvector(I32(product), F32), a, Factor(kPlain + i), b,
                     Factor(kPlain + j));
    };
    auto given = [](F32 value) { return Interval{value, F32{} + kFloatError}; };
    Gram gram;
    gram[kB][kB] = gram[kA][kA] = gram[kTarget][kTarget] = given(F32{} + 1);
    gram[kA][kB] = moment(0, 0);
    gram[kProduct][kB] = moment(0, 1);
    gram[kProduct][kA] = moment(1, 0);
    gram[kProduct][kProduct] = moment(1, 1);
    gram[kProduct][kProduct] -= given(F32{} - 1);
    gram[kProduct][kProduct] -= gram[kA][kB] * gram[kA][kB];
    gram[kTarget][kB] = given(b(kMain));
    gram[kTarget][kA] = given(a(kMain));
    gram[kTarget][kProduct] = mean_of(load<F32>(with_y_ + first), a, kLeftOfY, b, kRightOfY);
    return falls_short<kB>(gram, threshold_);
  }

  // Two steps of rows fit 16 bits.
  __attribute__((noinline)) void multiply(const i8* partner, u32* products) const {
    const u8* own[2] = {shifted_, shifted_ + depth_};
    const i8* other[2] = {partner, partner + depth_};
    U32 sums[4] = {};
    auto add = [&](int n_steps) __attribute__((always_inline)) {
      I16 halves[4];
      FOR_UNROLLED (int step = 0; step < n_steps; ++step) {
        U32 a[2], b[2];
        FOR_UNROLLED (int f = 0; f < 2; ++f) {
          pin(a[f] = load<U32>(own[f] + step * kBytes));
          pin(b[f] = load<U32>(other[f] + step * kBytes));
        }
        FOR_UNROLLED (int m = 0; m < 4; ++m)
          halves[m] = step ? halves[m] + dot2(a[m / 2], b[m % 2]) : dot2(a[m / 2], b[m % 2]);
      }
      FOR_UNROLLED (int m = 0; m < 4; ++m) {
        U32 wide = add_halves(halves[m]);
        pin(wide);
        pin(sums[m] += wide);
      }
      FOR_UNROLLED (int f = 0; f < 2; ++f) {
        own[f] += n_steps * kBytes;
        other[f] += n_steps * kBytes;
      }
    };
    _Pragma("GCC unroll 2") for (i64 left = depth_ / (2 * kBytes); left; --left) add(2);
    if (depth_ % (2 * kBytes)) add(1);
    add_lanes(sums, products);
  }

  const ByteFactors<In> left_, right_;
  const i64 depth_;
  const float threshold_;
  Output& out_;
  Buffer<u8> shifted_;
  Buffer<float> records_[2];
  int n_ = 0;  // pairs that wait
  u32 products_[kPanel][4] = {};
  float with_y_[kPanel] = {};
  i32 columns_[2][kPanel] = {};
};

}  // namespace
}  // namespace kernels
