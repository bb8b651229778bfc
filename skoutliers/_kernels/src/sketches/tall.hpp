// Sketches of columns that are too tall for the caches.
#pragma once

#include "rotate.hpp"

namespace kernels {
namespace {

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

  // What `Rotator::finish_mixing` takes, for one panel of the group.
  float* panel(i64 number) const { return sums_ + number * cells_; }

  const auto& rotator() const { return rotator_; }

  // False if a column of the group has a gap, or if floats are too coarse for it.
  bool mix(i64 first) {
    const i64 n = smaller(kPanels, ceil_div(table_.n - first, kPanel));
    ColumnReader readers[kPanels];
    for (i64 p = 0; p < n; ++p) readers[p] = ColumnReader(table_, first + p * kPanel);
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
    for (i64 p = 0; p < n; ++p)
      if (!standardise(totals[p], panel(p))) return false;
    return true;
  }

 private:
  static constexpr double kMostCancelled = 256;  // a sum of squares, over what centring leaves

  struct Totals {
    double sum[kPanel], squares[kPanel];
  };

  struct Ahead {
    const ColumnReader* reader = nullptr;
    i64 row = 0, end = 0;

    INLINE void fetch_ahead(i64 rows) {
      const i64 last = smaller(row + rows, end);
      if (row < last) reader->prefetch(row, last);
      row = last;
    }
  };

  const float* diagonals_at(i64 top) const { return h_.diagonals + 2 * top; }

  void read(const ColumnReader& reader, i64 top) {
    const i64 count = smaller(h_.size, table_.rows - top);
    reader.read_rows<float>(top, top + count, slice_);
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
      safe &= squares[l] < kMostSquaresOf<float>;
    }
    return safe;
  }

  bool standardise(const Totals& totals, float* values) const {
    float mean[kPanel], factor[kPanel];
    for (int l = 0; l < kPanel; ++l) {
      const double centre = table_.centre ? totals.sum[l] / double(table_.rows) : 0;
      const double squares = totals.squares[l] - centre * totals.sum[l];
      if (!(squares > kLeastSquaresOf<float> && squares * kMostCancelled > totals.squares[l]))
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
