// Sign sketches from random diagonals and Walsh-Hadamard transforms, 16 columns at a time.
#pragma once

#include "float_panel.hpp"

namespace kernels {
namespace {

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
            v[i] = a + b, v[i + half] = a - b;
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
  // done once, on the sum. Returns the diagonals that are left.
  const float* mix_slices(i64 rows, const float* diagonal, float* sum, float* spare) const {
    for (i64 first = 0; first < rows; first += size_, diagonal += 2 * size_) {
      const i64 count = smaller(size_, rows - first);
      float* to = rows > size_ ? spare : sum;
      reader_.fill(first, first + count, to);
      std::memset(to + count * kPanel, 0, (size_ - count) * kPanel * sizeof(float));
      rotate(to, diagonal);
      if (rows <= size_) return rotate(sum, diagonal + size_), diagonal + 2 * size_;
      if (!first) std::memset(sum, 0, size_ * kPanel * sizeof(float));
      for (i64 k = 0; k < size_ * kPanel; k += kLanes)
        store(sum + k, load<F32>(sum + k) + load<F32>(spare + k) * diagonal[size_ + k / kPanel]);
    }
    transform<false>(reinterpret_cast<F32*>(sum), size_, diagonal);
    return diagonal;
  }

 private:
  template <bool Scaled>
  __attribute__((noinline)) void transform(F32* data, i64 size, const float* diagonal) const {
    auto fetch = [&] { reader_.fetch_ahead(ahead_); };
    for (i64 first = 0; first < size; first += 256) {  // 256 rows stay in the first-level cache
      butterflies<16, Scaled>(data + first * kVectors, 256, 1, fetch, diagonal + first);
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

// Packs 32 rows of projections: one word of signs and one of "larger than `strong`" a column.
INLINE void pack_rows(const float* values, float strong, u32* signs, u32* large) {
  for (int part = 0; part < kPanel; part += kLanes) {
    U32 sign{}, size{};
    FOR_UNROLLED (int r = 0; r < 32; ++r) {
      const U32 bits = load<U32>(values + r * kPanel + part);
      sign = sign >> 1 | (bits & 0x80000000u);
      if (large) size = size >> 1 | (U32(strong - F32(bits & 0x7fffffffu)) & 0x80000000u);
    }
    store(signs + part, sign);
    if (large) store(large + part, size);
  }
}

// Even slots take strong negative planes and odd slots strong positive ones, as 8 times the plane's
// number. Spare slots point at the two constant planes that the scan appends, so they always agree.
void choose_probes(const Hyperplanes& h, const u32* signs, const u32* large, u16* spare, u64* out) {
  u16* probes = reinterpret_cast<u16*>(out);
  const i64 wanted = h.probes / 2;
  u64 real = 0;
  for (int side = 0; side < 2; ++side) {
    i64 found = 0;
    for (i64 w = 0; w < h.probe_planes / 32 && found < wanted; w += 2) {
      const u64 sign = signs[w * kPanel] | u64(signs[(w + 1) * kPanel]) << 32;
      u64 left = (large[w * kPanel] | u64(large[(w + 1) * kPanel]) << 32) & (side ? ~sign : sign);
      u16* to = spare + found;
      found += __builtin_popcountll(left);
      do  // four at a time, whether or not there are so many: fewer branches to miss
        FOR_UNROLLED (int k = 0; k < 4; ++k, left &= left - 1)
          *to++ = u16((w * 32 + __builtin_ctzll(left | u64(1) << 63)) * 8);
      while (left);
    }
    for (i64 k = 0; k < wanted; ++k)
      probes[2 * k + side] = k < found ? spare[k] : u16((h.probe_planes + side) * 8);
    real += smaller(found, wanted);
  }
  out[h.probes / 4] = real;
}

template <class Reader, class Input>
void sketch(const Input& table, const Hyperplanes& h, u64* out, i64 stride) {
  Reader panel(table);
  Buffer<float> values(h.size * kPanel), spare((h.rows ? table.rows : h.size) * kPanel);
  Buffer<u32> signs(h.planes / 32 * kPanel), large(h.probe_planes / 32 * kPanel);
  Buffer<u16> chosen(h.probes / 2 + 68);
  const Rotator<Reader> rotator(panel, table.rows, h);
  const i64 first_sign = stride - h.planes / 64;
  for (i64 first = 0; first < table.n; first += kPanel) {
    panel.select(first);
    const float* diagonal = h.diagonals;
    if (h.rows) {
      panel.fill(0, table.rows, spare);
    } else {
      panel.measure();
      diagonal = rotator.mix_slices(table.rows, diagonal, values, spare);
    }
    for (i64 plane = 0; plane < h.planes; plane += h.size, diagonal += h.size) {
      const i64 count = smaller(h.size, h.planes - plane);
      if (h.rows) {
        for (i64 k = 0; k < count; ++k)
          for (int l = 0; l < kPanel; l += kLanes)
            store(values + k * kPanel + l,
                  load<F32>(spare + h.rows[plane + k] * kPanel + l) * diagonal[k]);
      } else {
        rotator.rotate_head(values, diagonal, count);
      }
      for (i64 k = 0; k < count; k += 32) {
        const i64 at = (plane + k) / 32 * kPanel;
        if (plane + k < h.probe_planes)
          pack_rows(values + k * kPanel, h.strong, signs + at, large + at);
        else
          pack_rows(values + k * kPanel, 0, signs + at, nullptr);
      }
    }
    for (int l = 0; l < panel.width; ++l) {
      u64* row = out + (first + l) * stride;
      if (h.probes) choose_probes(h, signs + l, large + l, chosen, row);
      for (i64 w = 0; w < h.planes / 64; ++w)
        row[first_sign + w] = signs[2 * w * kPanel + l] | u64(signs[(2 * w + 1) * kPanel + l])
                                                              << 32;
    }
  }
}

void sketch_dense(const Table& table, const Hyperplanes& h, u64* out, i64 stride) {
  if (h.rows || table.rows > kMostFloatRows) return sketch<Panel>(table, h, out, stride);
  sketch<FloatPanel>(table, h, out, stride);
}

}  // namespace
}  // namespace kernels
