// Random rotations of 16 columns at a time: diagonals of signs, and Walsh-Hadamard transforms.
#pragma once

#include "columns/panel.hpp"

namespace kernels {
namespace {

struct Hyperplanes {
  static constexpr int kGiven = 6;
  i64 planes;              // a multiple of 64
  In<float, 2> diagonals;  // two for each slice of `size` rows, then one for each `size` planes
  In<i64> rows;            // if there are any, plane h is row rows[h] times diagonals[h] instead
  i64 probes, probe_planes;
  float strong;  // a probe is one of the first probe_planes with a projection larger than this
  i64 size = diagonals.shape[1];  // of the Walsh-Hadamard transform: a power of two, at least 256
};

// log2(Radix) butterfly stages on rows `step` apart, after multiplying by `diagonal` if Scaled.
// Calls between() once for each Radix rows.
template <int Radix, bool Scaled = false, class Between>
INLINE void butterflies(F32* data, i64 rows, i64 step, Between between,
                        const float* diagonal = nullptr) {
  for (i64 group = 0; group < rows; group += step * Radix)
    for (i64 k = 0; k < step * kVectors; ++k) {
      if (k % kVectors == 0) between();
      F32* at = data + group * kVectors + k;
      F32 v[Radix];
      FOR_UNROLLED (int i = 0; i < Radix; ++i) {
        v[i] = at[i * step * kVectors];
        if (Scaled) v[i] *= diagonal[group + i];
      }
      FOR_UNROLLED (int half = 1; half < Radix; half *= 2)
        FOR_UNROLLED (int i = 0; i < Radix; ++i)
          if (!(i & half)) {
            const F32 a = v[i], b = v[i + half];
            v[i] = a + b;
            v[i + half] = a - b;
          }
      FOR_UNROLLED (int i = 0; i < Radix; ++i) at[i * step * kVectors] = v[i];
    }
}

// The transforms of one reader's panels, with the next panel fetched a few rows at a time.
template <class Reader>
class Rotator {
 public:
  Rotator(Reader& reader, i64 rows, const Hyperplanes& h) : reader_(reader), size_(h.size) {
    const i64 transforms = ceil_div(rows, h.size) + 1 + ceil_div(h.planes, h.size);
    ahead_ = ceil_div(rows, transforms * h.size / 8);
  }

  void rotate(float* values, const float* diagonal) const {
    transform<true>(reinterpret_cast<F32*>(values), size_, diagonal);
  }

  // Gives only the first `wanted` rows: those of a shorter transform, of the parts added up.
  void rotate_head(float* values, const float* diagonal, i64 wanted) const {
    i64 head = size_;
    while (head / 2 >= larger<i64>(wanted, 256)) head /= 2;
    if (head == size_) return rotate(values, diagonal);
    F32* data = reinterpret_cast<F32*>(values);
    for (i64 r = 0; r < head; ++r) {
      if (r % 2) reader_.fetch_ahead(ahead_);
      F32 sum[kVectors] = {};
      for (i64 at = r; at < size_; at += head)
        FOR_UNROLLED (int p = 0; p < kVectors; ++p)
          sum[p] += data[at * kVectors + p] * diagonal[at];
      FOR_UNROLLED (int p = 0; p < kVectors; ++p) data[r * kVectors + p] = sum[p];
    }
    transform<false>(data, head, diagonal);
  }

  // Mixes each slice of rows twice and adds the slices up. The second transform is linear, so it is
  // done once, on the sum.
  void mix_slices(i64 rows, const float* diagonals, float* sum, float* spare) const {
    if (rows > size_) std::memset(sum, 0, size_ * kPanel * sizeof(float));
    for (i64 first = 0; first < rows; first += size_) {
      const i64 count = smaller(size_, rows - first);
      float* to = rows > size_ ? spare : sum;
      reader_.fill(first, first + count, to);
      std::memset(to + count * kPanel, 0, (size_ - count) * kPanel * sizeof(float));
      if (rows <= size_) {
        rotate(sum, diagonals);
        rotate(sum, diagonals + size_);
        return;
      }
      add_slice(spare, diagonals + 2 * first, sum);
    }
    finish_mixing(sum);
  }

  void add_slice(float* slice, const float* diagonals, float* sum) const {
    rotate(slice, diagonals);
    const float* second = diagonals + size_;
    for (i64 k = 0, end = size_ * kPanel; k < end; k += kLanes)
      store(sum + k, load<F32>(sum + k) + load<F32>(slice + k) * second[k / kPanel]);
  }

  void finish_mixing(float* sum) const {
    transform<false>(reinterpret_cast<F32*>(sum), size_, nullptr);
  }

 private:
  template <bool Scaled>
  __attribute__((noinline)) void transform(F32* data, i64 size, const float* diagonal) const {
    auto fetch = [&] { reader_.fetch_ahead(ahead_); };
    for (i64 first = 0; first < size; first += 256) {  // 256 rows stay in the first-level cache
      butterflies<16, Scaled>(data + first * kVectors, 256, 1, fetch,
                              Scaled ? diagonal + first : nullptr);
      butterflies<16>(data + first * kVectors, 256, 16, fetch);
    }
    i64 step = 256;
    for (; step * 8 == size || step * 32 == size; step *= 8)
      butterflies<8>(data, size, step, [] {});
    for (; step * 4 <= size; step *= 4) butterflies<4>(data, size, step, [] {});
    if (step < size) butterflies<2>(data, size, step, [] {});
  }

  Reader& reader_;
  const i64 size_;
  i64 ahead_;
};

}  // namespace
}  // namespace kernels
