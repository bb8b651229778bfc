// Random rotations of 16 columns at a time: diagonals of signs, and Walsh-Hadamard transforms.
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

// Mixes complete, tall columns in one pass. The mixing is linear, so they are centred and scaled
// afterwards. A few panels take each slice of rows together, since a row may fill a page.
class TallMixer {
 public:
  static constexpr i64 kPanels = 4, kWidth = kPanels * kPanel;

  TallMixer(const Table& table, const Hyperplanes& h)
      : table_(table),
        h_(h),
        cells_(h.size * kPanel),
        rotator_(ahead_, table.rows, h),
        slice_(cells_),
        sums_((kPanels + 1) * cells_) {
    float* ones = panel(kPanels);
    std::memset(ones, 0, cells_ * sizeof(float));
    for (i64 top = 0; top < table.rows; top += h.size) {
      for (i64 k = 0; k < cells_; ++k) slice_[k] = top + k / kPanel < table.rows;
      rotator_.add_slice(slice_, diagonals_at(top), ones);
    }
  }

  // What `Rotator::mix_slices` gives, for one panel of the group.
  float* panel(i64 number) const { return sums_ + number * cells_; }

  const auto& rotator() const { return rotator_; }

  // False if a column of the group has a gap, or if floats are too coarse for it.
  bool mix(i64 first) {
    const i64 n = smaller(kPanels, ceil_div(table_.n - first, kPanel));
    BlockReader readers[kPanels];
    for (i64 p = 0; p < n; ++p) readers[p] = BlockReader(table_, first + p * kPanel);
    Totals totals[kPanels] = {};
    std::memset(sums_, 0, n * cells_ * sizeof(float));
    for (i64 top = 0; top < table_.rows; top += h_.size)
      for (i64 p = 0; p < n; ++p) {
        read(readers[p], top);
        if (!add_up(totals[p])) return false;
        const i64 next = p + 1 < n ? top : top + h_.size;
        ahead_ = {&readers[(p + 1) % n], next, smaller(next + h_.size, table_.rows)};
        rotator_.add_slice(slice_, diagonals_at(top), panel(p));
        ahead_ = {};
      }
    for (i64 p = 0; p < n; ++p) {
      if (!standardise(totals[p], panel(p))) return false;
      rotator_.finish_mixing(panel(p));
    }
    return true;
  }

 private:
  static constexpr double kMostCancelled = 256;  // a sum of squares, over what centring leaves

  struct Totals {
    double sum[kPanel], squares[kPanel];
  };

  struct Ahead {
    const BlockReader* reader = nullptr;
    i64 row = 0, end = 0;

    INLINE void fetch_ahead(i64 rows) {
      for (const i64 last = smaller(row + rows, end); row < last; ++row) reader->prefetch(row);
    }
  };

  const float* diagonals_at(i64 top) const { return h_.diagonals + 2 * top; }

  void read(const BlockReader& reader, i64 top) {
    const i64 count = smaller(h_.size, table_.rows - top);
    with_type(table_.type, [&](auto zero) {
      read_differences<decltype(zero)>(reader, table_.centre, top, top + count, slice_);
    });
    std::memset(slice_ + count * kPanel, 0, (h_.size - count) * kPanel * sizeof(float));
  }

  bool add_up(Totals& totals) const {
    float sum[kPanel] = {}, squares[kPanel] = {};
    for (const float* x = slice_; x < slice_ + cells_; x += kPanel)
      FOR_LANES (int l = 0; l < kPanel; ++l) {
        sum[l] += x[l];
        squares[l] += x[l] * x[l];
      }
    bool safe = true;
    for (int l = 0; l < kPanel; ++l) {
      totals.sum[l] += sum[l];
      totals.squares[l] += squares[l];
      safe &= squares[l] < kMostFloatSquares;
    }
    return safe;
  }

  bool standardise(const Totals& totals, float* values) const {
    float mean[kPanel], factor[kPanel];
    for (int l = 0; l < kPanel; ++l) {
      const double centre = table_.centre ? totals.sum[l] / double(table_.rows) : 0;
      const double squares = totals.squares[l] - centre * totals.sum[l];
      if (!(squares > kLeastFloatSquares && squares * kMostCancelled > totals.squares[l]))
        return false;
      mean[l] = float(centre);
      factor[l] = float(1 / __builtin_sqrt(squares));
    }
    const float* ones = panel(kPanels);
    for (i64 k = 0; k < cells_; k += kPanel)
      FOR_LANES (int l = 0; l < kPanel; ++l)
        values[k + l] = (values[k + l] - mean[l] * ones[k + l]) * factor[l];
    return true;
  }

  const Table& table_;
  const Hyperplanes& h_;
  const i64 cells_;  // in a slice
  Ahead ahead_;
  const Rotator<Ahead> rotator_;
  Buffer<float> slice_, sums_;
};

}  // namespace
}  // namespace kernels
