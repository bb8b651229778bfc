// Random rotations of 16 columns at a time: diagonals of signs, and Walsh-Hadamard transforms.
#pragma once

#include "columns/panel.hpp"
#include "short_rows.hpp"

namespace kernels {
namespace {

struct Hyperplanes {
  static constexpr int kGiven = 6;
  i64 planes;              // a multiple of 64
  In<float, 2> diagonals;  // two for each slice of `size` rows, then one for each `size` planes
  In<i64> rows;            // if there are any, plane h is row rows[h] times diagonals[h] instead
  i64 probes, probe_planes;
  float strong;  // a probe is one of the first probe_planes with a projection of so many deviations
  i64 size = diagonals.shape[1];  // of the Walsh-Hadamard transform: a power of two, at least 256
};

// The transforms of a unit column are in 16 bits, with this standard deviation. By Hoeffding's
// inequality, such a sum with random signs overflows less than once in 10^21.
constexpr float kShortDeviation = 0x1p15f / 10;

template <class Vector>
constexpr int kVectorsOf = kPanel * sizeof(Vector{}[0]) / sizeof(Vector);  // in a row of a panel

// log2(Radix) butterfly stages on rows `step` apart, after multiplying by `diagonal` if Scaled.
// Calls between() once for each Radix rows.
template <int Radix, bool Scaled = false, class Vector, class Between, class Factor = float>
INLINE void butterflies(Vector* data, i64 rows, i64 step, Between between,
                        const Factor* diagonal = nullptr) {
  constexpr int kParts = kVectorsOf<Vector>;
  for (i64 group = 0; group < rows; group += step * Radix)
    for (i64 k = 0; k < step * kParts; ++k) {
      if (k % kParts == 0) between();
      Vector* at = data + group * kParts + k;
      Vector v[Radix];
      FOR_UNROLLED (int i = 0; i < Radix; ++i) {
        v[i] = at[i * step * kParts];
        if constexpr (Scaled) v[i] = times(v[i], diagonal[group + i]);
      }
      FOR_UNROLLED (int half = 1; half < Radix; half *= 2)
        FOR_UNROLLED (int i = 0; i < Radix; ++i)
          if (!(i & half)) {
            const Vector a = v[i], b = v[i + half];
            v[i] = a + b;
            v[i + half] = a - b;
          }
      FOR_UNROLLED (int i = 0; i < Radix; ++i) at[i * step * kParts] = v[i];
    }
}

// The transforms of one reader's panels, with the next panel fetched a few rows at a time.
template <class Reader>
class Rotator {
 public:
  Rotator(Reader& reader, i64 rows, const Hyperplanes& h)
      : reader_(reader),
        size_(h.size),
        gain_(kShortDeviation * __builtin_sqrtf(float(h.size))),
        fractions_((1 + ceil_div(h.planes, h.size)) * h.size),
        dithers_(h.size) {
    const i64 n_slices = ceil_div(rows, h.size), n_batches = ceil_div(h.planes, h.size);
    const i64 n_fetched = n_slices > 1 ? rows : rows * 3 / 8;  // what measuring and rounding leave
    ahead_ = ceil_div(n_fetched, (n_slices + 1 + n_batches) * h.size / 8);
    for (i64 k = 0; !h.rows && k < (1 + n_batches) * h.size; ++k)
      fractions_[k] = u16(i16(h.diagonals[(2 * n_slices - 1) * h.size + k] * 0x1p15f)) * 0x10001u;
    for (i64 r = 0; r < h.size; ++r) dithers_[r] = u16(i16(dither(r) * gain_ / kShortDeviation));
  }

  // From the mixed columns, or from their projections on the batch of planes before.
  void project(u16* values, i64 first_plane) const {
    transform<true>(reinterpret_cast<ShortRow*>(values), fractions_ + size_ + first_plane);
  }

  // Mixes each slice of rows twice and adds the slices up. The second transform is linear, so it is
  // done once, on the sum.
  void mix_slices(i64 rows, const float* diagonals, float* slice, float* sum, u16* mixed) const {
    if (rows <= size_) return mix_whole(rows, diagonals, slice, mixed);
    std::memset(sum, 0, size_ * kPanel * sizeof(float));
    for (i64 first = 0; first < rows; first += size_) {
      const i64 count = smaller(size_, rows - first);
      reader_.fill(first, first + count, slice);
      std::memset(slice + count * kPanel, 0, (size_ - count) * kPanel * sizeof(float));
      add_slice(slice, diagonals + 2 * first, sum);
    }
    finish_mixing(sum, mixed);
  }

  void add_slice(float* slice, const float* diagonals, float* sum) const {
    transform<true>(reinterpret_cast<F32*>(slice), diagonals);
    const float* second = diagonals + size_;
    for (i64 k = 0, end = size_ * kPanel; k < end; k += kLanes)
      store(sum + k, load<F32>(sum + k) + load<F32>(slice + k) * second[k / kPanel]);
  }

  void finish_mixing(const float* sum, u16* mixed) const {
    for (i64 r = 0; r < size_; ++r)
      round_row(sum + r * kPanel, gain_, dither(r), mixed + r * kPanel);
    transform<false>(reinterpret_cast<ShortRow*>(mixed));
  }

 private:
  static constexpr i64 kNearRows = 256;  // that stay in the first-level cache

  // From -1/2 to 1/2, by steps of the golden ratio. Without it, equal values would be rounded the
  // same way, and their errors would add up. After two transforms few values are equal.
  static INLINE float dither(i64 row) { return float(i32(u32(row) * 0x9e3779b9)) * 0x1p-32f; }

  void mix_whole(i64 rows, const float* diagonal, float* units, u16* mixed) const {
    for (i64 top = 0; top < rows; top += kNearRows) {
      const i64 end = smaller(top + kNearRows, rows);
      reader_.fill(top, end, units);
      for (i64 r = top; r < end; ++r) {
        if (r % 8 == 0) reader_.fetch_ahead(2);
        round_row(units + (r - top) * kPanel, gain_ * diagonal[r], dither(r), mixed + r * kPanel);
      }
    }
    std::memset(mixed + rows * kPanel, 0, (size_ - rows) * kPanel * sizeof(u16));
    transform<false>(reinterpret_cast<ShortRow*>(mixed));
    ShortRow* part = reinterpret_cast<ShortRow*>(mixed);
    for (i64 r = 0; r < size_; ++r)
      FOR_UNROLLED (int p = 0; p < kVectorsOf<ShortRow>; ++p) *part++ += dithers_[r];
    transform<true>(reinterpret_cast<ShortRow*>(mixed), fractions_ + 0);
  }

  template <bool Scaled, class Vector, class Factor = float>
  __attribute__((noinline)) void transform(Vector* data, const Factor* diagonal = nullptr) const {
    auto fetch = [&] { reader_.fetch_ahead(ahead_); };
    const i64 size = size_;
    for (i64 first = 0; first < size; first += kNearRows) {
      Vector* own = data + first * kVectorsOf<Vector>;
      butterflies<16, Scaled>(own, kNearRows, 1, fetch, Scaled ? diagonal + first : nullptr);
      butterflies<16>(own, kNearRows, 16, fetch);
    }
    i64 step = kNearRows;
    for (; step * 8 == size || step * 32 == size; step *= 8)
      butterflies<8>(data, size, step, [] {});
    for (; step * 4 <= size; step *= 4) butterflies<4>(data, size, step, [] {});
    if (step < size) butterflies<2>(data, size, step, [] {});
  }

  Reader& reader_;
  const i64 size_;
  const float gain_;
  // The last slice's second diagonal and those of the planes, as `times` takes them.
  Buffer<u32> fractions_;
  Buffer<u16> dithers_;  // for the first of these
  i64 ahead_;
};

}  // namespace
}  // namespace kernels
